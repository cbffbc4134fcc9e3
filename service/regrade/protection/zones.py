"""Zones of protection, and which way supply reaches them.

A zone is what stays joined when every device opens. Zone A *commands* zone B if every path from a supply to B runs
through A. A device is a primary for a zone if it borders it and the zone does not command its other side.
"""

from typing import NamedTuple

import numpy as np

from regrade.grid.compiled import Grid
from regrade.grid.topology import Topology
from regrade.kernel import Flags, Floats, Ints, inline, kernel


class Zones(NamedTuple):
    of_node: Ints
    """-1 where dead."""
    has_supply: Flags
    commander: Ints
    """The nearest other zone that commands each zone, or -1."""
    side: Ints
    """[devices, 2]: the zones behind and in front of each device; -1 if it is open or dead."""
    feeds: Flags
    """[devices, 2]: whether the device is a primary for the zone on that side."""
    primary_start: Ints
    primary: Ints
    """The primaries of zone z are `primary[primary_start[z]:primary_start[z + 1]]`."""


def find_zones(grid: Grid, topology: Topology, device_switch: Ints) -> Zones:
    joined = topology.edge_closed.copy()
    joined[device_switch] = False
    of_node, count = _label_zones(grid.edge_nodes, joined, topology.island >= 0)
    has_supply = np.zeros(count, dtype=bool)
    has_supply[of_node[topology.is_supply & (of_node >= 0)]] = True

    side = of_node[grid.edge_nodes[device_switch]]
    side[~topology.edge_closed[device_switch]] = -1
    supplies = np.flatnonzero(has_supply)
    # One imaginary zone, numbered last, stands behind every supply.
    links = np.concatenate([side[side[:, 0] >= 0], np.column_stack([supplies, np.full(len(supplies), count)])])
    commander = _commanders(*_adjacency(links, count + 1))[:count]
    commander[commander == count] = -1

    feeds = _feeding_sides(side, commander)
    device, end = np.nonzero(feeds)
    fed = side[device, end]
    order = np.argsort(fed, kind="stable")
    start = np.searchsorted(fed[order], np.arange(count + 1))
    return Zones(of_node, has_supply, commander, side, feeds, start, device[order])


def weakest_conductors(grid: Grid, topology: Topology, zones: Zones, device_switch: Ints) -> Floats:
    """[nodes, 2]: the least withstand × kV² from the primary to a fault at each node, and to one just past it."""
    joined = topology.edge_closed.copy()
    joined[device_switch] = False
    edges = np.flatnonzero(joined)
    start, neighbour, link = _adjacency(grid.edge_nodes[edges], len(grid.node_kv))
    withstand = grid.edge_withstand_a2s[edges] * grid.node_kv[grid.edge_nodes[edges, 0]] ** 2
    return _least_on_path(start, neighbour, withstand[link], grid.edge_nodes[device_switch][zones.feeds])


@inline
def commands(commander: Ints, zone: int, other: int) -> bool:
    """A zone commands itself."""
    while other >= 0 and other != zone:
        other = commander[other]
    return other == zone


@kernel
def _label_zones(edge_nodes: Ints, joined: Flags, live: Flags) -> tuple[Ints, int]:
    leader = np.arange(len(live))
    for edge in range(len(joined)):
        if joined[edge]:
            a, b = edge_nodes[edge, 0], edge_nodes[edge, 1]
            while leader[a] != leader[b]:  # Rem's union: the higher leader is spliced onto the lower.
                if leader[a] < leader[b]:
                    a, b = b, a
                above = leader[a]
                leader[a] = leader[b]
                a = above
    zone = np.full(len(live), -1)
    count = 0
    for node in range(len(live)):
        if leader[node] != node:
            zone[node] = zone[leader[node]]
        elif live[node]:
            zone[node] = count
            count += 1
    return zone, count


@kernel
def _adjacency(links: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Vertex v's neighbours, and the links to them, lie at `start[v]:start[v + 1]`."""
    start = np.zeros(count + 2, dtype=np.int64)
    for link in range(len(links)):
        for end in range(2):
            start[links[link, end] + 2] += 1
    for vertex in range(count):
        start[vertex + 2] += start[vertex + 1]
    neighbour = np.empty(2 * len(links), dtype=np.int64)
    through = np.empty(2 * len(links), dtype=np.int64)
    for link in range(len(links)):
        for end in range(2):
            slot = start[links[link, end] + 1]
            neighbour[slot], through[slot] = links[link, 1 - end], link
            start[links[link, end] + 1] += 1
    return start[: count + 1], neighbour, through


@kernel
def _commanders(start: Ints, neighbour: Ints, _links: Ints) -> Ints:
    """The nearest cut vertex between each vertex and the last, by Hopcroft and Tarjan's low points."""
    count = len(start) - 1
    parent, reached, low = np.full(count, -1), np.full(count, -1), np.zeros(count, dtype=np.int64)
    order, cursor = np.empty(count, dtype=np.int64), start.copy()
    vertex, seen = count - 1, 1
    order[0], reached[vertex] = vertex, 0
    while vertex >= 0:
        if cursor[vertex] == start[vertex + 1]:
            if parent[vertex] >= 0:
                low[parent[vertex]] = min(low[parent[vertex]], low[vertex])
            vertex = parent[vertex]
            continue
        other = neighbour[cursor[vertex]]
        cursor[vertex] += 1
        if reached[other] >= 0:
            low[vertex] = min(low[vertex], reached[other])
        else:
            parent[other], reached[other], low[other], order[seen] = vertex, seen, seen, other
            vertex, seen = other, seen + 1
    commander = np.full(count, -1)
    for step in range(1, seen):
        vertex, above = order[step], parent[order[step]]
        commander[vertex] = above if low[vertex] >= reached[above] else commander[above]
    return commander


@kernel
def _feeding_sides(side: Ints, commander: Ints) -> Flags:
    feeds = np.zeros((len(side), 2), dtype=np.bool_)
    for device in range(len(side)):
        for end in range(2):
            if side[device, 0] >= 0:
                feeds[device, end] = not commands(commander, side[device, end], side[device, 1 - end])
    return feeds


@kernel
def _least_on_path(start: Ints, neighbour: Ints, value: Floats, roots: Ints) -> Floats:
    least = np.full((len(start) - 1, 2), np.inf)
    seen = np.zeros(len(start) - 1, dtype=np.bool_)
    stack = np.empty(len(start), dtype=np.int64)
    for root in roots:
        stack[0], depth = root, 0 if seen[root] else 1
        seen[root] = True
        while depth:
            depth -= 1
            node = stack[depth]
            least[node, 1] = least[node, 0]
            for slot in range(start[node], start[node + 1]):
                least[node, 1] = min(least[node, 1], value[slot])
                if not seen[neighbour[slot]]:
                    seen[neighbour[slot]] = True
                    least[neighbour[slot], 0] = min(least[node, 0], value[slot])
                    stack[depth] = neighbour[slot]
                    depth += 1
    return least
