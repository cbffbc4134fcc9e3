"""One decision, pure and deterministic.

An area is a part of the network that no closed or doubtful switch leaves. Each is decided on its own, in `areas`, so
an event costs only the areas that it touches.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from regrade.control.areas import AreaDecision, decide_areas
from regrade.control.decision import Change, Decision, Outcome, RelayState
from regrade.grid.state import GridState
from regrade.grid.topology import find_areas
from regrade.kernel import Ints
from regrade.optimize.warm_up import warm_up_solver
from regrade.protection.devices import NORMAL_GROUP
from regrade.protection.findings import Finding
from regrade.protection.report import worst_first
from regrade.protection.scheme import Scheme
from regrade.protection.settings import Settings


def decide(
    scheme: Scheme,
    state: GridState,
    relays: Mapping[str, RelayState | None],
    *,
    unknown: frozenset[str] = frozenset(),
    armed: frozenset[str] = frozenset(),
) -> Decision:
    """What the relays should hold in `state`, whichever way the `unknown` and `armed` switches stand.

    Where no settings hold for both positions, an unknown switch holds its area; an armed one gets the best there are.
    """
    return Decisions(scheme).decide(state, relays, unknown, armed)


def warm_up(scheme: Scheme) -> None:
    """Run every kernel once, so that no event waits for a compiler."""
    blank = RelayState((Settings(),) * 3, NORMAL_GROUP)
    decide(scheme, scheme.normal_state, dict.fromkeys(scheme.relay_names, blank))
    warm_up_solver()


class _Last(NamedTuple):
    state: GridState
    relays: Mapping[str, RelayState | None]
    unknown: frozenset[str]
    armed: frozenset[str]
    node_area: Ints
    areas: dict[int, AreaDecision]


class Decisions:
    """Gives the same answers as `decide`, but recomputes only the areas whose inputs differ from the last call's."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._last: _Last | None = None

    def decide(
        self,
        state: GridState,
        relays: Mapping[str, RelayState | None],
        unknown: frozenset[str],
        armed: frozenset[str] = frozenset(),
    ) -> Decision:
        scheme, last = self._scheme, self._last
        node_area = find_areas(scheme.grid, scheme.grid.closed(state.switched(closing=unknown | armed)))
        if last and last.state.switched(closing=last.state.open) == state.switched(closing=state.open):
            touched = self._touched_nodes(
                last, (state.open ^ last.state.open) | (unknown ^ last.unknown) | (armed ^ last.armed), relays
            )
            outdated = set(last.node_area[touched].tolist())
            areas = {area: decision for area, decision in last.areas.items() if area not in outdated}
            if len(touched):
                only = np.where(np.isin(node_area, node_area[touched]), node_area, -1)
                areas |= decide_areas(scheme, state, relays, unknown, armed, only)
        else:
            areas = decide_areas(scheme, state, relays, unknown, armed, node_area)
        self._last = _Last(state, dict(relays), unknown, armed, node_area, areas)
        return _combined([areas[area] for area in sorted(areas)])

    def _touched_nodes(self, last: _Last, switches: frozenset[str], relays: Mapping[str, RelayState | None]) -> Ints:
        scheme, grid = self._scheme, self._scheme.grid
        moved = [grid.switch_index[switch] for switch in switches]
        changed = [
            device for device, name in enumerate(scheme.relay_names) if relays.get(name) != last.relays.get(name)
        ]
        return np.append(grid.edge_nodes[moved], grid.edge_nodes[scheme.switch[changed], 0])


def _combined(areas: Sequence[AreaDecision]) -> Decision:
    changes = tuple(change for area in areas for change in area.changes)
    found = worst_first(finding for area in areas for finding in area.findings)
    found_before = worst_first(finding for area in areas for finding in area.findings_before)
    exposure = worst_first(finding for area in areas for finding in area.exposure)
    held = {relay: reason for area in areas for relay, reason in area.held.items()}
    outcome, reason = _outcome(changes, found, found_before, [area.hold for area in areas if area.hold], held)
    least_s = min((area.least_margin_s for area in areas), default=math.inf)
    return Decision(
        outcome,
        reason,
        changes,
        found,
        found_before,
        exposure,
        least_margin_s=least_s if least_s < math.inf else None,
        held=held,
        unready=worst_first(finding for area in areas for finding in area.unready),
        unsolved=next((area.hold for area in areas if not area.studied), None),
    )


def _outcome(
    changes: Sequence[Change],
    found: Sequence[Finding],
    found_before: Sequence[Finding],
    area_holds: Sequence[str],
    held: Mapping[str, str],
) -> tuple[Outcome, str]:
    if area_holds:
        return Outcome.HELD, area_holds[0]
    if held and not changes:
        return Outcome.HELD, "{}: {}".format(*next(iter(held.items())))
    if found:
        return Outcome.DEGRADED, f"no settings meet every rule: {found[0].text}"
    if not changes:
        return Outcome.KEPT, "the present settings pass the audit and are fast enough"
    if found_before:
        reason = found_before[0].text
    elif all(change.group == NORMAL_GROUP for change in changes):
        reason = "the normal settings apply again"
    else:
        reason = "other settings clear faults faster"
    return Outcome.GENERATED if any(change.write for change in changes) else Outcome.SELECTED, reason
