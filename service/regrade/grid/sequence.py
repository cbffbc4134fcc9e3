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
from regrade.grid.supplies import add_live, islanded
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
    negative_factors: Factors
    negative_impedance: Complexes
    """In the positive sequence's layers. They are the very same objects unless a generator has a Z2 of its own."""
    inverter_voltage: Complexes
    """[cases, positions]: what the inverters' fault currents add to the voltage, before `inverter_turn`."""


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
    pattern, generators, formers = topology.pattern, grid.generators, grid.formers
    earth = np.full((len(pattern.node), FAULT_LAYERS), _LEAKAGE_PU, np.complex128)
    add_live(earth, topology, grid.infeeds.node, grid.infeeds.admittance(state))
    add_live(earth, topology, generators.node, generators.admittance)
    add_live(earth, topology, grid.shunts.node, grid.shunts.admittance[:, :FAULT_LAYERS])
    current = grid.injections.inverter_fault_current[pattern.node].astype(np.complex128)
    if len(formers.node):
        # An inverter that carries an island is a voltage behind the reactance that holds it to its limit.
        limit = (formers.fault_current * islanded(topology, formers.node)).astype(np.complex128)
        add_live(earth[:, 0::2], topology, formers.node, -1j * limit[:, None] / grid.voltage_factor[formers.node])
        add_live(current, topology, formers.node, -limit)

    negative = None
    if generators.negative_excess.any():
        negative_earth = earth.copy()
        add_live(negative_earth[:, 0::2], topology, generators.node, generators.negative_excess)
        negative = _factorised(grid, pattern, negative_earth)
    factors, impedance = positive = _factorised(grid, pattern, earth)

    voltage = np.zeros((CASES, len(current)), np.complex128)
    inverters = np.flatnonzero(current)
    for case, included in enumerate((options.inverters_in_maximum, options.inverters_in_minimum)):
        if included and len(inverters):
            # Among themselves, the inverters keep the angles of the network's current into a fault at their terminals.
            voltage[case, inverters] = current[inverters] * np.exp(-1j * np.angle(impedance[inverters, 2 * case]))
            solve(pattern, factors, 2 * case, 0, len(current), voltage[case])
    return SequenceNetworks(pattern, *positive, *(negative or positive), voltage)


def _factorised(grid: Grid, pattern: Pattern, earth: Complexes) -> tuple[Factors, Complexes]:
    factors = factorise(pattern, grid.edges, 0, earth)
    return factors, driving_point_impedances(pattern, factors)


def fault_impedances_ohm(options: FaultOptions) -> Complexes:
    """[types, cases]: in each faulted phase."""
    fault_ohm = np.full((TYPES, CASES), options.fault_ohm, np.complex128)
    fault_ohm[FaultType.LL] /= 2
    fault_ohm[FaultType.LG, Case.MIN] += options.earth_fault_ohm
    return fault_ohm


def place_faults(grid: Grid, networks: SequenceNetworks, nodes: Ints, options: FaultOptions) -> Faults:
    """`nodes` must be live."""
    shape = len(nodes), TYPES, CASES
    position = networks.pattern.position[nodes]
    faults = Faults(position, grid.voltage_factor[nodes], np.empty((*shape, 3), np.complex128), np.empty(shape))
    _fill(networks, fault_impedances_ohm(options), grid.node_kv[nodes] ** -2, faults)
    return faults


@kernel
def inverter_turn(rise: complex) -> complex:
    """Turns all the inverters' currents so that the voltage which they add at the fault is in phase with the source.

    Their part then adds to the network's by magnitude, as in IEC 60909-0.
    """
    return rise.conjugate() / math.sqrt(squared(rise)) if squared(rise) > 0 else 1 + 0j


@kernel
def _fill(networks: SequenceNetworks, fault_ohm: Complexes, per_ohm: Floats, faults: Faults) -> None:
    impedance, negative, inverters = networks.impedance, networks.negative_impedance, networks.inverter_voltage
    for place in range(len(faults.position)):
        k = faults.position[place]
        for case in range(CASES):
            source = complex(faults.voltage_factor[place, case] + math.sqrt(squared(inverters[case, k])))
            z1, z2, z0 = impedance[k, 2 * case], negative[k, 2 * case], impedance[k, 2 * case + 1]
            for fault_type in range(TYPES):
                fault = fault_ohm[fault_type, case] * per_ohm[place]
                current = sequence_currents(fault_type, source, z1 + fault, z2 + fault, z0 + fault)
                for sequence in range(3):
                    faults.current[place, fault_type, case, sequence] = current[sequence]
                a, b, c = phases(current[0], current[1], current[2])
                faults.total[place, fault_type, case] = math.sqrt(max(squared(a), max(squared(b), squared(c))))


@kernel
def sequence_currents(fault_type: int, source: complex, z1: complex, z2: complex, z0: complex) -> Sequences:
    """Phase a is the one that differs: faulted in LG, healthy in LL and LLG."""
    if fault_type == FaultType.LLL:
        return source * reciprocal(z1), 0j, 0j
    if fault_type == FaultType.LL:
        current = source * reciprocal(z1 + z2)
        return current, -current, 0j
    if fault_type == FaultType.LLG:
        scale = source * reciprocal(z1 * z2 + (z1 + z2) * z0)
        return scale * (z2 + z0), -scale * z0, -scale * z2
    current = source * reciprocal(z1 + z2 + z0)
    return current, current, current
