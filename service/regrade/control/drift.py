"""Changes to a relay that no rollout confirmed: what they were, and whether to leave them be."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from regrade.control.policy import OnDrift, Policy
from regrade.protection.settings import Settings


class Reading(NamedTuple):
    active_group: int
    groups: Sequence[Settings | None]
    boots: int

    @property
    def active(self) -> Settings | None:
        return self.groups[self.active_group - 1]


class Origin(Enum):
    REBOOT = auto()
    OPERATOR = auto()
    """Someone changed the settings that are in service."""
    STORED_EDIT = auto()
    LATE_ACTIVATION = auto()
    LATE_WRITE = auto()


class Drift(NamedTuple):
    origin: Origin
    text: str


def explain(old: Reading, new: Reading, activations: Collection[int], writes: Collection[int]) -> Drift | None:
    """`activations` and `writes` are the groups for which a request of our own could be the cause."""
    moved = new.active_group != old.active_group
    differing = [group for group, pair in enumerate(zip(old.groups, new.groups, strict=True), 1) if pair[0] != pair[1]]
    edited = [group for group in differing if group not in writes]
    if new.boots != old.boots:
        kept = "other settings" if new.active != old.active else "the same settings"
        return Drift(Origin.REBOOT, f"it restarted in group {new.active_group}, with {kept} in service")
    if moved and new.active_group not in activations:
        return Drift(Origin.OPERATOR, f"someone changed it from group {old.active_group} to {new.active_group}")
    if new.active_group in edited:
        return Drift(Origin.OPERATOR, f"someone edited its active group {new.active_group}")
    if edited:
        return Drift(Origin.STORED_EDIT, f"someone edited its stored group {', '.join(map(str, edited))}")
    if moved:
        return Drift(Origin.LATE_ACTIVATION, f"an unconfirmed activation of group {new.active_group} landed")
    if differing:
        return Drift(Origin.LATE_WRITE, f"group {differing[0]} was read after an unconfirmed write")
    return None


@dataclass(slots=True)
class Deference:
    """Gives way to a local operator: at once if the site says so, and otherwise when they insist."""

    policy: Policy
    _last_s: float = field(default=-math.inf, init=False)
    _until_s: float = field(default=-math.inf, init=False)

    def drifted(self, at_s: float, *, in_service: bool = True) -> None:
        """A stored group is never put back for its own sake, so editing one cannot start a fight."""
        insists = in_service and at_s - self._last_s < self.policy.drift_quiet_s
        if insists or self.policy.on_drift is OnDrift.RESPECT or self.respects(at_s):
            self._until_s = at_s + self.policy.drift_quiet_s
        if in_service:
            self._last_s = at_s

    def lapse(self) -> None:
        """What the operator chose is gone."""
        self._until_s = -math.inf

    def respects(self, at_s: float) -> bool:
        return at_s < self._until_s
