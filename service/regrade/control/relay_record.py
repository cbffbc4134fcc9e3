"""What is known of one relay, doubts included."""

from dataclasses import dataclass, field, replace

from regrade.control.decision import RelayState
from regrade.control.ports import RelayStatus
from regrade.protection.settings import Settings


@dataclass(slots=True)
class RelayRecord:
    """Doubt is entered before a request is sent and removed by a read, so `state` is true at every moment."""

    status: RelayStatus | None = None
    groups: list[Settings | None] = field(default_factory=list)
    reachable: bool = False
    also_possible: int | None = None
    """A group whose activation was sent and has not been seen."""
    stepping: bool = False
    """A rollout's step is under way."""
    resting: bool = False
    """A step failed, and the relay has not been read afresh since its rest."""
    problem: str | None = None

    def saw(self, status: RelayStatus) -> None:
        self.status = status
        self.reachable = True
        if status.active_group == self.also_possible:
            self.also_possible = None

    def surprised_by(self, status: RelayStatus) -> bool:
        """Whether the relay restarted, or changed group unbidden."""
        if self.status is None or status.boots != self.status.boots:
            return True
        return status.active_group not in (self.status.active_group, self.also_possible)

    @property
    def busy(self) -> bool:
        return self.status is not None and (self.status.picked_up or self.status.reclosing)

    @property
    def known(self) -> RelayState | None:
        """The relay's own condition; None if it was never read."""
        if self.status is None:
            return None
        return RelayState(
            tuple(self.groups),
            self.status.active_group,
            also_possible=self.also_possible,
            fixed=self.resting or not self.reachable,
            busy=self.busy and self.reachable,
        )

    @property
    def state(self) -> RelayState | None:
        """What a new decision is told: a relay still in an older decision's step cannot be changed either."""
        known = self.known
        return replace(known, fixed=True) if known and self.stepping else known
