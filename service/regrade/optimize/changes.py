"""Nearly the best settings, with as few devices changed as possible."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from regrade.kernel import Flags, Floats, Ints
from regrade.optimize.arrange import arrange
from regrade.optimize.layout import SETTLED, SLACK_S, STALE, Records, Snapshot, Work, slot_span, unit_span
from regrade.optimize.problem import Problem
from regrade.optimize.relaxed import broken_pairs
from regrade.optimize.search import search
from regrade.optimize.settle import BOUND, CHOOSE, settle, settle_all
from regrade.optimize.solution import GAP, Solution, Status, read_elements, total_time_s, wait_times_s
from regrade.optimize.trials import Trials, total_s, totals_s
from regrade.protection.curves import element_times_s

_SMALL = 12  # A component with more owners than this in question gets only the greedy pass.
_AS_BEST = -1  # The option of a unit that still has its row of `best`.
_KEEP, _CHANGE, _EITHER = range(3)


def fewest_changes(
    problem: Problem, best: Solution, present: Floats, may_keep: Flags, tolerance: float, *, search_nodes: int = 40
) -> Solution:
    """Keep as many owners at `present` as possible, with each component within 1 + `tolerance` of `best`.

    Whatever `best` satisfies still holds, and what it misses is missed by no more.
    """
    work = arrange(problem, np.ascontiguousarray(present, dtype=float))
    units, owner = work.units, problem.units.owner[work.units["source"]]
    best_s = element_times_s(
        problem.curves,
        best.elements,
        units["source"][work.slots["unit"]].astype(np.int64),
        work.slots["current_a"].copy(),
    )
    doubtful = _ask_no_more_than(best, best_s, problem, work)
    budgets_s = totals_s(work) * (1 + tolerance) + SLACK_S
    end_option = units["end_option"].copy()
    _allow(units, np.where(may_keep[owner], _KEEP, _CHANGE), end_option)
    work.slots["time_s"] = 0.0
    settle_all(work, BOUND + CHOOSE)
    differs = (best.elements != present).any(axis=1)[units["source"]]
    for component in np.flatnonzero((work.components["failed"] != SETTLED) | (totals_s(work) > budgets_s)).tolist():
        span = unit_span(work, component)
        keeper = _Keeper(work, component, owner[span], end_option[span], budgets_s[component])
        keeper.minimise(may_keep, differs[span], best_s[slot_span(work, component)], search_nodes)
    as_best = units["source"][units["option"] == _AS_BEST]
    elements = read_elements(work)
    elements[as_best] = best.elements[as_best]
    changed = np.zeros(len(may_keep), np.bool_)
    changed[problem.units.owner[(elements != present).any(axis=1)]] = True
    total = total_time_s(problem, work, elements)
    slower = best.status == Status.OPTIMAL and total > best.total_time_s * (1 + GAP)
    return replace(
        best, status=Status.FEASIBLE if slower else best.status, elements=elements, total_time_s=total,
        given_up_pairs=broken_pairs(problem, elements, doubtful), changed=changed,
    )  # fmt: skip


def _ask_no_more_than(best: Solution, best_s: Floats, problem: Problem, work: Work) -> Ints:
    """Ease what `best` misses to what it reaches, and load its times. Returns the waits of the pairs it gave up."""
    slots, waits = work.slots, work.waits
    duty_s = np.minimum(best_s, np.where(slots["partner"] >= 0, best_s[slots["partner"]], np.inf))
    slots["time_s"], slots["max_s"] = best_s, np.maximum(slots["max_s"], duty_s)
    slots["weight"][np.isinf(duty_s)] = 0.0
    if best.status in (Status.OPTIMAL, Status.FEASIBLE):
        return np.empty(0, np.int64)
    least = np.flatnonzero(waits["source"] < 0)
    waits["margin_s"][least] = np.minimum(waits["margin_s"][least], duty_s[waits["slot"][least]])
    records = np.flatnonzero(np.isin(waits["pair"], best.given_up_pairs))
    doubtful = waits["source"][records].astype(np.int64)
    times_s, required_s = wait_times_s(problem, best.elements, doubtful)
    short = times_s < required_s
    waits["share"][records[short]] = times_s[short] / required_s[short]
    return doubtful


def _allow(units: Records, verdicts: Ints, end_option: Ints) -> None:
    units["first_option"] = units["present"] + (verdicts == _CHANGE)
    units["end_option"] = np.where(verdicts == _KEEP, units["present"] + 1, end_option)
    units["low_a"], units["high_a"], units["visited_at"] = 0.0, np.inf, STALE


class _Keeper:
    """Finds the owners to keep in one component, where keeping all of them has failed."""

    def __init__(self, work: Work, component: int, owner: Ints, end_option: Ints, budget_s: float) -> None:
        self.work, self.component, self.end_option, self.budget_s = work, component, end_option, budget_s
        self.units = work.units[unit_span(work, component)]
        self.times_s = work.slots["time_s"][slot_span(work, component)]
        self.owners, self.owner = np.unique(owner, return_inverse=True)

    def minimise(self, may_keep: Flags, differs: Flags, best_s: Floats, nodes: int) -> None:
        """Best first over the number of changes. Leaves the component holding the answer."""
        verdicts = np.where(may_keep[self.owners], _EITHER, _CHANGE)
        option = self.work.options[self.units["present"] + 1]
        free = (option["tms_low"] < option["tms_high"]) | (option["low_a"] < option["high_a"])
        free |= differs | (self.end_option > self.units["present"] + 2)
        verdicts[(verdicts == _EITHER) & ~self._any(free)] = _KEEP  # Fuses and held relays have nowhere else to go.
        if self._narrow(verdicts) and self._keep_the_rest(verdicts, 0):
            return
        fewest = self._greedy(verdicts, best_s)
        answer, ticket = Snapshot(self.work, self.component), itertools.count()
        queue = [(int((verdicts == _CHANGE).sum()), next(ticket), verdicts)]
        for _ in range(nodes if (verdicts == _EITHER).sum() <= _SMALL else 0):
            if not queue or queue[0][0] >= fewest:
                break
            verdicts = heapq.heappop(queue)[2]
            if not self._narrow(verdicts) or (changes := int((verdicts == _CHANGE).sum())) >= fewest:
                continue
            if self._keep_the_rest(verdicts, nodes // 8):
                fewest, answer = changes, Snapshot(self.work, self.component)
                continue
            for owner in np.flatnonzero(verdicts == _EITHER):  # One more must change: the first such is this one.
                verdicts[owner] = _CHANGE
                heapq.heappush(queue, (changes + 1, next(ticket), verdicts.copy()))
                verdicts[owner] = _KEEP
        answer.restore()

    def _any(self, of_units: Flags) -> Flags:
        return np.bincount(self.owner[of_units], minlength=len(self.owners)) > 0

    def _bound_holds(self, verdicts: Ints) -> bool:
        _allow(self.units, verdicts[self.owner], self.end_option)
        settled = settle(self.work, self.component, BOUND) == SETTLED
        return settled and total_s(self.work, self.component) <= self.budget_s

    def _narrow(self, verdicts: Ints) -> bool:
        """Mark the owners that cannot stay, whatever the others do. False if the verdicts lead nowhere."""
        self.times_s[:] = 0.0
        if not self._bound_holds(verdicts):
            return False
        verdicts[self._any(self.units["first_viable"] > self.units["present"])] = _CHANGE
        return True

    def _keep_the_rest(self, verdicts: Ints, nodes: int) -> bool:
        if not self._bound_holds(np.where(verdicts == _EITHER, _KEEP, verdicts)):
            return False
        return search(self.work, self.component, nodes, self.budget_s).total_s <= self.budget_s

    def _greedy(self, verdicts: Ints, best_s: Floats) -> int:
        """From `best`, put back one owner after another, primaries first. Returns how many stay changed."""
        units, clock = self.units, self.work.components["clock"]
        _allow(units, np.full(len(units), _CHANGE), self.end_option)
        units["regret"], units["option"] = 0.0, _AS_BEST
        clock[self.component] += 1
        units["changed_at"], units["visited_at"], self.times_s[:] = 0, clock[self.component], best_s
        trials, changes = Trials(self.work, self.component), len(verdicts)
        spare_s = self.budget_s - total_s(self.work, self.component)
        members: dict[int, list[int]] = {}
        for index in np.flatnonzero(verdicts[self.owner] != _CHANGE).tolist():
            members.setdefault(self.owner[index], []).append(index)
        present, first, end, visited_at = (
            units[key] for key in ("present", "first_option", "end_option", "visited_at")
        )
        for own in members.values():
            for index in own:
                first[index], end[index], visited_at[index] = present[index], present[index] + 1, STALE
            growth_s = trials.growth_s() if settle(self.work, self.component, CHOOSE) == SETTLED else np.inf
            if trials.finish(keep=bool(growth_s <= spare_s)):
                spare_s, changes = spare_s - growth_s, changes - 1
        return changes
