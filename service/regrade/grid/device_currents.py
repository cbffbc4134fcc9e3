"""Builds the fault table: the current and direction at each device, for every fault that it might act on."""

import numpy as np

from regrade.grid.compiled import Grid
from regrade.grid.direction import directed_currents, earth_characteristic
from regrade.grid.fault_table import FaultOptions, FaultTable
from regrade.grid.per_unit import FAULT_LAYERS, LAG, SWITCH_ADMITTANCE
from regrade.grid.sequence import CASES, TYPES, Faults, SequenceNetworks, inverter_turn, place_faults, sequence_networks
from regrade.grid.shares import Sensors, Shares, find_shares, negative_responses
from regrade.grid.state import GridState
from regrade.grid.topology import Topology
from regrade.kernel import Complexes, Flags, Floats, Ints, kernel

_FAULTS_PER_NODE = TYPES * CASES


def fault_table(
    grid: Grid,
    topology: Topology,
    state: GridState,
    device_switch: Ints,
    threshold_a: Floats,
    at: Flags,
    options: FaultOptions,
) -> FaultTable:
    """Every type and case of fault at each live node in `at`, ordered by node, then type, then case.

    A fault has a row, in the order of the devices, for each one whose phase or residual current exceeds its
    `threshold_a[device]` (phase, residual).
    """
    nodes = np.flatnonzero(at & (topology.island >= 0))
    nodes = nodes[nodes < grid.nodes.first_star]
    networks = sequence_networks(grid, topology, state, options)
    faults = place_faults(grid, networks, nodes, options)
    sensors = _sensors(grid, topology, networks, device_switch, threshold_a)
    shares = find_shares(networks, faults, sensors)

    most_rows = _FAULTS_PER_NODE * len(shares.place)
    table = FaultTable(
        node=nodes.repeat(_FAULTS_PER_NODE),
        fault_type=np.tile(np.arange(TYPES).repeat(CASES), len(nodes)),
        case=np.tile(np.arange(CASES), TYPES * len(nodes)),
        total_a=(faults.total * grid.node_base_a[nodes, None, None]).ravel(),
        start=np.zeros(_FAULTS_PER_NODE * len(nodes) + 1, np.int64),
        device=np.empty(most_rows, np.int64),
        current_a=np.empty((most_rows, 4)),
    )
    first, following = np.full(len(nodes), -1, np.int64), np.empty_like(shares.place)
    _chain_by_place(shares.place, first, following)
    clock = topology.clock[networks.pattern.node]
    negative = negative_responses(networks, faults, sensors, shares)
    rows = _fill_rows(faults, sensors, shares, negative, first, following, clock, networks.inverter_voltage, table)
    return table._replace(device=table.device[:rows], current_a=table.current_a[:rows])


def _sensors(
    grid: Grid, topology: Topology, networks: SequenceNetworks, device_switch: Ints, threshold_a: Floats
) -> Sensors:
    nodes = grid.edge_nodes[device_switch]
    device = np.flatnonzero(topology.edge_closed[device_switch] & (topology.island[nodes[:, 0]] >= 0))
    ends, base_a = networks.pattern.position[nodes[device]], grid.node_base_a[nodes[device, 0]]
    voltage, impedance = networks.inverter_voltage.T, networks.impedance[ends[:, 0]]
    return Sensors(
        device=device,
        ends=ends,
        threshold=np.ascontiguousarray(threshold_a[device] / base_a[:, None]),
        inverter_current=np.ascontiguousarray(SWITCH_ADMITTANCE * (voltage[ends[:, 0]] - voltage[ends[:, 1]])),
        earth_characteristic=np.ascontiguousarray(earth_characteristic(impedance[:, 0::2], impedance[:, 1::2])),
        base_a=base_a,
    )


@kernel
def _chain_by_place(place: Ints, first: Ints, following: Ints) -> None:
    for entry in range(len(place) - 1, -1, -1):
        following[entry], first[place[entry]] = first[place[entry]], entry


@kernel
def _fill_rows(
    faults: Faults,
    sensors: Sensors,
    shares: Shares,
    negative_response: Complexes,
    first: Ints,
    following: Ints,
    clock: Ints,
    inverter_voltage: Complexes,
    table: FaultTable,
) -> int:
    """A device's sequence quantities are those before the fault, less its response times the current into the fault.

    A transformer on the way turns the positive sequence one way, the negative the other, and the zero thrice as far.
    """
    response, rows = shares.response, 0
    for fault in range(len(table.node)):
        place, fault_type, case = fault // _FAULTS_PER_NODE, table.fault_type[fault], table.case[fault]
        i1, i2 = faults.current[place, fault_type, case, 0], faults.current[place, fault_type, case, 1]
        i0, source = faults.current[place, fault_type, case, 2], faults.voltage_factor[place, case]
        entry, turn = first[place], inverter_turn(inverter_voltage[case, faults.position[place]])
        while entry >= 0:
            sensor = shares.sensor[entry]
            bus, base_a = sensors.ends[sensor, 0], sensors.base_a[sensor]
            share1, share0 = response[entry, 2 * case], response[entry, 2 * case + 1]
            z1, z0 = response[entry, FAULT_LAYERS + 2 * case], response[entry, FAULT_LAYERS + 2 * case + 1]
            share2, z2 = negative_response[entry, 2 * case], negative_response[entry, FAULT_LAYERS + 2 * case]
            # Only the angles between the sequences matter, so they are taken against the positive.
            lag = clock[bus] - clock[faults.position[place]]
            negative, zero = (-i2, -i0) if lag == 0 else (-i2 * LAG[-2 * lag % 12], -i0 * LAG[2 * lag % 12])
            current = turn * sensors.inverter_current[sensor, case] - share1 * i1, share2 * negative, share0 * zero
            voltage = source + turn * inverter_voltage[case, bus] - z1 * i1, z2 * negative, z0 * zero
            seen = directed_currents(current, voltage, source, sensors.earth_characteristic[sensor, case])
            if max(seen[0], seen[2]) > sensors.threshold[sensor, 0] or seen[1] + seen[3] > sensors.threshold[sensor, 1]:
                table.device[rows] = sensors.device[sensor]
                for column in range(4):
                    table.current_a[rows, column] = seen[column] * base_a
                rows += 1
            entry = following[entry]
        table.start[fault + 1] = rows
    return rows
