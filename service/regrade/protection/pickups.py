"""The pickup rules: which pickups each element may take, and where its instantaneous stage stands."""

from typing import NamedTuple

import numpy as np

from regrade.kernel import Flags, Floats
from regrade.protection.roles import Check
from regrade.protection.rules import PickupRule, Rules
from regrade.protection.scheme import Scheme
from regrade.protection.study import Study

# The pickups offered to the solver, as multiples of the most sensitive that the rule allows.
_LADDER = np.array([1.0, 1.3, 1.7, 2.3, 3.2])
# Reach as a backup may take a pickup below the rule's load factor, but no closer than this to tripping on load.
_LOAD_HEADROOM = 1.15
# Mismatched CTs spill about this share of a heavy phase current into the earth element.
_SPILL = 0.1
_ON_STEP = 1e-9


class Currents(NamedTuple):
    """[devices, 4] each, in amperes."""

    load: Floats
    least_own: Floats
    """The least fault in its own zone that the element is relied on for; infinite if none."""
    least_backed_up: Floats
    greatest_own: Floats
    greatest_beyond: Floats
    """The greatest fault that another device should clear."""


class Pickups(NamedTuple):
    options_a: Floats
    """[devices, 4, n], ascending and on the relay's steps; a value may repeat."""
    instant_a: Floats
    """[devices, 4]; infinite where the stage is off."""


def choose_pickups(scheme: Scheme, study: Study) -> Pickups:
    rules, seen = scheme.rules, _currents(scheme, study)
    steps_a = scheme.pickup_steps_a[study.origin]
    low_a, high_a = np.empty_like(seen.load), np.empty_like(seen.load)
    rating_a = np.nan_to_num(scheme.rating_a[study.origin, None], posinf=0.0)
    low_a[:, ::2], high_a[:, ::2] = phase_window_a(rules, rating_a, *(each[:, ::2] for each in seen[:3]))
    low_a[:, 1::2], high_a[:, 1::2] = earth_window_a(rules, low_a[:, ::2], *(each[:, 1::2] for each in seen[1:3]))

    # Rounding may take a pickup out of its window, but never under the load.
    floor_a = _on_steps(rules.least_load_factor * seen.load * (1 + _ON_STEP), steps_a, up=True)
    high_a = np.maximum(_on_steps(high_a, steps_a, up=False), floor_a)
    ladder_a = _on_steps(low_a[..., None] * _LADDER, steps_a[:, :, None], up=True)
    options_a = np.minimum(ladder_a, high_a[..., None])
    return Pickups(options_a, _instantaneous_a(scheme, study, seen, options_a[..., 0]))


def phase_window_a(
    rules: Rules, rating_a: Floats, load_a: Floats, own_a: Floats, backed_up_a: Floats
) -> tuple[Floats, Floats]:
    floor_a = rules.least_load_factor * load_a
    # Under `utility` a pickup also clears the load in the other direction, which a ring can reverse at any time.
    wanted_a = np.maximum(rules.load_factor * load_a.max(axis=-1, keepdims=True), rules.least_phase_pickup_a)
    # Above its line's rating, a relay rides through whatever load the next switching brings.
    wanted_a = np.maximum(wanted_a, rules.least_load_factor * rating_a)
    reach_a = rules.reach_factor * backed_up_a
    if rules.pickup is PickupRule.REACH:
        return _one_value(np.maximum(np.minimum(rules.reach_factor * own_a, reach_a), floor_a), wanted_a)
    high_a = rules.fault_factor * own_a
    # Where load and fault are too close for both factors, each gives way in the same proportion.
    with np.errstate(invalid="ignore"):
        high_a = np.fmax(high_a, np.sqrt(rules.load_factor * load_a * high_a))
    high_a = np.maximum(np.minimum(high_a, reach_a), floor_a)
    return np.minimum(wanted_a, high_a), high_a


def earth_window_a(rules: Rules, phase_a: Floats, own_a: Floats, backed_up_a: Floats) -> tuple[Floats, Floats]:
    least_a = rules.least_earth_pickup_a
    wanted_a = np.maximum(_SPILL * phase_a, least_a)
    reach_a = rules.reach_factor * backed_up_a
    if rules.pickup is PickupRule.REACH:
        return _one_value(np.maximum(np.minimum(rules.reach_factor * own_a, reach_a), least_a), wanted_a)
    high_a = np.minimum(np.minimum(rules.earth_to_phase * phase_a, rules.fault_factor * own_a), reach_a)
    high_a = np.maximum(high_a, least_a)
    return np.minimum(wanted_a, high_a), high_a


