"""Which nodes are joined, which are live, and what feeds them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regrade.errors import CalculationError
from regrade.grid.compiled import Adjacency, Grid
from regrade.grid.ordering import Pattern, find_pattern
from regrade.kernel import Flags, Ints, kernel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Topology:
    edge_nodes: Ints
    edge_closed: Flags
    """Closed and in service, whether live or not."""
    island: Ints
    """For each node, the node of its island's first supply; -1 where it is dead."""
    is_infeed: Flags
    is_supply: Flags
    """The infeeds and, in an island that has none, the synchronous generators and grid-forming inverters."""
    clock: Ints
    """How far each node lags its island's first supply, in steps of 30°."""

    @cached_property
    def pattern(self) -> Pattern:
        """The order of elimination, which the load flow and the fault calculations share."""
        return find_pattern(self.edge_nodes, self.edge_closed, self.island)


def find_topology(grid: Grid, closed: Flags, within: Flags | None = None) -> Topology:
    """The live islands with these switches closed. Given `within`, a mask of whole islands, the rest count as dead."""
    edge_closed = _edge_closed(grid, closed)
    infeeds, generators = grid.infeeds.node, np.concatenate((grid.generators.node, grid.formers.node))
    if within is not None:
        infeeds, generators = infeeds[within[infeeds]], generators[within[generators]]
    island, clock, clash = _label(grid, edge_closed, np.concatenate((infeeds, generators)))
    if clash >= 0:
        raise CalculationError(
            f"the transformers' phase shifts do not add up around a loop with {grid.edge_name(clash)}"
        )
    is_infeed = np.zeros(len(island), np.bool_)
    is_infeed[infeeds] = True
    is_supply = is_infeed.copy()
    is_supply[generators[~is_infeed[island[generators]]]] = True
    return Topology(
        edge_nodes=grid.edge_nodes,
        edge_closed=edge_closed,
        island=island,
        is_infeed=is_infeed,
        is_supply=is_supply,
        clock=clock,
    )


def find_areas(grid: Grid, closed: Flags) -> Ints:
    """For each node, live or dead, the least node that it is joined to."""
    return _label(grid, _edge_closed(grid, closed), np.arange(len(grid.node_kv)))[0]


def _edge_closed(grid: Grid, closed: Flags) -> Flags:
    edge_closed = grid.edges.in_service.copy()
    edge_closed[: len(grid.network.switches)] &= closed
    return edge_closed


def _label(grid: Grid, edge_closed: Flags, seeds: Ints) -> tuple[Ints, Ints, int]:
    count = len(grid.node_kv)
    label, clock = np.full(count, -1, np.int64), np.zeros(count, np.int64)
    return label, clock, _spread(grid.adjacency, edge_closed, seeds, label, clock, np.empty(count, np.int64))


@kernel
def _spread(adjacency: Adjacency, edge_closed: Flags, seeds: Ints, label: Ints, clock: Ints, stack: Ints) -> int:
    """Label each node with the first seed that reaches it. Returns an edge where the clocks disagree, or -1."""
    clash = -1
    for seed in seeds:
        if label[seed] >= 0:
            continue
        label[seed] = stack[0] = seed
        top = 1
        while top:
            top -= 1
            node = stack[top]
            for link in range(adjacency.start[node], adjacency.start[node + 1]):
                if not edge_closed[adjacency.edge[link]]:
                    continue
                other, lag = adjacency.other[link], (clock[node] + adjacency.clock[link]) % 12
                if label[other] < 0:
                    label[other], clock[other], stack[top] = seed, lag, other
                    top += 1
                elif clock[other] != lag:
                    clash = adjacency.edge[link]
    return clash
