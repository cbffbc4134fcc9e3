"""Balanced load flow with constant-power loads, by current injection into the factorised admittance matrix."""

import math
from dataclasses import dataclass

import numpy as np

from regrade.errors import CalculationError
from regrade.grid.compiled import Grid
from regrade.grid.direction import is_forward
from regrade.grid.edges import Edges
from regrade.grid.ordering import Pattern
from regrade.grid.per_unit import FLOW, LAG, SWITCH_ADMITTANCE
from regrade.grid.sparse import Factors, factorise, reciprocal, solve, squared
from regrade.grid.state import GridState
from regrade.grid.supplies import add_live, infeed_phasors, islanded
from regrade.grid.topology import Topology
from regrade.kernel import Complexes, Flags, Floats, Ints, kernel

_TOLERANCE_PU = 1e-9
_REGULATED_WITHIN_PU = 1e-7
_STIFF_PU = 1e-8
_MAX_ITERATIONS = 200
_IMPOSSIBLE_MVA = 1e5


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """Everything is zero where the network is dead or open."""

    voltage_pu: Complexes
    edge_current_a: Floats
    """[edges, 2]: at each end."""
    edge_loading_pu: Floats
    """The greater current of the two ends, over the ampacity."""
    switch_current_a: Floats
    switch_forward: Flags
    """What a 45° directional unit says of the load current."""
    losses_kw: float


def load_flow(grid: Grid, topology: Topology, state: GridState) -> Flow:
    voltage_pu = _voltages(grid, topology, state)
    current_pu, forward = np.zeros(grid.edge_nodes.shape), np.zeros(len(grid.edge_nodes), np.bool_)
    losses_mw = _edge_currents(topology.pattern, grid.edges, voltage_pu, current_pu, forward)
    greater_pu = np.maximum(current_pu[:, 0], current_pu[:, 1])
    if greater_pu.max(initial=0.0) > _IMPOSSIBLE_MVA:
        edge = grid.edge_name(int(greater_pu.argmax()))
        raise CalculationError(f"{edge} joins sources of different voltages with no impedance between them")
    base_a = grid.node_base_a[grid.edge_nodes]
    current_a, switches = current_pu * base_a, len(grid.network.switches)
    return Flow(
        voltage_pu=voltage_pu * LAG[topology.clock],
        edge_current_a=current_a,
        edge_loading_pu=greater_pu * base_a[:, 0] / grid.edge_ampacity_a,
        switch_current_a=current_a[:switches, 0].copy(),
        switch_forward=forward[:switches],
        losses_kw=1000 * losses_mw,
    )


def _voltages(grid: Grid, topology: Topology, state: GridState) -> Complexes:
    """For each node, leaving out the transformers' phase shifts."""
    pattern = topology.pattern
    factors, no_load = _unloaded(grid, topology)
    power = (state.generation_pu * grid.injections.generation - state.load_pu * grid.injections.load)[pattern.node]
    regulated, held_pu, mvar_per_pu = _regulators(grid, topology, factors)
    voltage = no_load.copy()
    for _ in range(_MAX_ITERATIONS):
        failed = _iterate(pattern, factors, power, no_load, voltage, np.empty_like(voltage))
        if failed >= 0:
            raise CalculationError(
                f"the load flow does not converge in the part fed from {grid.node_name(pattern.node[failed])}: "
                "its load or generation is probably more than the network can carry"
            )
        error_pu = held_pu - abs(voltage[regulated])
        if abs(error_pu).max(initial=0.0) < _REGULATED_WITHIN_PU:
            voltage_pu = np.zeros(len(grid.node_kv), np.complex128)
            voltage_pu[pattern.node] = voltage
            return voltage_pu
        power[regulated] += 1j * (mvar_per_pu @ error_pu)
    worst = grid.node_name(pattern.node[regulated[abs(error_pu).argmax()]])
    raise CalculationError(f"the load flow does not converge: no reactive power holds the voltage at {worst}")


