"""What is connected at the nodes: infeeds, generators, inverters and loads. Only those in service are kept."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from regrade.errors import InputError
from regrade.grid.model import Generator, Inverter, Kind, Load, Network, Source
from regrade.grid.nodes import Nodes
from regrade.grid.per_unit import column
from regrade.grid.state import GridState
from regrade.kernel import Complexes, Floats, Ints

_Element = TypeVar("_Element", Source, Generator, Inverter, Load)


class Infeeds(NamedTuple):
    node: Ints
    voltage_pu: Floats
    admittance_per_mva: Complexes
    """[infeeds, fault layers]"""
    fault_mva: Floats
    """[infeeds, cases]"""
    row: dict[str, int | None]
    """By id. None for an infeed that is out of service."""

    def admittance(self, state: GridState) -> Complexes:
        """Y_Q = S″k / (c·Un²), at the fault levels of this state."""
        fault_mva = self.fault_mva.copy()
        for source, level_mva in state.fault_level_mva.items():
            if source not in self.row:
                raise InputError(f"there is no source {source}")
            if not 0 < level_mva < np.inf:
                raise InputError(f"source {source}: a fault level must be a positive number, not {level_mva}")
            if (row := self.row[source]) is not None:
                fault_mva[row] = level_mva
        return self.admittance_per_mva * fault_mva.repeat(2, axis=1)


class Generators(NamedTuple):
    node: Ints
    admittance: Complexes
    """[generators, fault layers]"""


class Injections(NamedTuple):
    """Sums for each node, in per unit."""

    load: Complexes
    generation: Complexes
    inverter_fault_current: Floats


def build_infeeds(network: Network, nodes: Nodes, voltage_factor: Floats) -> Infeeds:
    sources, node = _connected(Kind.SOURCE, network.sources, nodes)
    r_to_x = column(sources, "r_to_x")
    x1 = 1 / np.hypot(r_to_x, 1)
    z1, z0 = (r_to_x + 1j) * x1, (column(sources, "r0_to_x0") + 1j) * column(sources, "x0_to_x1") * x1
    return Infeeds(
        node=node,
        voltage_pu=column(sources, "voltage_pu"),
        admittance_per_mva=1 / (np.array((z1, z0, z1, z0), np.complex128).T * voltage_factor[node].repeat(2, axis=1)),
        fault_mva=np.column_stack((column(sources, "max_fault_mva"), column(sources, "min_fault_mva"))),
        row=dict.fromkeys(source.id for source in network.sources) | {e.id: row for row, e in enumerate(sources)},
    )


def build_generators(network: Network, nodes: Nodes, c_max: Floats) -> Generators:
    """Z_GK = K_G·Z_G, with K_G = Un/UrG · c_max / (1 + x″d·sin φ)."""
    generators, node = _connected(Kind.GENERATOR, network.generators, nodes)
    rated_pu, subtransient_pu = column(generators, "kv") / nodes.kv[node], column(generators, "subtransient_pu")
    k_g = c_max[node] / rated_pu / (1 + subtransient_pu * np.sqrt(1 - column(generators, "power_factor") ** 2))
    z1 = k_g * (column(generators, "r_to_x") + 1j) * subtransient_pu * rated_pu**2 / column(generators, "rating_mva")
    if problems := [
        f"generator {e.id}: a zero-sequence impedance cannot be 0" for e in generators if e.earthing_ohm == 0
    ]:
        raise InputError(problems)
    y0 = np.array([0j if e.earthing_ohm is None else 1 / e.earthing_ohm for e in generators]) * nodes.kv[node] ** 2
    return Generators(node, np.column_stack((1 / z1, y0, 1 / z1, y0)))


def build_injections(network: Network, nodes: Nodes) -> Injections:
    count = len(nodes.kv)
    sums = Injections(np.zeros(count, np.complex128), np.zeros(count, np.complex128), np.zeros(count))
    loads, node = _connected(Kind.LOAD, network.loads, nodes)
    np.add.at(sums.load, node, _power(loads))
    generators, node = _connected(Kind.GENERATOR, network.generators, nodes)
    np.add.at(sums.generation, node, _power(generators))
    inverters, node = _connected(Kind.INVERTER, network.inverters, nodes)
    np.add.at(sums.generation, node, _power(inverters))
    np.add.at(sums.inverter_fault_current, node, [e.rating_mva * e.fault_current_pu for e in inverters])
    return sums


def _connected(kind: Kind, elements: Sequence[_Element], nodes: Nodes) -> tuple[list[_Element], Ints]:
    node = nodes.of(kind, ((element.id, element.bus) for element in elements))
    keep = np.flatnonzero(nodes.in_service[node] & (column(elements, "in_service") > 0))
    return [elements[index] for index in keep.tolist()], node[keep]


def _power(elements: Sequence[Generator | Inverter | Load]) -> Complexes:
    return np.array([complex(element.p_kw, element.q_kvar) / 1000 for element in elements], np.complex128)
