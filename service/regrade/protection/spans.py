"""Checks over ranges of fault current.

Faults of one type that put the same devices under the same check form a *span*, from the weakest to the strongest,
with every current in between taken as straight on a log scale. A fault that is harder on the devices than its span
says stays as a span of its own, of no length.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from regrade.kernel import Flags, Floats, Ints, kernel

_SAME_CURRENT = 1e-3


class After(IntEnum):
    """What has already opened when a fault is judged."""

    NOTHING = 0
    OTHER_END = 1
    GENERATORS = 2


class Spans(NamedTuple):
    check: Ints
    device: Ints
    """[spans, 2]: the primary, and the other device or -1."""
    current_a: Floats
    """[spans, 2 ends, 2 devices, 4 elements], the weak end first."""
    withstand_a2s: Floats
    """For HEAT, in terms of the primary's current."""
    grading: Floats
    """[spans, 2]: the other device must take a factor times the primary's time, plus a margin in seconds."""
    fault: Ints
    """[spans, 2 ends, 4]: the node, fault type and case, and what it comes `After`."""
    whole: Flags
    """False for a single fault that lies off its range."""

    def take(self, which: Flags | Ints) -> "Spans":
        return Spans(*(column[which] for column in self))  # type: ignore[arg-type]

    def involving(self, device: int) -> "Spans":
        return self.take((self.device[:, 0] == device) | (self.device[:, 1] == device))

    def currents_at(self, span: Ints, share: Floats) -> Floats:
        """[points, 2 devices, 4 elements], from the weak end at share 0 to the strong end at 1."""
        weak_a, strong_a = self.current_a[span, 0], self.current_a[span, 1]
        growth = np.divide(strong_a, weak_a, out=np.ones_like(weak_a), where=weak_a > 0)
        return np.asarray(weak_a * growth ** share[:, None, None])


def join_spans(parts: Sequence[Spans]) -> Spans:
    return Spans(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def fold_into_spans(
    check: Ints,
    device: Ints,
    current_a: Floats,
    withstand_a2s: Floats,
    fault: Ints,
    grading: Callable[[Ints, Ints], Floats],
) -> Spans:
    """Arguments are as in `Spans`, for single faults and so without the axis of ends."""
    flat_a = current_a.reshape(-1, 8)
    pattern = (flat_a > 0) @ (1 << np.arange(8))
    pair = device[:, 0] * (device.max(initial=0) + 2) + device[:, 1] + 1
    levels, level = np.unique(withstand_a2s, return_inverse=True)
    key = (((pair * len(levels) + level) * 8 + check) * 4 + fault[:, 1]) * 256 + pattern
    keys, group = np.unique(key, return_inverse=True)
    ends, off_range = _ends_and_strays(group, len(keys), flat_a)
    strays = np.flatnonzero(off_range)
    ends = np.concatenate([ends, np.column_stack([strays, strays])])
    first = ends[:, 0]
    whole = np.arange(len(ends)) < len(keys)
    check, device = check[first], device[first]
    return Spans(check, device, current_a[ends], withstand_a2s[first], grading(check, device), fault[ends], whole)


@kernel
def _ends_and_strays(group: Ints, count: int, current_a: Floats) -> tuple[Ints, Flags]:
    lead_a = np.zeros(len(group))
    ends = np.full((count, 2), -1)
    for entry in range(len(group)):
        column, own = 0, group[entry]
        while column < 7 and current_a[entry, column] == 0.0:
            column += 1
        lead_a[entry] = current_a[entry, column]
        if ends[own, 0] < 0 or lead_a[entry] < lead_a[ends[own, 0]]:
            ends[own, 0] = entry
        if ends[own, 1] < 0 or lead_a[entry] > lead_a[ends[own, 1]]:
            ends[own, 1] = entry

    stray = np.zeros(len(group), dtype=np.bool_)
    for entry in range(len(group)):
        weak, strong = ends[group[entry], 0], ends[group[entry], 1]
        share = 0.0
        if lead_a[strong] > lead_a[weak]:
            share = np.log(lead_a[entry] / lead_a[weak]) / np.log(lead_a[strong] / lead_a[weak])
        for column in range(8):
            if current_a[entry, column] > 0.0:
                expected_a = current_a[weak, column] * (current_a[strong, column] / current_a[weak, column]) ** share
                excess = current_a[entry, column] / expected_a - 1.0
                # Less current slows the primary; more hurries the other device.
                stray[entry] |= (-excess if column < 4 else excess) > _SAME_CURRENT
    return ends, stray
