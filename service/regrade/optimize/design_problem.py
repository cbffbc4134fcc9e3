"""Restates a study as a coordination problem."""

import numpy as np

from regrade.kernel import Flags, Floats, Ints
from regrade.optimize.problem import Duties, Problem, Units, Waits
from regrade.protection.curves import CURVE, INSTANT_A, INSTANT_S, LIMIT, OFF, PICKUP_A, TMS
from regrade.protection.pickups import choose_pickups
from regrade.protection.roles import Check
from regrade.protection.rules import ADIABATIC_S
from regrade.protection.scheme import Scheme
from regrade.protection.study import Study

_INNER_SHARES = np.array([0.25, 0.5, 0.75])

Points = tuple[Ints, Floats]
"""Faults, each as a span and a share of it."""


def units_for(scheme: Scheme, study: Study, present: Floats, fixed: Flags) -> Units:
    """Every element's choices under the pickup rules. The elements of a `fixed` device stay as in `present`."""
    pickups = choose_pickups(scheme, study)
    origin = study.origin.repeat(4)
    held = fixed.repeat(4) | ~scheme.has_element[study.origin].ravel()
    stays = np.where(fixed.repeat(4)[:, None], present, OFF)

    ladder_a, curves = pickups.options_a.reshape(len(origin), -1), scheme.curve_choices[origin]
    ladder_a[held], curves[held] = stays[held, PICKUP_A, None], -1
    curves[held, 0] = stays[held, CURVE]
    distinct = np.ones(ladder_a.shape, dtype=bool)
    distinct[:, 1:] = ladder_a[:, 1:] > ladder_a[:, :-1]
    unit, rung, choice = np.nonzero(distinct[:, :, None] & (curves >= 0)[:, None, :])

    return Units(
        owner=np.arange(len(origin)) // 4,
        option_start=np.searchsorted(unit, np.arange(len(origin) + 1)),
        option_curve=curves[unit, choice],
        option_pickup_a=ladder_a[unit, rung, None].repeat(2, axis=1),
        tms=np.where(held[:, None], stays[:, TMS, None] * [1, 1, 0], scheme.tms_steps[origin]),
        tms_start=np.zeros(len(origin) + 1, dtype=np.int64),
        tms_values=np.empty(0),
        instant_a=np.where(held, stays[:, INSTANT_A], pickups.instant_a.ravel()),
        instant_s=np.where(held, stays[:, INSTANT_S], scheme.instant_s[origin]),
        curve_limit=np.where(held, stays[:, LIMIT], scheme.curve_limit[origin]),
    )


def open_to_choice(study: Study, fixed: Flags) -> Flags:
    """The spans that ask for a time that some choice of settings can change."""
    check, settled = study.spans.check, np.append(fixed, True)[study.spans.device].all(axis=1)
    return np.asarray((check != Check.COVER) & (check != Check.SAVE) & ~settled)


def first_points(study: Study, instant_a: Floats, fixed: Flags) -> Points:
    """Each span's ends, a few faults between, and the one just short of the primary's instantaneous stage."""
    spans = study.spans
    timed = np.flatnonzero(open_to_choice(study, fixed))
    long = timed[(spans.current_a[timed, 0] != spans.current_a[timed, 1]).any(axis=(1, 2))]
    graded = long[spans.check[long] >= Check.BACKUP]

    weak_a, strong_a = spans.current_a[long, 0, 0], spans.current_a[long, 1, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        jump = np.log(instant_a.reshape(-1, 4)[spans.device[long, 0]] / weak_a) / np.log(strong_a / weak_a)
    crossing, element = np.nonzero((jump > 0) & (jump < 1))
    just_under = jump[crossing, element] - 1e-9 * np.sign(strong_a - weak_a)[crossing, element]

    span = np.concatenate([timed, long, graded.repeat(len(_INNER_SHARES)), long[crossing]])
    share = np.concatenate([np.zeros(len(timed)), np.ones(len(long)), np.tile(_INNER_SHARES, len(graded)), just_under])
    return span, share


def clearing_weights(study: Study) -> Floats:
    """Each span's weight in the objective: the sum over devices of their mean time at the ends of their spans."""
    spans = study.spans
    counted = (spans.check == Check.CLEAR) & spans.whole
    count = np.bincount(spans.device[counted, 0], minlength=len(study.origin))
    return np.asarray(counted / np.maximum(count[spans.device[:, 0]], 1))


def problem_for(scheme: Scheme, study: Study, units: Units, points: Points) -> Problem:
    rules, spans = scheme.rules, study.spans
    span, share = points
    seen_a = spans.currents_at(span, share)
    element = np.column_stack([2 * seen_a[:, 0, ::2].argmax(axis=1), 2 * seen_a[:, 0, 1::2].argmax(axis=1) + 1])
    unit = 4 * spans.device[span, :1] + element
    current_a = np.take_along_axis(seen_a[:, 0], element, axis=1)

    # No choice of settings helps with a fault below every pickup on offer; the audit will report it.
    lowest_a = np.minimum(units.option_pickup_a[units.option_start[:-1], 0], units.instant_a)
    reachable = (current_a > lowest_a[unit]).any(axis=1)
    span, share, seen_a, unit, current_a = (each[reachable] for each in (span, share, seen_a, unit, current_a))

    check = spans.check[span]
    with np.errstate(divide="ignore"):
        heating_s = spans.withstand_a2s[span] / seen_a[:, 0, ::2].max(axis=1) ** 2
    heating_s = np.where(heating_s < ADIABATIC_S, heating_s - rules.breaker_time_s, np.inf)
    ends = np.bincount(span[(share == 0) | (share == 1)], minlength=len(spans.check))
    weight = clearing_weights(study)[span] * ((share == 0) | (share == 1)) / np.maximum(ends[span], 1)
    max_s = np.where(check == Check.CLEAR, rules.max_clearing_s, heating_s)
    duties = Duties(unit, current_a, weight, np.zeros(len(span)), max_s)

    duty, other = np.nonzero((seen_a[:, 1] > 0) & (check >= Check.BACKUP)[:, None])
    devices = spans.device[span[duty]]
    _, pair = np.unique(devices[:, 0] * len(study.origin) + devices[:, 1], return_inverse=True)
    factor, margin_s = spans.grading[span[duty]].T.copy()
    waits = Waits(duty, 4 * devices[:, 1] + other, seen_a[duty, 1, other], factor, margin_s, pair)
    return Problem(scheme.curves, units, duties, waits, float(rules.max_clearing_s))
