"""The sequence networks of one layout, and the currents into a fault at each of its nodes (IEC 60909-0)."""

import math
from typing import NamedTuple

import numpy as np

from regrade.grid.compiled import Grid
from regrade.grid.direction import Sequences, phases
from regrade.grid.fault_table import Case, FaultOptions, FaultType
from regrade.grid.ordering import Pattern
from regrade.grid.per_unit import FAULT_LAYERS
from regrade.grid.sparse import Factors, driving_point_impedances, factorise, reciprocal, solve, squared
from regrade.grid.state import GridState
from regrade.grid.topology import Topology
from regrade.kernel import Complexes, Floats, Ints, kernel

CASES, TYPES = len(Case), len(FaultType)

_LEAKAGE_PU = 1e-12
"""From every node to earth, so that an unearthed network without capacitance has a solution too."""


class SequenceNetworks(NamedTuple):
    """Arrays are by position in the pattern. A case's positive-sequence layer is 2·case, and its zero the next."""

    pattern: Pattern
    factors: Factors
    impedance: Complexes
    """[positions, layers]: Z_kk."""
    inverter_voltage: Complexes
    """[cases, positions]: what the inverters' fault currents add to the voltage."""


class Faults(NamedTuple):
    """Every type and case of fault at some positions."""

    position: Ints
    voltage_factor: Floats
    """[places, cases]"""
    current: Complexes
    """[places, types, cases, 3]: the positive-, negative- and zero-sequence current into the fault."""
    total: Floats
    """[places, types, cases]: the largest phase current."""


def sequence_networks(grid: Grid, topology: Topology, state: GridState, options: FaultOptions) -> SequenceNetworks:
    pattern = topology.pattern
    count = len(pattern.node)
    earth = np.full((count, FAULT_LAYERS), _LEAKAGE_PU, np.complex128)
    for node, admittance in ((grid.infeeds.node, grid.infeeds.admittance(state)), grid.generators):
        position = pattern.position[node]
        np.add.at(earth, position[position >= 0], admittance[position >= 0])
    factors = factorise(pattern, grid.edges, 0, earth)
    impedance = driving_point_impedances(pattern, factors)

    voltage = np.zeros((CASES, count), np.complex128)
    current = grid.injections.inverter_fault_current[pattern.node]
    inverters = np.flatnonzero(current)
    for case, included in enumerate((options.inverters_in_maximum, options.inverters_in_minimum)):
        if included and len(inverters):
            # Each inverter is in phase with the network's current into a fault at its own terminals.
            voltage[case, inverters] = current[inverters] * np.exp(-1j * np.angle(impedance[inverters, 2 * case]))
            solve(pattern, factors, 2 * case, 0, count, voltage[case])
    return SequenceNetworks(pattern, factors, impedance, voltage)


def place_faults(grid: Grid, networks: SequenceNetworks, nodes: Ints, options: FaultOptions) -> Faults:
    """`nodes` must be live."""
    fault_ohm = np.full((TYPES, CASES), options.fault_ohm, np.complex128)
    fault_ohm[FaultType.LG, Case.MIN] += options.earth_fault_ohm
    shape = len(nodes), TYPES, CASES
    position = networks.pattern.position[nodes]
    faults = Faults(position, grid.voltage_factor[nodes], np.empty((*shape, 3), np.complex128), np.empty(shape))
    _fill(networks.impedance, networks.inverter_voltage, fault_ohm, grid.node_kv[nodes] ** -2, faults)
    return faults


@kernel
def _fill(impedance: Complexes, inverters: Complexes, fault_ohm: Complexes, per_ohm: Floats, faults: Faults) -> None:
    for place in range(len(faults.position)):
        k = faults.position[place]
        for fault_type in range(TYPES):
            for case in range(CASES):
                source = faults.voltage_factor[place, case] + inverters[case, k]
                fault = fault_ohm[fault_type, case] * per_ohm[place]
                z1, z0 = impedance[k, 2 * case] + fault, impedance[k, 2 * case + 1] + fault
                current = _sequence_currents(fault_type, source, z1, z0)
                for sequence in range(3):
                    faults.current[place, fault_type, case, sequence] = current[sequence]
                a, b, c = phases(current[0], current[1], current[2])
                faults.total[place, fault_type, case] = math.sqrt(max(squared(a), max(squared(b), squared(c))))


@kernel
def _sequence_currents(fault_type: int, source: complex, z1: complex, z0: complex) -> Sequences:
    """With Z2 = Z1. Phase a is the one that differs: faulted in LG, healthy in LL and LLG."""
    if fault_type == FaultType.LLL:
        return source * reciprocal(z1), 0j, 0j
    if fault_type == FaultType.LL:
        current = source * reciprocal(z1 + z1)
        return current, -current, 0j
    if fault_type == FaultType.LLG:
        scale = source * reciprocal(z1 * (z1 + z0 + z0))
        return scale * (z1 + z0), -scale * z0, -scale * z1
    current = source * reciprocal(z1 + z1 + z0)
    return current, current, current
