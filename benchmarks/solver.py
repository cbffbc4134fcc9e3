"""Times the exact solver on generated problems of the daemon's kind: `python -m benchmarks.solver`."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from regrade.cli.output import print_table
from regrade.optimize.exact import fewest_changes, solve_relaxed
from regrade.protection.curves import TMS
from tests.support.coordination import substations


def median_ms(work: Callable[[], object], runs: int) -> str:
    times_s = []
    for _ in range(runs):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return f"{statistics.median(times_s) * 1e3:.2f}"


def main() -> None:
    rows = []
    for count, runs in (3, 101), (84, 7):
        problem, tight = substations(count).problem(), substations(count, max_s=0.4).problem()
        best, owners = solve_relaxed(problem), problem.units.owner.max() + 1
        stale = best.elements.copy()
        stale[np.random.default_rng(0).random(len(stale)) < 0.1, TMS] *= 0.7
        keep = partial(fewest_changes, problem, best, may_keep=np.ones(owners, bool), tolerance=0.1)
        given_up = len(solve_relaxed(tight).given_up_pairs)
        rows += [
            (len(stale), len(problem.waits.unit), name, median_ms(work, runs))
            for name, work in {
                f"solve_relaxed, {len(best.given_up_pairs)} pairs given up": partial(solve_relaxed, problem),
                f"solve_relaxed, {given_up} pairs given up": partial(solve_relaxed, tight),
                "fewest_changes, all kept": partial(keep, best.elements),
                f"fewest_changes, {keep(stale).changed.sum()} changed": partial(keep, stale),
            }.items()
        ]
    print_table("Exact solver", ("Units", "Waits", "Work", "Median, ms"), rows)


if __name__ == "__main__":
    main()
