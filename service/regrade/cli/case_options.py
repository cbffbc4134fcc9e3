"""Arguments that name a case and the settings that its relays have now."""

import argparse
import io
import math
import sys
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path

from regrade.cli.options import add_table_options, table_options
from regrade.cli.output import note, printable
from regrade.errors import InputError
from regrade.formats.case_layouts import read_layouts
from regrade.formats.problems import quoted, suggestion
from regrade.formats.settings_sheet import read_case_settings, write_case_settings
from regrade.formats.shipped import shipped
from regrade.optimize.cases import Solver, changing_fewest, solve_case
from regrade.optimize.problem import Problem
from regrade.optimize.solution import Solution
from regrade.protection.case import Case, CaseSetting


def add_case(parser: argparse.ArgumentParser, metavar: str = "CASE", besides: str = "") -> None:
    forms = f"{besides}a case as JSON or CSV, or one of {', '.join(_shipped_cases())}"
    parser.add_argument("case", nargs="+", metavar=metavar, help=f"{forms}; several cases are layouts of one network")
    add_table_options(parser)


def chosen_case(args: argparse.Namespace) -> Case:
    return read_layouts([find_case(name) for name in args.case], table_options(args))


def find_case(name: str) -> Path:
    """A file of that name comes before a shipped case."""
    cases = _shipped_cases()
    return cases[name] if name in cases and not Path(name).is_file() else Path(name)


def _shipped_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted([*shipped("cases").glob("*.json"), shipped("cases/substation.csv")])}


def add_settings(parser: argparse.ArgumentParser, *method_aliases: str) -> None:
    group = parser.add_argument_group("the relays' present settings")
    group.add_argument("--settings", type=Path, metavar="CSV", help="a settings sheet")
    group.add_argument("--settings-method", *method_aliases, metavar="NAME", help="read only the rows of this method")
    group.add_argument("--settings-case", metavar="NAME", help="read only the rows of this case (default: CASE)")


def chosen_settings(args: argparse.Namespace, case: Case) -> dict[str, CaseSetting] | None:
    if args.settings is None:
        if args.settings_method or args.settings_case:
            raise InputError("a method or a case can be chosen only from a sheet: give --settings")
        return None
    cases = [args.settings_case] if args.settings_case else [*(Path(name).stem for name in args.case), case.name]
    return read_case_settings(args.settings, case.relays, table_options(args), cases=cases, method=args.settings_method)


def print_case_settings(settings: Mapping[str, CaseSetting]) -> None:
    write_case_settings(sheet := io.StringIO(), settings)
    print(printable(sheet.getvalue()) if sys.stdout.isatty() else sheet.getvalue(), end="")


@dataclass(frozen=True, slots=True)
class Request:
    case: Case
    """Held relays have no other choice in it."""
    present: Mapping[str, CaseSetting] | None
    fewest_changes: bool

    def solve(self, solver: Solver) -> tuple[Problem, Solution]:
        if self.fewest_changes and self.present:
            solver = changing_fewest(self.case, self.present, solver)
        return solve_case(self.case, solver)

    def changed(self, settings: Mapping[str, CaseSetting]) -> list[str] | None:
        if self.present is None:
            return None
        return [name for name, new in settings.items() if not _same(self.present.get(name), new)]


def add_present(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    group = parser.add_argument_group("what to keep of the present settings")
    group.add_argument("--hold", action="append", default=[], metavar="RELAY", help="leave it as it is; repeatable")
    group.add_argument("--fewest-changes", action="store_true", help="change few relays, rather than be fastest")


def chosen_request(args: argparse.Namespace) -> Request:
    case = chosen_case(args)
    present = chosen_settings(args, case)
    if present is None:
        if args.hold or args.fewest_changes:
            raise InputError(
                f"{'--hold' if args.hold else '--fewest-changes'} needs the present settings: give --settings"
            )
        return Request(case, None, False)
    if absent := [name for name in args.hold if name not in present]:
        raise InputError([f"--hold: {args.settings} has no relay {quoted(n)}{suggestion(n, present)}" for n in absent])
    held = {name: present[name] for name in args.hold}
    for relay in case.relays:
        for sentence in relay.unsettable(held[relay.id]) if relay.id in held else ():
            note(f"held all the same: {sentence}")
    return Request(case.holding(held), present, args.fewest_changes)


def _same(old: CaseSetting | None, new: CaseSetting) -> bool:
    return old is not None and old.curve == new.curve and all(map(math.isclose, astuple(old)[1:], astuple(new)[1:]))
