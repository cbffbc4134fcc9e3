"""The methods behind `--method`, their arguments, and progress on long runs."""

import argparse
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from regrade.cli.options import count, number, whole
from regrade.cli.output import note
from regrade.cli.process import compile_notice
from regrade.optimize import population
from regrade.optimize.exact import SEARCH_NODES, solve
from regrade.optimize.highs import TIME_LIMIT_S, solve_highs
from regrade.optimize.problem import Problem
from regrade.optimize.repair import repair
from regrade.optimize.solution import Solution

METHODS = ("exact", "highs", *population.METHODS)
_PROGRESS_EVERY_S = 3.0


def add_tuning(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for the methods")
    group.add_argument("--seed", type=whole, default=0, metavar="N", help="for de and the bats (default: 0)")
    group.add_argument("--population", type=count, metavar="N", help="for de and the bats (default: by the case)")
    group.add_argument("--iterations", type=count, metavar="N", help="for de and the bats (default: by the case)")
    limit, nodes = "for highs (default: %(default)g)", "how far exact may search for a proof (default: %(default)s)"
    group.add_argument("--time-limit-s", type=number(0.001, 1e6), default=TIME_LIMIT_S, metavar="S", help=limit)
    group.add_argument("--search-nodes", type=whole, default=SEARCH_NODES, metavar="N", help=nodes)


@dataclass(slots=True)
class Progress:
    task: str
    step: str = ""

    def count(self, done: int, iterations: int) -> None:
        self.step = f", iteration {done:,} of {iterations:,}"


@contextmanager
def showing_progress(task: str) -> Iterator[Progress]:
    """A line on standard error every few seconds, so a short run says nothing."""
    progress, over, start_s = Progress(task), threading.Event(), time.monotonic()

    def report() -> None:
        while not over.wait(_PROGRESS_EVERY_S):
            note(f"{progress.task}{progress.step}: {time.monotonic() - start_s:.0f} s")

    threading.Thread(target=report, daemon=True).start()
    try:
        yield progress
    finally:
        over.set()


@dataclass(slots=True)
class Attempt:
    """One run of a method, as a solver whose settings break nothing."""

    method: str
    seed: int
    args: argparse.Namespace
    progress: Progress
    search: population.Run | None = None
    """What a population method found, before repair."""

    def __call__(self, problem: Problem) -> Solution:
        args = self.args
        if self.method == "exact":
            return solve(problem, search_nodes=args.search_nodes)
        if self.method == "highs":
            with _foreign_code():
                return solve_highs(problem, args.time_limit_s)
        if self.search is None:  # A case with ranges of current asks again with more points, and only repair repeats.
            method = population.METHODS[self.method]
            self.search = population.search(
                problem, method, self.seed, args.population, args.iterations, self.progress.count
            )
        return repair(problem, self.search.elements)


def load(method: str, problem: Problem) -> None:
    """A short untimed run, which loads the kernels."""
    brief = argparse.Namespace(search_nodes=0, time_limit_s=0.001, population=None, iterations=1)
    with compile_notice(note):
        for name in dict.fromkeys(("exact", method)):
            Attempt(name, 0, brief, Progress(name))(problem)


@contextmanager
def _foreign_code() -> Iterator[None]:
    """HiGHS does not see Ctrl-C, and prints stray lines that would spoil the JSON on standard output."""
    sys.stdout.flush()
    stdout, interrupt = os.dup(1), signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
        signal.signal(signal.SIGINT, interrupt)
