"""The order in which the live nodes are eliminated: leaves first, then least degree, and a supply last."""

from typing import NamedTuple

import numpy as np

from regrade.kernel import Flags, Ints, inline, kernel


class Pattern(NamedTuple):
    """The elimination forest, in preorder: position k heads the subtree `k:k + size[k]`, and each island is one tree.

    Elimination runs from the last position to the first. When its turn comes, k is joined to the earlier positions
    `row[start[k]:start[k + 1]]`, the latest of which is its parent. In a radial network there is only the parent.
    """

    node: Ints
    position: Ints
    """For each node of the grid; -1 where it is dead."""
    parent: Ints
    size: Ints
    start: Ints
    row: Ints
    edge: Ints
    """The closed edges that are live."""


class _Graph(NamedTuple):
    """Each node's neighbours as a linked list. Eliminated nodes leave a list when it is next read."""

    head: Ints
    target: Ints
    following: Ints
    degree: Ints
    seen: Ints
    status: Ints


class _Steps(NamedTuple):
    """Step s eliminates `node[s]`, whose neighbours are then `neighbour[start[s]:start[s + 1]]`."""

    node: Ints
    start: Ints
    neighbour: Ints


_WAITING, _QUEUED, _GONE, _ROOT = range(4)


def find_pattern(edge_nodes: Ints, edge_closed: Flags, island: Ints) -> Pattern:
    live = np.flatnonzero(island >= 0)
    is_root = island[live] == live
    roots, others = live[is_root], live[~is_root]
    edges = np.flatnonzero(edge_closed & (island[edge_nodes[:, 0]] >= 0))
    capacity = 2 * len(edges) + len(live)
    while (steps := _eliminate(edge_nodes, edges, roots, others, len(island), capacity)) is None:
        capacity *= 4
    count = len(live)
    pattern = Pattern(
        node=_ints(count),
        position=np.full(len(island), -1, np.int64),
        parent=_ints(count),
        size=_ints(count),
        start=np.zeros(count + 1, np.int64),
        row=_ints(steps.start[-1]),
        edge=edges,
    )
    _place(steps, pattern, _ints(len(island)), _ints(count), np.ones(count, np.int64))
    _copy_columns(steps, pattern)
    return pattern


def _ints(count: int) -> Ints:
    return np.empty(count, np.int64)


def _eliminate(edge_nodes: Ints, edges: Ints, roots: Ints, others: Ints, nodes: int, capacity: int) -> _Steps | None:
    """None if the fill needs more than `capacity` links."""
    degree, seen, status = np.zeros((3, nodes), np.int64)
    status[roots] = _ROOT
    graph = _Graph(np.full(nodes, -1, np.int64), _ints(capacity), _ints(capacity), degree, seen, status)
    steps = _Steps(np.concatenate((others, roots)), np.zeros(len(others) + len(roots) + 1, np.int64), _ints(capacity))
    if not _least_degree_first(graph, edge_nodes, edges, others, steps, _ints(len(others))):
        return None
    steps.start[len(others) :] = steps.start[len(others)]
    return steps


@kernel
def _least_degree_first(graph: _Graph, edge_nodes: Ints, edges: Ints, nodes: Ints, steps: _Steps, stack: Ints) -> bool:
    """Eliminate every node whose degree is within a limit, then raise the limit."""
    head, target, following, degree, _, status = graph
    used = 2 * len(edges)
    for link in range(used):
        node, other = edge_nodes[edges[link // 2], link % 2], edge_nodes[edges[link // 2], 1 - link % 2]
        target[link], following[link], head[node] = other, head[node], link
        degree[node] += 1
    step = limit = top = 0
    while step < len(nodes):
        if top == 0:
            limit += 1
            for node in nodes:
                if status[node] == _WAITING and degree[node] <= limit:
                    status[node], stack[top] = _QUEUED, node
                    top += 1
            continue
        top -= 1
        node = stack[top]
        if degree[node] > limit:
            status[node] = _WAITING
            continue
        first, last = steps.start[step], _record(graph, steps, step, node)
        if used + (last - first) * (last - first - 1) > len(target):
            return False
        for entry in range(first, last):
            other = steps.neighbour[entry]
            if last - first == 1:
                degree[other] -= degree[node]
            else:
                used = _join(graph, steps, step, entry, used)
            if status[other] == _WAITING and degree[other] <= limit:
                status[other], stack[top] = _QUEUED, other
                top += 1
        step += 1
    return True


@inline
def _record(graph: _Graph, steps: _Steps, step: int, node: int) -> int:
    """Take a node out, and list each of its neighbours once. Returns the end of that list."""
    graph.status[node] = _GONE
    last: int = steps.start[step]
    link = graph.head[node]
    while link >= 0:
        other = graph.target[link]
        if graph.status[other] != _GONE and graph.seen[other] != -1 - step:
            graph.seen[other], steps.neighbour[last] = -1 - step, other
            last += 1
        link = graph.following[link]
    steps.node[step], steps.start[step + 1] = node, last
    return last


@kernel
def _join(graph: _Graph, steps: _Steps, step: int, entry: int, used: int) -> int:
    """Link one neighbour of an eliminated node to all the others, and count its degree afresh."""
    head, target, following, degree, seen, status = graph
    node, stamp = steps.neighbour[entry], entry + 1
    link, head[node], degree[node], seen[node] = head[node], -1, 0, stamp
    while link >= 0:
        other, after = target[link], following[link]
        if status[other] != _GONE and seen[other] != stamp:
            seen[other], following[link], head[node] = stamp, head[node], link
            degree[node] += 1
        link = after
    for index in range(steps.start[step], steps.start[step + 1]):
        if seen[steps.neighbour[index]] != stamp:
            target[used], following[used], head[node] = steps.neighbour[index], head[node], used
            degree[node] += 1
            used += 1
    return used


@kernel
def _place(steps: _Steps, pattern: Pattern, step_of: Ints, parent_step: Ints, size: Ints) -> None:
    """Number the forest in preorder. A node's parent is the first of its neighbours to be eliminated."""
    count = len(steps.node)
    for step in range(count):
        step_of[steps.node[step]] = step
    for step in range(count):
        parent_step[step] = count
        for entry in range(steps.start[step], steps.start[step + 1]):
            parent_step[step] = min(parent_step[step], step_of[steps.neighbour[entry]])
        if parent_step[step] < count:
            size[parent_step[step]] += size[step]
    free = 0
    for step in range(count - 1, -1, -1):
        if parent_step[step] == count:
            parent, position = -1, free
            free += size[step]
        else:
            # A placed subtree's size counts its positions taken so far, and is whole again after the last child.
            parent = pattern.position[steps.node[parent_step[step]]]
            position = parent + pattern.size[parent]
            pattern.size[parent] += size[step]
        pattern.node[position], pattern.position[steps.node[step]] = steps.node[step], position
        pattern.parent[position], pattern.size[position] = parent, 1
        pattern.start[position + 1] = steps.start[step + 1] - steps.start[step]
    for position in range(count):
        pattern.start[position + 1] += pattern.start[position]


@kernel
def _copy_columns(steps: _Steps, pattern: Pattern) -> None:
    for step in range(len(steps.node)):
        offset = pattern.start[pattern.position[steps.node[step]]] - steps.start[step]
        for entry in range(steps.start[step], steps.start[step + 1]):
            pattern.row[offset + entry] = pattern.position[steps.neighbour[entry]]
