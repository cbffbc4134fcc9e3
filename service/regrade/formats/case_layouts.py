"""Several cases as layouts of one network, which one set of settings must serve."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from regrade.errors import InputError
from regrade.formats.case import read_case
from regrade.formats.problems import MAX_LISTED, quoted
from regrade.formats.tables import TableOptions
from regrade.protection.case import Case, CaseRelay


def read_layouts(paths: Sequence[Path], options: TableOptions | None = None) -> Case:
    """One case with the faults of all. A layout may leave out a relay, but not describe it differently."""
    first, *others = cases = [read_case(path, options) for path in paths]
    if not others:
        return first
    problems = []
    relays: dict[str, tuple[CaseRelay, Path]] = {}
    for path, case in zip(paths, cases, strict=True):
        if _rules(case) != _rules(first):
            problems.append(f"{path}: cti_s and the limits of the primary's time must be as in {paths[0]}")
        for relay in case.relays:
            known, where = relays.setdefault(relay.id, (relay, path))
            if known != relay:
                problems.append(f"{path}: the relay {quoted(relay.id)} differs from that in {where}")
    if problems:
        raise InputError(problems[:MAX_LISTED])
    distinct = len({path.stem for path in paths}) == len(paths)
    names = [path.stem if distinct else str(path) for path in paths]
    faults = (replace(fault, layout=name) for name, case in zip(names, cases, strict=True) for fault in case.faults)
    return replace(
        first, name=" + ".join(names), relays=tuple(relay for relay, _ in relays.values()), faults=tuple(faults)
    )


def _rules(case: Case) -> tuple[float, float, float]:
    return case.cti_s, case.least_primary_s, case.greatest_primary_s
