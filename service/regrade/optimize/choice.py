"""One unit's fastest setting, given the times that it must wait for. Arguments typed Any are single records."""

import math
from typing import Any

import numpy as np

from regrade.kernel import Floats, kernel
from regrade.optimize.layout import SLACK_S, Records

_ROUNDING = 1.0 + 1e-11
_BISECTIONS = 46
# How bad each way of failing is. They rank the settings of a unit that has no good one.
_TOO_SLOW_ANYWAY, _BLIND = 1e4, 1e8
# Unweighted duties break ties, since a backup may be waiting for them.
_TIE_WEIGHT = 1e-6


@kernel
def _base_s(option: Any, pickup_power: float, current_a: float, power: float) -> float:
    """k / (M^α − 1) + c = k·P / (I^α − P) + c, with P = pickup^α. For a table, `power` is the time itself."""
    if option.tabulated:
        return power
    power = current_a if option.alpha == 1.0 else current_a * current_a if option.alpha == 2.0 else power
    power = min(power, pickup_power * option.limit_power)
    return option.k_s * pickup_power / (power - pickup_power) + option.c_s if power > pickup_power else math.inf


@kernel
def _least_tms(unit: Any, option: Any, waits: Records, pickup_power: float, tms: float) -> tuple[float, int]:
    """The least multiplier from `tms` up that satisfies every wait, and the wait that decides it."""
    cause = -1
    for number in range(unit.first_wait, unit.end_wait):
        wait = waits[number]
        if wait.current_a > option.instant_a and option.instant_s < wait.required_s - SLACK_S:
            return math.inf, number
        base_s = _base_s(option, pickup_power, wait.current_a, wait.power)
        if tms * base_s < wait.required_s:
            tms, cause = wait.required_s / base_s, number
    return tms, cause


@kernel
def settable(option: Any, values: Floats, tms: float, steps_back: int) -> float:
    """The relay's first step at or above `tms`, or one before that; kept within its range."""
    if option.end_value > option.first_value:
        low, high = option.first_value, option.end_value - 1
        while low < high:
            middle = (low + high) >> 1
            if values[middle] * _ROUNDING < tms:
                low = middle + 1
            else:
                high = middle
        tms = values[max(low - steps_back, option.first_value)]
    elif option.tms_step > 0.0:
        steps = np.ceil((tms - option.tms_low) / option.tms_step - 1e-9) - steps_back
        tms = np.rint((option.tms_low + steps * option.tms_step) * 1e12) / 1e12
    return float(min(max(tms, option.tms_low), option.tms_high))


@kernel
def _time_s(option: Any, slot: Any, pickup_power: float, tms: float) -> float:
    time_s = tms * _base_s(option, pickup_power, slot.current_a, slot.power)
    return min(time_s, option.instant_s) if slot.current_a > option.instant_a else time_s


@kernel
def consider(
    unit: Any, number: int, option: Any, waits: Records, slots: Records, values: Floats, pickup_a: float, power: float
) -> None:
    """Take this option and pickup if it is the best so far or, while none is viable, the nearest miss."""
    needed, cause = _least_tms(unit, option, waits, power, option.tms_low)
    tms = settable(option, values, needed, 0)
    miss = 2.0 - option.tms_high / needed if needed > option.tms_high * _ROUNDING else 0.0
    cost, missed_slot, worst = 0.0, -1, 0.0
    for index in range(unit.first_slot, unit.end_slot):
        slot = slots[index]
        slot.trial_s = time_s = _time_s(option, slot, power, tms)
        if slot.partner >= 0:
            time_s = min(time_s, slots[slot.partner].time_s)
        if time_s > slot.max_s + SLACK_S:
            badness = 2.0 - slot.max_s / time_s
            if _time_s(option, slot, power, option.tms_low) > slot.max_s + SLACK_S:
                badness *= _BLIND if time_s == math.inf else _TOO_SLOW_ANYWAY
            miss += badness
            if badness > worst:
                worst, missed_slot = badness, index
        cost += (slot.weight + slot.urgency + _TIE_WEIGHT * slot.watched) * min(time_s, 1e6)
    better = miss < unit.miss or (miss == 0.0 and cost < unit.cost * (1.0 - 1e-13))
    if better:
        unit.option, unit.pickup_a, unit.tms, unit.cause = number, pickup_a, tms, cause
        unit.cost, unit.miss, unit.missed_slot, unit.hopeless = cost, miss, missed_slot, worst >= _TOO_SLOW_ANYWAY
    if miss == 0.0:
        unit.first_viable = min(unit.first_viable, number)
    for index in range(unit.first_slot, unit.end_slot):
        slot = slots[index]
        if better:
            slot.chosen_s = slot.trial_s
        if miss == 0.0:
            slot.least_s = min(slot.least_s, slot.trial_s)


@kernel
def best_pickup(
    unit: Any, option: Any, waits: Records, slots: Records, aim: int, low: float, high: float, least: float, most: float
) -> tuple[float, float]:
    """The pickup^α from `low` to `high`, and the TMS from `least` to `most`, that are fastest at slot `aim`.

    Every formula curve is log-convex in log M. So, holding the time at the current that decides the TMS, a higher
    pickup is faster at all greater currents and slower at all smaller ones. That tells a bisection which way to go.
    """
    best, best_tms, best_s, power, tms = -1.0, least, math.inf, low, least
    for step in range(_BISECTIONS):
        power = low if step == 0 else high if step == 1 else 0.5 * (low + high)
        tms, cause = _least_tms(unit, option, waits, power, least)
        deciding_a = waits[cause].current_a if cause >= 0 else math.inf
        viable, upward, aim_s = tms <= most, tms > most, math.inf
        for index in range(unit.first_slot, unit.end_slot):
            slot = slots[index]
            if viable:
                time_s = _time_s(option, slot, power, tms)
                aim_s = time_s if index == aim else aim_s
                faster_above = deciding_a < slot.current_a and time_s < math.inf
                if slot.partner >= 0:
                    time_s = min(time_s, slots[slot.partner].time_s)
                viable = time_s <= slot.max_s + 0.5 * SLACK_S
                if index == aim or not viable:
                    upward = faster_above
        if viable and (best < 0.0 or aim_s < best_s or (aim_s == best_s and power < best)):
            best, best_tms, best_s = power, tms, aim_s
        if (step == 0 and not upward) or (step == 1 and upward):
            break
        if upward:
            low = power
        else:
            high = power
    return (best, best_tms) if best >= 0.0 else (power, tms)