def _unloaded(grid: Grid, topology: Topology) -> tuple[Factors, Complexes]:
    """The factorised network and its voltages with no load. Each supply is a voltage behind an admittance."""
    pattern, infeeds, generators = topology.pattern, grid.infeeds, grid.generators
    earth, no_load = np.zeros((len(pattern.node), 1), np.complex128), np.zeros(len(pattern.node), np.complex128)
    local = np.concatenate((generators.node, grid.formers.node))
    local_pu = np.ones(len(local))
    np.copyto(local_pu[: len(generators.node)], generators.voltage_pu, where=np.isfinite(generators.voltage_pu))
    for nodes, admittance, held_pu in (
        (infeeds.node, infeeds.flow_admittance, infeeds.voltage_pu * infeed_phasors(grid, topology)),
        (local, (SWITCH_ADMITTANCE * islanded(topology, local)).astype(np.complex128), local_pu),
    ):
        add_live(earth[:, 0], topology, nodes, admittance)
        add_live(no_load, topology, nodes, admittance * held_pu)
    add_live(earth[:, 0], topology, grid.shunts.node, grid.shunts.admittance[:, FLOW])
    factors = factorise(pattern, grid.edges, FLOW, earth)
    solve(pattern, factors, 0, 0, len(no_load), no_load)
    return factors, no_load


def _regulators(grid: Grid, topology: Topology, factors: Factors) -> tuple[Ints, Floats, Floats]:
    """The positions where generators hold a voltage beside an infeed, those voltages, and ∂Q/∂V = X⁻¹ among them."""
    pattern, (node, _, _, voltage_pu) = topology.pattern, grid.generators
    regulating = np.isfinite(voltage_pu) & (topology.island[node] >= 0) & ~islanded(topology, node)
    at = pattern.position[node[regulating]]
    reactance = np.empty((len(at), len(at)))
    for row, position in enumerate(at):
        response = np.zeros(len(pattern.node), np.complex128)
        response[position] = 1
        solve(pattern, factors, 0, 0, len(response), response)
        reactance[row] = response[at].imag
    # A generator on an infeed's own bus cannot move the voltage. Of several on one bus, the first acts for all.
    own = reactance.diagonal()
    same_bus = own[:, None] + own - 2 * reactance < _STIFF_PU
    free = np.flatnonzero((own > _STIFF_PU) & ~np.tril(same_bus, -1).any(axis=1))
    return at[free], voltage_pu[regulating][free], np.linalg.inv(reactance[np.ix_(free, free)]).astype(np.float64)


@kernel
def _iterate(
    pattern: Pattern, factors: Factors, power: Complexes, no_load: Complexes, voltage: Complexes, rise: Complexes
) -> int:
    """V ← V_no_load + Z·(S/V)*, island by island. Returns the root of an island that does not settle, or -1."""
    first = np.int64(0)
    while first < len(voltage):
        last = first + pattern.size[first]
        for _ in range(_MAX_ITERATIONS):
            for k in range(first, last):
                rise[k] = (power[k] * reciprocal(voltage[k])).conjugate()
            solve(pattern, factors, np.int64(0), first, last, rise)  # type: ignore[arg-type]
            settled = True
            for k in range(first, last):
                settled &= squared(no_load[k] + rise[k] - voltage[k]) < _TOLERANCE_PU**2
                voltage[k] = no_load[k] + rise[k]
            if settled:
                break
        else:
            return int(first)
        first = last
    return -1


@kernel
def _edge_currents(pattern: Pattern, edges: Edges, voltage: Complexes, current: Floats, forward: Flags) -> float:
    """Fills in each live edge's currents and direction, and returns the losses."""
    losses = 0.0
    for edge in pattern.edge:
        one, other = voltage[edges.nodes[edge, 0]], voltage[edges.nodes[edge, 1]]
        series, one_shunt, other_shunt = (
            edges.series[edge, FLOW],
            edges.shunt[edge, 0, FLOW],
            edges.shunt[edge, 1, FLOW],
        )
        through = series * (one - other)
        current[edge, 0] = math.sqrt(squared(one_shunt * one + through))
        current[edge, 1] = math.sqrt(squared(other_shunt * other - through))
        forward[edge] = is_forward(through, one)
        losses += series.real * squared(one - other) + one_shunt.real * squared(one) + other_shunt.real * squared(other)
    return losses
