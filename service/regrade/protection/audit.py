"""Judges settings against a study. It shares only the curves with the optimisers.

Every span is searched for its worst fault: on a grid, on both sides of each current at which a relay's time jumps,
and then by narrowing in on the worst of those.
"""

import math
from typing import NamedTuple

import numpy as np

from regrade.kernel import Flags, Floats, inline, lean
from regrade.protection.curves import INSTANT_A, PICKUP_A, CurveSet, element_time_s
from regrade.protection.roles import Check
from regrade.protection.rules import ADIABATIC_S
from regrade.protection.scheme import Scheme
from regrade.protection.spans import Spans
from regrade.protection.study import Study

TOLERANCE_S = 1e-6
_GRID_STEPS = 8
_NARROWINGS = 8


class Limits(NamedTuple):
    max_clearing_s: float
    breaker_time_s: float


class Verdict(NamedTuple):
    share: Floats
    """Where each span is worst."""
    slack_s: Floats
    """The time to spare there; minus infinity if a device that must pick up does not."""
    time_s: Floats
    """[spans, 2]: the two devices' times there."""
    load_excess_a: Floats
    """[devices, 4]: by how much each pickup falls short of the load with its margin."""

    @property
    def failed(self) -> Flags:
        return self.slack_s < -TOLERANCE_S

    @property
    def encroached(self) -> Flags:
        return np.asarray((self.load_excess_a > 0).any(axis=1))


def audit(scheme: Scheme, study: Study, table: Floats, others: Floats | None = None) -> Verdict:
    """Judge the settings in `table`. Given `others`, each pair's second device has those instead."""
    rules = scheme.rules
    limits = Limits(float(rules.max_clearing_s), float(rules.breaker_time_s))
    tables = np.concatenate([table, table if others is None else others, scheme.on_fast_curves(table, study.origin)])
    lowest_a = np.minimum(table[:, PICKUP_A], table[:, INSTANT_A]).reshape(-1, 4)
    load_excess_a = np.where(
        scheme.is_fuse[study.origin, None],
        study.load_a - scheme.continuous_a[study.origin, None],
        rules.least_load_factor * study.load_a - lowest_a,
    )
    count = len(study.spans.check)
    verdict = Verdict(np.empty(count), np.empty(count), np.empty((count, 2)), load_excess_a)
    _worst_faults(scheme.curves, tables, study.spans, limits, verdict, np.empty(_GRID_STEPS + 33))
    return verdict


@inline
def _slack_s(spans: Spans, span: int, primary_s: float, other_s: float, phase_a: float, limits: Limits) -> float:
    check, slack_s = spans.check[span], math.inf
    if check == Check.CLEAR:
        slack_s = limits.max_clearing_s - primary_s
    elif check == Check.HEAT:
        heating_s = spans.withstand_a2s[span] / phase_a**2
        if heating_s < ADIABATIC_S:
            slack_s = heating_s - min(primary_s + limits.breaker_time_s, ADIABATIC_S)
    elif check == Check.COVER:
        slack_s = math.inf if other_s < math.inf else -math.inf
    else:
        # Nothing has to wait for a primary that is itself too slow.
        factor, margin_s = spans.grading[span]
        slack_s = other_s - factor * min(primary_s, limits.max_clearing_s) - margin_s
    return slack_s


@lean
def _at(
    curves: CurveSet, table: Floats, first: tuple[int, int], ends_a: Floats, share: float
) -> tuple[float, float, float]:
    """Both devices' times for the fault at `share`, and the primary's phase current."""
    primary_s, other_s, phase_a = math.inf, math.inf, 0.0
    for role in range(2):
        for element in range(4):
            weak_a, strong_a = ends_a[0, role, element], ends_a[1, role, element]
            if weak_a > 0.0:
                current_a = (
                    weak_a if share == 0.0 else strong_a if share == 1.0 else weak_a * (strong_a / weak_a) ** share
                )
                time_s = element_time_s(curves, table, first[role] + element, current_a)
                if role == 1:
                    other_s = min(other_s, time_s)
                else:
                    primary_s = min(primary_s, time_s)
                    phase_a = max(phase_a, current_a) if element % 2 == 0 else phase_a
    return primary_s, other_s, phase_a


@lean
def _places_to_try(table: Floats, first: tuple[int, int], ends_a: Floats, shares: Floats) -> int:
    """Fill `shares` with the grid and both sides of each jump, and return how many there are."""
    for step in range(_GRID_STEPS + 1):
        shares[step] = step / _GRID_STEPS
    count = _GRID_STEPS + 1
    for role in range(2):
        for element in range(4):
            weak_a, strong_a = ends_a[0, role, element], ends_a[1, role, element]
            for column in (PICKUP_A, INSTANT_A):
                if weak_a != strong_a:
                    jump = math.log(table[first[role] + element, column] / weak_a) / math.log(strong_a / weak_a)
                    if 0.0 <= jump <= 1.0:
                        shares[count], shares[count + 1] = max(jump - 1e-9, 0.0), min(jump + 1e-9, 1.0)
                        count += 2
    return count


@lean
def _ends_suffice(
    curves: CurveSet, table: Floats, first: tuple[int, int], spans: Spans, span: int, limits: Limits
) -> bool:
    """More current never slows a device, so a span whose currents all grow is bounded by its ends."""
    ends_a, check = spans.current_a[span], spans.check[span]
    growing, flat = True, True
    for role in range(2):
        for element in range(4):
            growing &= ends_a[0, role, element] <= ends_a[1, role, element]
            flat &= ends_a[0, role, element] == ends_a[1, role, element]
    if flat or not growing:
        return flat
    if check == Check.CLEAR or check == Check.COVER:
        return True
    slowest_s = _at(curves, table, first, ends_a, 0.0)[0]
    _, fastest_s, most_a = _at(curves, table, first, ends_a, 1.0)
    return _slack_s(spans, span, slowest_s, fastest_s, most_a, limits) >= 0.0


@lean
def _worst_faults(
    curves: CurveSet, table: Floats, spans: Spans, limits: Limits, verdict: Verdict, shares: Floats
) -> None:
    """`table` is three: the primaries', the other devices', and the primaries' on their fast curves."""
    worst, slack_s, time_s, rows = verdict.share, verdict.slack_s, verdict.time_s, len(table) // 3
    for span in range(len(spans.check)):
        ends_a, fast = spans.current_a[span], spans.check[span] == Check.SAVE
        first = 2 * rows * fast + 4 * spans.device[span, 0], rows + 4 * spans.device[span, 1]
        if _ends_suffice(curves, table, first, spans, span, limits):
            shares[0], shares[1], places, narrowings = 0.0, 1.0, 1 + spans.whole[span], 0
        else:
            places, narrowings = _places_to_try(table, first, ends_a, shares), 2 * _NARROWINGS
        for trial in range(places + narrowings):
            if trial < places:
                share = shares[trial]
            else:
                reach = 0.5 ** (1 + (trial - places) // 2) / _GRID_STEPS
                share = worst[span] + (reach if trial % 2 else -reach)
            if 0.0 <= share <= 1.0:
                primary_s, other_s, phase_a = _at(curves, table, first, ends_a, share)
                here_s = _slack_s(spans, span, primary_s, other_s, phase_a, limits)
                if trial == 0 or here_s < slack_s[span]:
                    worst[span], slack_s[span], time_s[span, 0], time_s[span, 1] = share, here_s, primary_s, other_s
