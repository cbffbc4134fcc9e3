"""Times the exact solver against HiGHS, and AFDBA at its published size: `python -m benchmarks.methods`."""

import time
from dataclasses import replace

from regrade.cli.options import timed
from regrade.cli.output import print_table
from regrade.formats.case import read_case
from regrade.formats.shipped import shipped
from regrade.optimize.cases import case_problem
from regrade.optimize.exact import solve
from regrade.optimize.highs import solve_highs
from regrade.optimize.population import METHODS, search
from regrade.optimize.repair import repair
from regrade.optimize.solution import Solution
from regrade.protection.case import Case

TIME_LIMIT_S = 30.0


def row(name: str, method: str, solution: Solution, time_s: float, ratio: str = "") -> tuple[str, ...]:
    return name, method, solution.status, f"{solution.total_time_s:.4f}", f"{time_s * 1e3:,.2f}", ratio


def race(name: str, case: Case) -> list[tuple[str, ...]]:
    exact, exact_s = timed(lambda: solve(case_problem(case)), 201)
    start_s = time.perf_counter()
    highs = solve_highs(case_problem(case), TIME_LIMIT_S)
    highs_s = time.perf_counter() - start_s
    return [row(name, "exact", exact, exact_s), row(name, "highs", highs, highs_s, f"{highs_s / exact_s:,.0f}")]


def main() -> None:
    bus8, stepped, radial5 = (read_case(shipped(f"cases/{name}.json")) for name in ("bus8", "bus8_stepped", "radial5"))
    solve_highs(case_problem(radial5))  # Imports SciPy.
    coarse = tuple(replace(relay, tap_a=replace(relay.tap_a, step=0.1)) for relay in stepped.relays)
    rows = race("bus8_stepped, taps by 0.1 A", replace(stepped, relays=coarse)) + race("bus8_stepped", stepped)
    problem = case_problem(bus8)
    fuzzy = timed(lambda: repair(problem, search(problem, METHODS["afdba"], 0, 150, 1000).elements), 5)
    rows.append(row("bus8", "afdba, 150 × 1,000, repaired", *fuzzy))
    print_table("Methods", ("Case", "Method", "Status", "Total, s", "Time, ms", "× exact"), rows)


if __name__ == "__main__":
    main()
