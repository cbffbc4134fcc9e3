"""Mend settings that came from anywhere with the exact solver."""

import numpy as np

from regrade.kernel import Floats
from regrade.optimize.exact import solve
from regrade.optimize.problem import Problem
from regrade.optimize.solution import Solution, Status
from regrade.protection.curves import CURVE, PICKUP_A


def repair(problem: Problem, elements: Floats) -> Solution:
    """The fastest time multipliers that break nothing at these curves and pickups; unknown if there are none.

    Other pickups may be faster, or may work where these do not, so this proves nothing about the problem.
    """
    mended = solve(_pinned(problem, elements))
    solved = mended.status in (Status.OPTIMAL, Status.FEASIBLE)
    return Solution(Status.FEASIBLE if solved else Status.UNKNOWN, mended.elements, mended.total_time_s, 0.0)


def with_bound(problem: Problem, found: Solution) -> Solution:
    """Adds what the exact solver can prove: a lower bound, or the reason why nothing was found."""
    if found.status is Status.OPTIMAL:
        return found
    exact = solve(problem, search_nodes=0) if found.status is Status.FEASIBLE else solve(problem)
    if found.status is not Status.FEASIBLE and exact.status is Status.INFEASIBLE:
        return exact
    status = Status.FEASIBLE if found.status is Status.FEASIBLE else Status.UNKNOWN
    bound_s = max(exact.lower_bound_s, found.lower_bound_s)
    return Solution(status, found.elements, found.total_time_s, min(bound_s, found.total_time_s))


def _pinned(problem: Problem, elements: Floats) -> Problem:
    """Each unit keeps its curve, and the settable pickup that is nearest to the one given."""
    units, count = problem.units, len(elements)
    unit = np.repeat(np.arange(count), np.diff(units.option_start))
    wanted_a = elements[unit, PICKUP_A]
    nearest_a = np.clip(wanted_a, *units.option_pickup_a.T)
    distance_a = np.abs(np.subtract(nearest_a, wanted_a, where=nearest_a != wanted_a, out=np.zeros(len(unit))))
    chosen = np.lexsort((distance_a, units.option_curve != elements[unit, CURVE], unit))[units.option_start[:-1]]
    pinned = units._replace(
        option_start=np.arange(count + 1),
        option_curve=units.option_curve[chosen],
        option_pickup_a=nearest_a[chosen].repeat(2).reshape(-1, 2),
    )
    return problem._replace(units=pinned)
