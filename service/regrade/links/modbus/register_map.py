"""Where a relay keeps its status and groups, and in what units. Addresses count from 0, as on the wire."""

from collections.abc import Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Field:
    """An unsigned number in `words` registers, high word first, that holds the value × `scale`."""

    offset: int
    words: int = 1
    scale: int = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class StatusMap:
    address: int
    words: int
    active_group: Field
    picked_up: Field
    reclosing: Field
    boots: Field
    locked_out: Field


@dataclass(frozen=True, slots=True, kw_only=True)
class ElementMap:
    """Currents are in secondary amperes."""

    words: int
    enabled: Field
    curve: Field
    pickup_a: Field
    tms: Field
    instant_a: Field
    """Zero switches the stage off."""
    instant_delay_s: Field


@dataclass(frozen=True, slots=True, kw_only=True)
class RegisterMap:
    status: StatusMap
    select_group: int
    first_group: int
    group_stride: int
    element: ElementMap
    curve_codes: Mapping[str, int]

    def group_address(self, group: int) -> int:
        return self.first_group + (group - 1) * self.group_stride

    def with_curves(self, codes: Mapping[str, int]) -> "RegisterMap":
        """With the codes of tabulated curves. Their points are put into the relay at commissioning, not by regrade."""
        return replace(self, curve_codes={**self.curve_codes, **codes})


GENERIC = RegisterMap(
    status=StatusMap(
        address=0,
        words=5,
        active_group=Field(0),
        picked_up=Field(1),
        reclosing=Field(2),
        boots=Field(3),
        locked_out=Field(4),
    ),
    select_group=0,
    first_group=100,
    group_stride=100,
    element=ElementMap(
        words=8,
        enabled=Field(0),
        curve=Field(1),
        pickup_a=Field(2, words=2, scale=1000),
        tms=Field(4, scale=1000),
        instant_a=Field(5, words=2, scale=1000),
        instant_delay_s=Field(7, scale=1000),
    ),
    curve_codes={
        "definite": 1,
        "iec_si": 2,
        "iec_vi": 3,
        "iec_ei": 4,
        "iec_lti": 5,
        "iec_sti": 6,
        "ieee_mi": 7,
        "ieee_vi": 8,
        "ieee_ei": 9,
    },
)
