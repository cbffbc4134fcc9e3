"""A coordination case as the literature states one: relays, and fault currents with their pairs listed."""

import math
from dataclasses import dataclass

import numpy as np

from regrade.kernel import Floats


@dataclass(frozen=True, slots=True)
class Adjustment:
    """What a setting can be: one of the ascending `values`, or else from `least` to `greatest` in steps (0: any)."""

    least: float
    greatest: float
    step: float = 0.0
    values: tuple[float, ...] = ()

    def count(self) -> int:
        """How many settable values there are; a continuous range counts as one."""
        return len(self.values) or (int((self.greatest - self.least) / self.step + 1e-9) + 1 if self.step else 1)

    def spans(self) -> Floats:
        """[count, 2]: the two ends of each stretch that can be set."""
        if not self.values and not self.step:
            return np.array([[self.least, self.greatest]])
        points = np.array(self.values) if self.values else self.least + self.step * np.arange(self.count())
        return points.repeat(2).reshape(-1, 2)


@dataclass(frozen=True, slots=True)
class CaseRelay:
    id: str
    curves: tuple[str, ...]
    ct_ratio: float
    tap_a: Adjustment
    """In secondary amperes."""
    tms: Adjustment


@dataclass(frozen=True, slots=True)
class CaseBackup:
    relay: str
    current_a: float


@dataclass(frozen=True, slots=True)
class CaseFault:
    primary: str
    current_a: float
    backups: tuple[CaseBackup, ...] = ()
    weight: float = 1.0


@dataclass(frozen=True, slots=True)
class Case:
    """Every listed relay must pick up, and each backup must be at least `cti_s` slower than its primary."""

    name: str
    cti_s: float
    relays: tuple[CaseRelay, ...]
    faults: tuple[CaseFault, ...]
    least_primary_s: float = 0.0
    greatest_primary_s: float = math.inf
    source: str = ""
