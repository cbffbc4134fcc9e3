"""What passes between the bench, its devices and the grid."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple


class Currents(NamedTuple):
    """Primary amperes through a switch: the largest phase and the residual, forward and then in reverse."""

    phase_a: float = 0.0
    earth_a: float = 0.0
    reverse_phase_a: float = 0.0
    reverse_earth_a: float = 0.0


NO_CURRENT = Currents()


class Feed(NamedTuple):
    """The grid's answer for one set of open switches and one fault."""

    currents: Mapping[str, Currents]
    """By switch. One that is left out carries nothing."""
    fault_fed: bool = False
    on_mains: frozenset[str] = frozenset()
    """The switches of the generating plants that run in parallel with a grid infeed."""


class Happening(StrEnum):
    FAULT = "fault"
    FAULT_FED = "fault_fed"
    FAULT_DEAD = "fault_dead"
    PICKUP = "pickup"
    DROPOUT = "dropout"
    TRIP = "trip"
    RECLOSE = "reclose"
    LOCKOUT = "lockout"
    GROUP_CHANGE = "group_change"
    MELT = "melt"
    OPEN = "open"
    CLOSE = "close"
    BREAKER_FAILURE = "breaker_failure"
    LOSS_OF_MAINS = "loss_of_mains"


class Event(NamedTuple):
    at_s: float
    kind: Happening
    subject: str = ""
    """A relay or fuse; a switch from `OPEN` on; nothing for the fault."""
    element: str = ""
    """Of a pickup or trip, such as `earth` or `phase instantaneous`."""
    current_a: float = 0.0
