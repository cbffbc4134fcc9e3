"""A case as a problem, and the problem's answer in the case's own terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from regrade.kernel import Floats
from regrade.optimize.layout import EVER_S
from regrade.optimize.problem import Duties, Problem, Units, Waits
from regrade.optimize.solution import Chain, Limit
from regrade.protection.case import Case
from regrade.protection.curves import CURVE, PICKUP_A, STANDARD_CURVES, TMS, curve_set

_CURVES = curve_set()
_CURVE_NUMBERS = {curve.name: number for number, curve in enumerate(STANDARD_CURVES)}


@dataclass(frozen=True, slots=True)
class CaseSetting:
    curve: str
    tap_a: float
    pickup_a: float
    tms: float


def case_problem(case: Case) -> Problem:
    """Units are the relays and the first duties the faults, in order. The other duties make each backup pick up."""
    number = {relay.id: index for index, relay in enumerate(case.relays)}
    duties, waits = [], []
    pairs: dict[tuple[str, str], int] = {}
    least_a: dict[int, float] = {}
    for duty, fault in enumerate(case.faults):
        max_s = min(case.greatest_primary_s, EVER_S)
        duties.append((number[fault.primary], fault.current_a, fault.weight, case.least_primary_s, max_s))
        for backup in fault.backups:
            unit, pair = number[backup.relay], pairs.setdefault((fault.primary, backup.relay), len(pairs))
            waits.append((duty, unit, backup.current_a, 1.0, case.cti_s, pair))
            least_a[unit] = min(backup.current_a, least_a.get(unit, math.inf))
    duties += [(unit, current_a, 0.0, 0.0, EVER_S) for unit, current_a in least_a.items()]
    only, at_a, weight, min_s, max_times_s = _columns(duties, int, float, float, float, float)
    units, currents_a = np.full((len(duties), 2), -1), np.zeros((len(duties), 2))
    units[:, 0], currents_a[:, 0] = only, at_a
    return Problem(
        _CURVES,
        _units(case),
        Duties(units, currents_a, weight, min_s, max_times_s),
        Waits(*_columns(waits, int, int, float, float, float, int)),
        math.inf,
    )


def _columns(rows: list[Any], *kinds: type) -> list[Any]:
    return [np.array([row[index] for row in rows], kind) for index, kind in enumerate(kinds)]


def _units(case: Case) -> Units:
    relays, count = case.relays, len(case.relays)
    spans = {tap_a: tap_a.spans() for tap_a in {relay.tap_a for relay in relays}}
    pickups_a = [spans[relay.tap_a] * relay.ct_ratio for relay in relays for _ in relay.curves]
    curves = [_CURVE_NUMBERS[name] for relay in relays for name in relay.curves]
    return Units(
        owner=np.arange(count),
        option_start=np.cumsum([0] + [len(spans[relay.tap_a]) * len(relay.curves) for relay in relays]),
        option_curve=np.repeat(curves, [len(block) for block in pickups_a]),
        option_pickup_a=np.concatenate(pickups_a),
        tms=np.array([(relay.tms.least, relay.tms.greatest, relay.tms.step) for relay in relays], float),
        tms_start=np.cumsum([0] + [len(relay.tms.values) for relay in relays]),
        tms_values=np.array([value for relay in relays for value in relay.tms.values], float),
        instant_a=np.full(count, math.inf),
        instant_s=np.zeros(count),
        curve_limit=np.full(count, math.inf),
    )


def case_settings(case: Case, elements: Floats) -> dict[str, CaseSetting]:
    """Fifteen digits are kept, so that a tap of 2.3 does not come back from primary amperes as 2.3000000000000003."""
    return {
        relay.id: CaseSetting(
            STANDARD_CURVES[int(row[CURVE])].name,
            float(f"{row[PICKUP_A] / relay.ct_ratio:.15g}"),
            row[PICKUP_A],
            row[TMS],
        )
        for relay, row in zip(case.relays, elements.tolist(), strict=True)
    }


def describe(case: Case, problem: Problem, chain: Chain) -> Iterator[str]:
    """Why the case has no solution, a sentence for each link."""
    ids, duties, waits = [relay.id for relay in case.relays], problem.duties, problem.waits
    if chain.searched:
        yield "Every combination of taps and curves fails. With the most promising:"
    for wait, time_s in zip(chain.waits, chain.duty_times_s, strict=True):
        fault = case.faults[waits.duty[wait]]
        yield (
            f"{fault.primary} takes at least {time_s:.3f} s at {fault.current_a:g} A, so its backup "
            f"{ids[waits.unit[wait]]} needs {time_s + case.cti_s:.3f} s at {waits.current_a[wait]:g} A."
        )
    if chain.loop:
        yield "These relays back each other up in a loop, so slowing one slows them all again."
    relay = case.relays[chain.unit]
    at = f"at {duties.current_a[chain.duty, 0]:g} A"
    if chain.limit is Limit.PICKUP:
        yield (
            f"{relay.id} must pick up {at}, but its least pickup is {relay.tap_a.least * relay.ct_ratio:g} A "
            f"(tap {relay.tap_a.least:g} A × CT ratio {relay.ct_ratio:g})."
        )
    elif chain.limit is Limit.TIME:
        then = "then " if chain.waits else ""
        yield f"{relay.id} cannot {then}operate within {duties.max_s[chain.duty]:g} s {at}, the longest time allowed."
    else:
        slow = "that slow" if chain.duty < 0 else f"as slow as the least time allowed, {case.least_primary_s:g} s {at}"
        yield f"{relay.id} cannot be {slow}: its time multiplier ends at {relay.tms.greatest:g}."
