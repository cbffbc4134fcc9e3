"""The exact solver: the fastest settings that satisfy every wait and time limit, with a proof where there is one."""

import math

import numpy as np

from regrade.optimize.arrange import arrange
from regrade.optimize.chains import explain
from regrade.optimize.changes import fewest_changes
from regrade.optimize.layout import RESTLESS, unit_span
from regrade.optimize.problem import Problem
from regrade.optimize.relaxed import solve_relaxed
from regrade.optimize.search import search
from regrade.optimize.settle import BOUND, settle_all
from regrade.optimize.solution import GAP, Chain, Limit, Solution, Status, read_elements, total_time_s
from regrade.optimize.trials import totals_s

__all__ = ["SEARCH_NODES", "Chain", "Limit", "Solution", "Status", "fewest_changes", "solve", "solve_relaxed"]

SEARCH_NODES = 5000


def solve(problem: Problem, *, search_nodes: int = SEARCH_NODES) -> Solution:
    """Minimise Σ weight × time. Each independent component may use `search_nodes` to close its gap."""
    work = arrange(problem)
    settle_all(work, BOUND)
    failed = work.components["failed"].copy()
    if (failed >= 0).any():
        chain = explain(work, int(failed[failed >= 0][0]))
        return Solution(Status.INFEASIBLE, read_elements(work), math.inf, math.inf, chain)
    bounds_s, solved, proven = totals_s(work), not (failed == RESTLESS).any(), True
    for component in np.flatnonzero(failed != RESTLESS).tolist():
        if work.units["regret"][unit_span(work, component)].any():
            found = search(work, component, search_nodes)
            if found.bound_s == math.inf:
                return Solution(Status.INFEASIBLE, read_elements(work), math.inf, math.inf, found.chain)
            bounds_s[component] = found.bound_s
            solved &= found.total_s < math.inf
            proven &= found.bound_s >= found.total_s * (1 - GAP)
    elements, bound_s = read_elements(work), float(bounds_s.sum())
    if not solved:
        return Solution(Status.UNKNOWN, elements, math.inf, bound_s)
    total_s = total_time_s(problem, work, elements)
    return Solution(Status.OPTIMAL if proven else Status.FEASIBLE, elements, total_s, min(bound_s, total_s))
