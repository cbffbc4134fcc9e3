"""Fault currents at every bus, and in every branch for one fault."""

import numpy as np

from regrade.grid.compiled import Grid
from regrade.grid.fault_table import Case, FaultOptions, FaultType
from regrade.grid.per_unit import LAG
from regrade.grid.sequence import TYPES, place_faults, sequence_networks
from regrade.grid.sparse import solve
from regrade.grid.state import GridState
from regrade.grid.topology import Topology
from regrade.kernel import Complexes, Floats

_TO_PHASES = LAG[[[0, 4, 8], [0, 8, 4], [0, 0, 0]]]
"""Rows are the positive, negative and zero sequence, and columns the phases a, b and c."""


def bus_faults(grid: Grid, topology: Topology, state: GridState, case: Case, options: FaultOptions) -> Floats:
    """[buses, fault types]: the largest phase current I″k in amperes, or 0 at a dead bus."""
    current_a = np.zeros((len(grid.network.buses), TYPES))
    live = np.flatnonzero(topology.island[: len(current_a)] >= 0)
    faults = place_faults(grid, sequence_networks(grid, topology, state, options), live, options)
    current_a[live] = faults.total[:, :, case] * grid.node_base_a[live, None]
    return current_a


def edge_fault_currents(
    grid: Grid,
    topology: Topology,
    state: GridState,
    node: int,
    fault_type: FaultType,
    case: Case,
    options: FaultOptions,
) -> Complexes:
    """[edges, ends, phases]: amperes into each end of each edge, for one fault.

    The fault is on phase a (LG) or on b and c (LL, LLG). Angles are against phase a's voltage there before the fault.
    """
    current = np.zeros((len(grid.edge_nodes), 2, 3), np.complex128)
    if topology.island[node] < 0:
        return current
    networks = sequence_networks(grid, topology, state, options)
    pattern = networks.pattern
    into_fault = place_faults(grid, networks, np.array([node]), options).current[0, fault_type, case]
    edges = pattern.edge[topology.island[grid.edge_nodes[pattern.edge, 0]] == topology.island[node]]
    ends = grid.edge_nodes[edges]
    lag = topology.clock[ends] - topology.clock[node]
    for sequence, (layer, turns) in enumerate(((2 * case, 1), (2 * case, -1), (2 * case + 1, 3))):
        change = np.zeros(len(pattern.node), np.complex128)
        change[pattern.position[node]] = -into_fault[sequence]
        solve(pattern, networks.factors, layer, 0, len(change), change)
        if sequence == 0:
            change += networks.inverter_voltage[case]
        at_ends = change[pattern.position[ends]]
        through = grid.edges.series[edges, layer, None] * (at_ends - at_ends[:, ::-1])
        amperes = (through + grid.edges.shunt[edges, :, layer] * at_ends) * grid.node_base_a[ends]
        current[edges] += (amperes * LAG[turns * lag % 12])[:, :, None] * _TO_PHASES[sequence]
    return current
