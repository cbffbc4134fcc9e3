"""Puts a layout's operations in order. A transfer breaks before it makes, so that every step is radial."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from regrade.planning.restoration.exhaustive import MOST_OPERATIONS
from regrade.planning.restoration.radial import Feeders, Forest, judge


def orders(feeders: Feeders, forest: Forest, moves: Sequence[int]) -> Iterator[Sequence[int]]:
    """The one that brings load back soonest. Then, for a short plan, all others that stay within limits."""
    first = _soonest(feeders, forest, moves)
    yield first
    if len(moves) <= MOST_OPERATIONS:
        for order in permutations(moves):
            if list(order) != first and all(
                _gain_kw(feeders, forest, order[:n]) > -np.inf for n in range(1, len(order))
            ):
                yield order


def _soonest(feeders: Feeders, forest: Forest, moves: Sequence[int]) -> list[int]:
    """Tie by tie, each after only the openings that it needs. The most load for the time taken goes first."""
    order: list[int] = []

    def kw_per_s(stage: list[int]) -> float:
        gain_kw = _gain_kw(feeders, forest, order + stage) - _gain_kw(feeders, forest, order)
        return gain_kw / float(feeders.switching_s[stage].sum())

    while True:
        left = [switch for switch in moves if switch not in order]
        opening = [switch for switch in left if forest.closed[switch]]
        stages = [_stage(feeders, forest, order, opening, tie) for tie in left if tie not in opening]
        if not any(stages):
            return order + opening + [tie for tie in left if tie not in opening]
        best = max(filter(None, stages), key=kw_per_s)
        order += best


def _stage(feeders: Feeders, forest: Forest, done: list[int], opening: list[int], tie: int) -> list[int]:
    """Empty if the tie cannot close yet."""
    if _gain_kw(feeders, forest, [*done, *opening, tie]) == -np.inf or not forest.depth[feeders.ends[tie]].any():
        return []
    for switch in opening:
        fewer = [other for other in opening if other != switch]
        if _gain_kw(feeders, forest, [*done, *fewer, tie]) > -np.inf:
            opening = fewer
    return [*opening, tie]


def _gain_kw(feeders: Feeders, forest: Forest, moves: Sequence[int]) -> float:
    """-∞ outside the limits."""
    gain_kw, overload, stray = judge(feeders, forest, np.array(moves, np.int64))
    return -np.inf if overload + stray else gain_kw
