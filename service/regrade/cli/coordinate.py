"""`regrade coordinate`: the fastest selective settings for a case."""

import argparse
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from regrade.cli.output import note, print_json, print_table, printable
from regrade.cli.process import compile_notice
from regrade.errors import InputError
from regrade.formats.case import read_case
from regrade.formats.shipped import shipped
from regrade.optimize.cases import case_problem, case_settings, describe
from regrade.optimize.exact import SEARCH_NODES, solve
from regrade.optimize.problem import Problem
from regrade.optimize.solution import Solution, Status
from regrade.protection.case import Case

Method = Callable[[Problem, argparse.Namespace], Solution]

METHODS: dict[str, Method] = {
    "exact": lambda problem, args: solve(problem, search_nodes=args.search_nodes),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help=f"a JSON file, or one of {', '.join(_shipped_cases())}")
    parser.add_argument("--method", choices=METHODS, default="exact", help="the solver (default: exact)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for methods that use chance; exact does not")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="report the median time of N runs")
    parser.add_argument(
        "--search-nodes",
        type=int,
        default=SEARCH_NODES,
        metavar="N",
        help="how far exact may search for a proof (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> int:
    for flag, value, least in ("--repeat", args.repeat, 1), ("--search-nodes", args.search_nodes, 0):
        if value < least:
            raise InputError(f"{flag} must be at least {least}, not {value}")
    case, method = read_case(_find(args.case)), METHODS[args.method]
    problem = case_problem(case)
    with compile_notice(note):  # A short untimed run loads the kernels.
        method(problem, argparse.Namespace(**vars(args) | {"search_nodes": 0}))
    solution, compute_s = _timed(method, case, args)
    solved = solution.status in (Status.OPTIMAL, Status.FEASIBLE)
    settings = case_settings(case, solution.elements) if solved else {}
    reasons = list(describe(case, problem, solution.chain)) if solution.chain else []
    if args.json:
        print_json(
            {
                "status": solution.status,
                "total_time_s": solution.total_time_s,
                "lower_bound_s": solution.lower_bound_s,
                "settings": {relay: asdict(setting) for relay, setting in settings.items()},
                "chain": reasons,
                "compute_s": compute_s,
            }
        )
    else:
        rows = [(name, s.curve, f"{s.tap_a:.4f}", f"{s.pickup_a:.1f}", f"{s.tms:.4f}") for name, s in settings.items()]
        if solved:
            print_table(case.name, ("Relay", "Curve", "Tap, A", "Pickup, A", "TMS"), rows)
        print(printable("\n  ".join([f"{_verdict(solution)} ({compute_s * 1e3:.2f} ms).", *reasons])))
    if solution.status in (Status.FEASIBLE, Status.UNKNOWN):
        note("The search ended without a proof; --search-nodes lets it run longer.")
    return 0 if solved else 1


def _shipped_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("cases").glob("*.json"))}


def _find(name: str) -> Path:
    """A file of that name comes before a shipped case."""
    cases = _shipped_cases()
    return cases[name] if name in cases and not Path(name).is_file() else Path(name)


def _timed(method: Method, case: Case, args: argparse.Namespace) -> tuple[Solution, float]:
    times_s = []
    for _ in range(args.repeat):
        start_s = time.perf_counter()
        solution = method(case_problem(case), args)
        times_s.append(time.perf_counter() - start_s)
    return solution, statistics.median(times_s)


def _verdict(solution: Solution) -> str:
    total = f"the primaries take {solution.total_time_s:.4f} s in all"
    bound_s = math.floor(solution.lower_bound_s * 1e4) / 1e4 if math.isfinite(solution.lower_bound_s) else math.inf
    return {
        Status.OPTIMAL: f"Optimal: {total}",
        Status.FEASIBLE: f"Feasible: {total}; no settings take less than {bound_s:.4f} s",
        Status.INFEASIBLE: "Infeasible: no settings meet every rule",
        Status.UNKNOWN: "Unknown: no settings were found, but it is not proven that there are none",
    }[solution.status]
