"""What a solver returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from regrade.kernel import Flags, Floats, Ints
from regrade.optimize.layout import Work
from regrade.optimize.problem import Problem
from regrade.optimize.trials import totals_s
from regrade.protection.curves import CURVE, INSTANT_A, INSTANT_S, LIMIT, PICKUP_A, TMS, element_times_s

GAP = 1e-7
"""A total within this fraction of its lower bound is optimal."""


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"
    """The search ended with neither settings nor a proof that there are none."""


class Limit(StrEnum):
    TMS = "tms"
    """The unit would need more than its greatest time multiplier."""
    INSTANT = "instant"
    """Its instantaneous stage operates too soon."""
    TIME = "time"
    """It would miss the duty's `max_s`."""
    PICKUP = "pickup"
    """It does not pick up for the duty."""


@dataclass(frozen=True, slots=True)
class Chain:
    """Why there is no solution: each wait slows the primary of the next, until `unit` meets its limit."""

    waits: tuple[int, ...]
    duty_times_s: tuple[float, ...]
    """The time that each wait's duty had been pushed to."""
    loop: bool
    """The first wait's primary is itself a backup in the chain."""
    unit: int
    limit: Limit
    duty: int
    """The duty whose limit is missed, or -1."""
    searched: bool = False
    """This chain stops the most promising options; a search has ruled out the others."""


@dataclass(frozen=True, slots=True)
class Solution:
    status: Status
    elements: Floats
    """[units, 6], as in `protection.curves`. From `solve`, they mean nothing if infeasible or unknown."""
    total_time_s: float
    lower_bound_s: float
    chain: Chain | None = None
    given_up_pairs: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The pairs that have a wait which does not hold, ascending."""
    changed: Flags = field(default_factory=lambda: np.empty(0, np.bool_))
    """From `fewest_changes`: the owners whose settings differ from the present ones."""


def read_elements(work: Work) -> Floats:
    """Each unit's choice, in the problem's order."""
    units = work.units
    elements, source, option = np.empty((len(units), 6)), units["source"], units["option"]
    elements[source, PICKUP_A], elements[source, TMS] = units["pickup_a"], units["tms"]
    for column, name in (CURVE, "curve"), (INSTANT_A, "instant_a"), (INSTANT_S, "instant_s"), (LIMIT, "limit"):
        elements[source, column] = work.options[name][option]
    return elements


def duty_times_s(problem: Problem, elements: Floats, duties: Ints) -> Floats:
    unit, current_a = problem.duties.unit[duties], problem.duties.current_a[duties]
    times_s = element_times_s(problem.curves, elements, unit[:, 0].copy(), current_a[:, 0].copy())
    two = np.flatnonzero(unit[:, 1] >= 0)
    times_s[two] = np.minimum(times_s[two], element_times_s(problem.curves, elements, unit[two, 1], current_a[two, 1]))
    return times_s


def total_time_s(problem: Problem, work: Work, elements: Floats) -> float:
    """Σ weight × time over the duties that are picked up, once `work` has settled on `elements`."""
    if not work.components["inflated"].any():
        return float(totals_s(work).sum())
    duties = np.flatnonzero(problem.duties.weight)
    times_s = duty_times_s(problem, elements, duties)
    return float((problem.duties.weight[duties] * times_s)[np.isfinite(times_s)].sum())


def wait_times_s(problem: Problem, elements: Floats, which: Ints) -> tuple[Floats, Floats]:
    """How long these waits' units take, and how long they should."""
    waits = problem.waits
    duty_s = np.minimum(duty_times_s(problem, elements, waits.duty[which]), problem.patience_s)
    required_s = waits.factor[which] * np.where(waits.factor[which] > 0, duty_s, 0.0) + waits.margin_s[which]
    return element_times_s(problem.curves, elements, waits.unit[which], waits.current_a[which]), required_s
