"""Reads a coordination case from JSON."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from regrade.formats.documents import read_json
from regrade.formats.problems import Flaws, Problems, quoted, repeats, suggestion
from regrade.formats.schema import Id, Schema, salvage
from regrade.formats.yaml_tree import Place
from regrade.protection.case import Adjustment, Case, CaseBackup, CaseFault, CaseRelay
from regrade.protection.curves import STANDARD_CURVES

MAX_STEPS = 100_000
MAX_OPTIONS = 1_000_000
_CURVES = [curve.name for curve in STANDARD_CURVES]

_Amount = Annotated[float, Field(ge=0, le=1e9, strict=True)]
_Size = Annotated[float, Field(gt=0, le=1e9, strict=True)]


def _known_curves(names: list[str]) -> list[str]:
    for name in names:
        if name not in _CURVES:
            raise ValueError(f"unknown curve {quoted(name)}; the curves are {', '.join(_CURVES)}")
    return names


class _Adjustment(Schema):
    min: _Size | None = None
    max: _Size | None = None
    step: _Size | None = None
    values: Annotated[list[_Size], Field(min_length=1, max_length=MAX_STEPS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_is_one_value(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return given
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise ValueError(f"should be a number, or a mapping with min and max or with values, not {quoted(given)}")
        return {"values": [given]}

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        if self.values is not None:
            if self.min or self.max or self.step:
                raise ValueError("give either values, or min and max")
        elif self.min is None or self.max is None:
            raise ValueError("needs both min and max, or else values")
        elif self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}")
        elif self.step and (self.max - self.min) / self.step > MAX_STEPS:
            raise ValueError(f"has more than the limit of {MAX_STEPS:,} steps; leave out step for a continuous range")
        return self

    def build(self) -> Adjustment:
        if self.min and self.max:
            return Adjustment(self.min, self.max, self.step or 0.0)
        values = tuple(sorted(set(self.values or ())))
        return Adjustment(values[0], values[-1], values=values)


class _Relay(Schema):
    id: Id
    curve: Annotated[
        list[str],
        Field(min_length=1),
        BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
        AfterValidator(_known_curves),
    ]
    ct_ratio: _Size
    tap_a: _Adjustment
    tms: _Adjustment


class _Backup(Schema):
    relay: Id
    current_a: _Size


class _Fault(Schema):
    primary: Id
    current_a: _Size
    backups: list[_Backup] = Field(default_factory=list)
    weight: _Amount = 1.0


class _Times(Schema):
    min: _Amount = 0.0
    max: _Size = math.inf


class _Case(Schema):
    version: Literal[1] = 1
    name: str = ""
    source: str = ""
    cti_s: _Amount
    primary_time_s: _Times | None = None
    relays: Annotated[list[_Relay], Field(min_length=1)]
    faults: Annotated[list[_Fault], Field(min_length=1)]


def read_case(path: Path) -> Case:
    """The case, or an InputError that lists all that is wrong with it."""
    problems = Problems(path, read_json(path))
    given = salvage(_Case, problems.document, problems)
    problems.extend(_flaws(given))
    problems.raise_any()
    relays = tuple(
        CaseRelay(relay.id, tuple(dict.fromkeys(relay.curve)), relay.ct_ratio, relay.tap_a.build(), relay.tms.build())
        for relay in given.relays
    )
    if sum(len(relay.curves) * relay.tap_a.count() for relay in relays) > MAX_OPTIONS:
        problems.add(("relays",), f"have more than the limit of {MAX_OPTIONS:,} taps and curves in all")
    problems.raise_any()
    times = given.primary_time_s or _Times()
    faults = tuple(map(_fault, given.faults))
    return Case(given.name or path.stem, given.cti_s, relays, faults, times.min, times.max, given.source)


def _fault(given: _Fault) -> CaseFault:
    backups = tuple(CaseBackup(backup.relay, backup.current_a) for backup in given.backups)
    return CaseFault(given.primary, given.current_a, backups, given.weight)


def _flaws(case: _Case) -> Flaws:
    ids = [relay.id for relay in case.relays]
    for index, first in repeats(ids):
        yield ("relays", index, "id"), f"relay {first + 1} has this id too"
    if (times := case.primary_time_s) and times.min > times.max:
        yield ("primary_time_s",), f"min {times.min:g} is above max {times.max:g}"
    known, unknown = set(ids), 0
    for index, fault in enumerate(case.faults):
        named: list[tuple[Place, str]] = [(("faults", index, "primary"), fault.primary)]
        named += [(("faults", index, "backups", n, "relay"), backup.relay) for n, backup in enumerate(fault.backups)]
        for position, (place, name) in enumerate(named):
            if known and name not in known:
                unknown += 1
                hint = suggestion(name, ids) if unknown <= 20 else ""  # Hints are slow, and a few are enough.
                yield place, f"no relay has the id {quoted(name)}{hint}"
            elif position and name == fault.primary:
                yield place, "a relay cannot be its own backup"
