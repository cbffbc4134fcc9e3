"""The boundary between grid and protection: what each device sees of each fault."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from regrade.kernel import Floats, Ints


class FaultType(IntEnum):
    LLL = 0
    LL = 1
    LLG = 2
    LG = 3


class Case(IntEnum):
    MAX = 0
    MIN = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class FaultOptions:
    earth_fault_ohm: float = 0.0
    """Resistance of the minimum phase-earth fault."""
    fault_ohm: complex = 0j
    """Between the two phases of a phase-phase fault, and in each faulted phase of the other types."""
    inverters_in_maximum: bool = True
    inverters_in_minimum: bool = False


class FaultTable(NamedTuple):
    """Fault f is seen by the rows `start[f]:start[f + 1]`. A device with no row sees less than its threshold."""

    node: Ints
    fault_type: Ints
    case: Ints
    total_a: Floats
    """The largest phase current into the fault."""
    start: Ints
    device: Ints
    current_a: Floats
    """[rows, 4]: largest forward phase current, forward residual, largest reverse phase current, reverse residual."""