def _one_value(pickup_a: Floats, idle_a: Floats) -> tuple[Floats, Floats]:
    pickup_a = np.where(np.isfinite(pickup_a), pickup_a, idle_a)
    return pickup_a, pickup_a


def _instantaneous_a(scheme: Scheme, study: Study, seen: Currents, pickup_a: Floats) -> Floats:
    rules = scheme.rules
    steps_a = scheme.instant_steps_a[study.origin, None]
    safe_a = np.maximum(rules.overreach_factor * seen.greatest_beyond, rules.inrush_factor * seen.load)
    if rules.pickup is PickupRule.REACH:
        wanted_a = rules.reach_factor * seen.greatest_own
        wanted_a[:, ::2] = rules.instant_rating_factor * scheme.rating_a[study.origin, None]
    else:
        # With no device beyond it, the stage would otherwise take over the whole curve.
        wanted_a = np.maximum(safe_a, rules.inrush_factor / rules.load_factor * pickup_a)
        wanted_a[:, 1::2] = np.maximum(wanted_a[:, 1::2], pickup_a[:, ::2])
    instant_a = _on_steps(wanted_a, steps_a, up=True)
    useful = (instant_a >= np.maximum(safe_a, wanted_a) * (1 - _ON_STEP)) & (instant_a < seen.greatest_own)
    return np.where(useful & (instant_a > pickup_a) & scheme.has_instant[study.origin, None], instant_a, np.inf)


def _on_steps(value_a: Floats, steps_a: Floats, *, up: bool) -> Floats:
    low_a, high_a, step_a = np.moveaxis(steps_a, -1, 0)
    count = (np.clip(value_a, low_a, high_a) - low_a) / step_a
    count = np.ceil(count - _ON_STEP / 2) if up else np.floor(count + _ON_STEP / 2)
    count = np.minimum(count, np.floor((high_a - low_a) / step_a + _ON_STEP))
    return np.asarray(np.round(low_a + count * step_a, 6))


def _currents(scheme: Scheme, study: Study) -> Currents:
    rules, spans, has_element = scheme.rules, study.spans, scheme.has_element[study.origin]

    def extreme(which: Flags, role: int, *, least: bool, floor_a: Floats | None = None) -> Floats:
        device = spans.device[which, role]
        seen_a = spans.current_a[which, :, role] * has_element[device, None]
        result_a = np.full(study.load_a.shape, np.inf if least else 0.0)
        if least:
            counts = _relied_on(rules, seen_a) & (seen_a >= (0.0 if floor_a is None else floor_a[device, None]))
            np.minimum.at(result_a, device, np.where(counts, seen_a, np.inf).min(axis=1))
        else:
            np.maximum.at(result_a, device, seen_a.max(axis=1))
        return result_a

    # A backup reaches as far as it safely can, even where some faults must stay beyond it.
    lowest_a = _LOAD_HEADROOM * rules.least_load_factor * study.load_a
    lowest_a[:, 1::2] = rules.least_earth_pickup_a
    own = spans.check == Check.CLEAR
    return Currents(
        study.load_a,
        extreme(own, 0, least=True),
        extreme(spans.check == Check.COVER, 1, least=True, floor_a=lowest_a / rules.reach_factor),
        extreme(own, 0, least=False),
        extreme(spans.check >= Check.BACKUP, 1, least=False),
    )


def _relied_on(rules: Rules, seen_a: Floats) -> Flags:
    """For each fault, the one element that must detect it: earth if it has enough residual current, else phase."""
    earth_a = seen_a[..., 1::2]
    by_earth = rules.fault_factor * earth_a.max(axis=-1) >= rules.least_earth_pickup_a
    by_earth |= earth_a.max(axis=-1) >= seen_a[..., ::2].max(axis=-1) / 2
    element = np.where(by_earth, 2 * earth_a.argmax(axis=-1) + 1, 2 * seen_a[..., ::2].argmax(axis=-1))
    return np.asarray((element[..., None] == np.arange(4)) & (seen_a > 0))
