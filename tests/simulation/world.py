"""What is really so: the relays, the switches and the disk. It outlives every crash of the daemon."""

import math
from dataclasses import dataclass, field

from regrade.control.ports import RelayStatus
from regrade.control.timing import now_s
from tests.simulation import grid

HOP_S = 0.008
"""The longest that a request or a reply is on a healthy wire."""
TIMEOUT_S = 0.5
LATEST_S = 2.4
"""A request that has not landed this long after it was sent never does."""
FULL_READING = ("status", *grid.GROUPS, "status")
"""Without the second status, nothing shows that the relay did not restart on the way."""


@dataclass
class TrueRelay:
    name: str
    groups: dict
    active_group: int = 1
    boots: int = 0
    picked_up: bool = False
    reclosing: bool = False
    busy_since_s: float = math.inf
    silent_until_s: float = 0.0
    touched_s: dict = field(default_factory=dict)
    """When an operator last edited each group, or chose the active one (`status`)."""

    @property
    def active(self):
        return self.groups[self.active_group]

    @property
    def status(self):
        return RelayStatus(self.active_group, self.picked_up, self.reclosing, self.boots)


@dataclass(eq=False)
class Request:
    """A write, or with no settings an activation."""

    relay: str
    group: int
    settings: object
    sent_s: float
    abandoned: bool = False
    """Its sender timed out or died."""

    def __str__(self):
        return f"{'write' if self.settings else 'activation'} of {self.relay} group {self.group}"


@dataclass(frozen=True)
class Entry:
    kind: str
    detail: object
    decision: int | None
    subject: str | None
    at_s: float


class World:
    def __init__(self):
        self.relays = {name: TrueRelay(name, dict.fromkeys(grid.GROUPS, grid.normal()[name])) for name in grid.RELAYS}
        self.open = grid.NORMALLY_OPEN
        self.disk = []
        self.disk_full = False
        self.history = []

    def active(self):
        return {name: relay.active for name, relay in self.relays.items()}

    def note(self, text):
        self.history.append(f"{now_s():8.3f}  {text}")
