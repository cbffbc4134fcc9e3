"""From the faults of one switch state to the checks that they put on the devices."""

from functools import partial

import numpy as np

from regrade.grid.device_currents import fault_table
from regrade.grid.fault_table import FaultOptions, FaultTable, FaultType
from regrade.grid.state import GridState
from regrade.grid.topology import Topology
from regrade.kernel import Flags, Floats, Ints
from regrade.protection.fuses import CLEAR, MELT
from regrade.protection.roles import Check, Roles, assign_roles
from regrade.protection.scheme import Scheme
from regrade.protection.spans import After, Spans, fold_into_spans
from regrade.protection.zones import Zones, weakest_conductors


def checks_for(
    scheme: Scheme, topology: Topology, state: GridState, zones: Zones, own: Flags, backed_up: Flags | None = None
) -> Spans:
    """Every check for faults at the nodes `own`, and reach as a backup for those `backed_up` by the last to open."""
    after, places = (After.NOTHING, own) if backed_up is None else (After.OTHER_END, own | backed_up)
    rules = scheme.rules
    options = FaultOptions(earth_fault_ohm=rules.earth_fault_ohm, inverters_in_minimum=rules.inverters_in_minimum)
    table = fault_table(scheme.grid, topology, state, scheme.switch, scheme.threshold_a, places, options)
    roles = assign_roles(table, zones, (table.fault_type != FaultType.LG) | rules.clear_earth_faults)
    needed = np.where(roles.check == Check.COVER, scheme.backs_up[roles.device[:, 1]], own[table.node[roles.fault]])
    roles = Roles(*(column[needed] for column in roles))

    heating, withstand_a2s = _heating(scheme, topology, zones, table, roles)
    parts = zip(roles, _fuse_saving(scheme, zones, roles), heating, strict=True)
    check, fault, device, row = (np.concatenate(columns) for columns in parts)
    current_a = _element_currents_a(scheme, table)[row]
    melting = np.flatnonzero(scheme.is_fuse[device[:, 1]] & (check != Check.COVER))
    current_a[melting, 1, MELT], current_a[melting, 1, CLEAR] = current_a[melting, 1, CLEAR], 0.0
    return fold_into_spans(
        check,
        device,
        current_a,
        np.concatenate([np.full(len(check) - len(withstand_a2s), np.inf), withstand_a2s]),
        np.column_stack([table.node[fault], table.fault_type[fault], table.case[fault], np.full(len(fault), after)]),
        partial(_grading, scheme),
    )


def _grading(scheme: Scheme, check: Ints, device: Ints) -> Floats:
    rules, (primary, other) = scheme.rules, device.T
    primary_is_fuse, other_is_fuse = scheme.is_fuse[device].T
    factor = np.where(primary_is_fuse | other_is_fuse, 1 / rules.fuse_factor, 1.0)
    factor[primary_is_fuse & scheme.recloses[other]] = 1.0
    margin_s = np.where(other_is_fuse, factor * rules.breaker_time_s, rules.grading_margin_s) * ~primary_is_fuse
    saving = check == Check.SAVE
    factor[saving], margin_s[saving] = scheme.saving_factor[primary[saving]], 0.0
    return np.column_stack([factor, margin_s])


def _heating(scheme: Scheme, topology: Topology, zones: Zones, table: FaultTable, roles: Roles) -> tuple[Roles, Floats]:
    """Judged twice: for the conductors that lead to the fault, and for the thinnest that leaves it."""
    grid, node = scheme.grid, table.node[roles.fault]
    sole = np.diff(zones.primary_start)[zones.of_node[node]] == 1
    cleared = np.flatnonzero((roles.check == Check.CLEAR) & sole)
    device_kv = grid.node_kv[grid.edge_nodes[scheme.switch[roles.device[cleared, 0]], 0]]
    withstand_a2s = weakest_conductors(grid, topology, zones, scheme.switch)[node[cleared]] / device_kv[:, None] ** 2
    judged = np.isfinite(withstand_a2s)
    judged[:, 1] &= withstand_a2s[:, 1] < withstand_a2s[:, 0]
    at = cleared[np.nonzero(judged)[0]]
    return Roles(np.full(len(at), Check.HEAT), roles.fault[at], roles.device[at], roles.row[at]), withstand_a2s[judged]


def _fuse_saving(scheme: Scheme, zones: Zones, roles: Roles) -> Roles:
    """For each fuse whose nearest relay towards the supply is a recloser with fast shots."""
    at = np.empty(0, dtype=np.int64)
    if scheme.fuses and scheme.saving_factor.any():
        sole = np.flatnonzero(np.diff(zones.primary_start) == 1)
        primary_of = np.full(len(zones.commander) + 1, -1)
        primary_of[sole] = zones.primary[zones.primary_start[sole]]
        above = primary_of[np.where(zones.feeds[:, 1], zones.side[:, 0], zones.side[:, 1])]
        saver, is_fuse = np.where(scheme.is_fuse, above, -1), np.append(scheme.is_fuse, False)
        for _ in scheme.fuses:
            if not is_fuse[saver].any():
                break
            saver = np.where(is_fuse[saver], above[saver], saver)
        primary, other = roles.device.T
        at = np.flatnonzero(
            (roles.check >= Check.BACKUP) & (other == saver[primary]) & (scheme.saving_factor[other] > 0)
        )
    return Roles(np.full(len(at), Check.SAVE), roles.fault[at], roles.device[at, ::-1], roles.row[at, ::-1])


def _element_currents_a(scheme: Scheme, table: FaultTable) -> Floats:
    """What each of a row's four elements sees, with a last row of zeros for a device that sees nothing."""
    current_a = np.zeros((len(table.device) + 1, 4))
    current_a[:-1] = table.current_a
    either_way = np.flatnonzero(~scheme.directional[table.device])
    current_a[either_way, :2] = np.maximum(current_a[either_way, :2], current_a[either_way, 2:])
    current_a[either_way, 2:] = 0.0
    current_a[:-1] *= current_a[:-1] > np.tile(scheme.threshold_a, 2)[table.device]
    return current_a
