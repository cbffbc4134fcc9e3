"""Arguments that several commands share. Each `add_…` has a function that turns its arguments into a value."""

import argparse
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from regrade.cli.output import note
from regrade.cli.process import compile_notice
from regrade.errors import InputError
from regrade.formats.network import read_network
from regrade.formats.problems import quoted, suggestion
from regrade.formats.tables import TableOptions
from regrade.grid.model import Network
from regrade.grid.state import GridState

T = TypeVar("T")

_DECIMALS = {"point": ".", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}


def number(least: float, most: float) -> Callable[[str], float]:
    """An argument type that also refuses NaN."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"should be a number from {least:g} to {most:g}, not {quoted(text)}")
        return value

    return parse


def count(text: str) -> int:
    """An argument type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"should be a whole number of at least 1, not {quoted(text)}")
    return int(text)


def whole(text: str) -> int:
    """An argument type."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"should be a whole number of at least 0, not {quoted(text)}")
    return int(text)


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for CSV files that are ambiguous")
    group.add_argument("--encoding", metavar="NAME", help="of files that are not Unicode, such as cp1250")
    group.add_argument("--decimal", choices=_DECIMALS, help="the decimal mark; the other one then marks thousands")
    group.add_argument("--delimiter", choices=_DELIMITERS, help="what separates the cells")


def table_options(args: argparse.Namespace) -> TableOptions:
    decimal, delimiter = _DECIMALS.get(args.decimal), _DELIMITERS.get(args.delimiter)
    return TableOptions(encoding=args.encoding, decimal=decimal, delimiter=delimiter)


def add_network(parser: argparse.ArgumentParser) -> None:
    forms = "native YAML, pandapower or power-grid-model JSON, or a folder with buses.csv and branches.csv"
    parser.add_argument("network", metavar="NETWORK", type=Path, help=forms)
    add_table_options(parser)


def chosen_network(args: argparse.Namespace) -> Network:
    """Reads it, and lists its assumptions on standard error."""
    network = read_network(args.network, table_options(args))
    for assumption in network.assumptions:
        note(f"assumed: {assumption}")
    return network


def add_state(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("changes from the normal layout")
    for verb in ("open", "close"):
        group.add_argument(f"--{verb}", action="append", default=[], metavar="ID", help=f"{verb} a switch; repeatable")
    group.add_argument("--load-pu", type=number(0, 1000), default=1.0, metavar="PU", help="scale every load")


def chosen_state(args: argparse.Namespace, network: Network) -> GridState:
    switches = dict.fromkeys(switch.id for switch in network.switches)
    problems = [
        f"{flag}: there is no switch {quoted(switch)}{suggestion(switch, switches)}"
        for flag, named in (("--open", args.open), ("--close", args.close))
        for switch in named
        if switch not in switches
    ]
    problems += [
        f"the switch {quoted(one)} is given to both --open and --close" for one in args.open if one in args.close
    ]
    if problems:
        raise InputError(problems)
    return replace(GridState.normal(network).switched(opening=args.open, closing=args.close), load_pu=args.load_pu)


def add_repeat(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeat", type=count, default=1, metavar="N", help="report the median time of N runs")


def timed(compute: Callable[[], T], repeat: int) -> tuple[T, float]:
    """The result, and the median time of `repeat` runs. An untimed run first loads the kernels."""
    with compile_notice(note):
        result = compute()
    times_s = []
    for _ in range(repeat):
        start_s = time.perf_counter()
        compute()
        times_s.append(time.perf_counter() - start_s)
    return result, statistics.median(times_s)


def add_output(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--json", action="store_true", help="print one JSON document")
    group.add_argument("--csv", action="store_true", help="print every row as CSV")
    group.add_argument("--rows", type=count, default=50, metavar="N", help="the most rows in a table (default: 50)")
