"""The reasons to decide again, gathered in bounded memory."""

import asyncio
from dataclasses import dataclass, field

from regrade.control.levels import LevelEvent
from regrade.control.switches import SwitchEvent
from regrade.control.timing import now_s


@dataclass(slots=True)
class Cause:
    """Everything that one decision answers. With neither events nor relays, it is the start-up or a retry."""

    received_s: float
    """When its deadline began, on the loop's clock: at the earliest event, if there is one."""
    events: dict[str, SwitchEvent] = field(default_factory=dict)
    """The newest for each switch."""
    levels: dict[str | None, LevelEvent] = field(default_factory=dict)
    """The newest for the load and for each infeed."""
    relays: set[str] = field(default_factory=set)
    """Relays whose condition changed."""
    outdated: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once something newer has made the decision's basis untrue."""

    @property
    def has_events(self) -> bool:
        return bool(self.events or self.levels)


class Inbox:
    def __init__(self) -> None:
        self.news = asyncio.Event()
        self._next: Cause | None = None
        self._taken: Cause | None = None

    def switched(self, event: SwitchEvent) -> None:
        self._open_for_event().events[event.switch] = event

    def level_changed(self, event: LevelEvent) -> None:
        self._open_for_event().levels[event.infeed] = event

    def relay_changed(self, relay: str, *, outdates: bool = False) -> None:
        self._open(outdates=outdates).relays.add(relay)

    def ask(self) -> None:
        """Call for a decision though nothing changed."""
        self._open(outdates=False)

    def clear(self) -> None:
        self._next = None
        self.news.clear()

    def put_back(self, unanswered: Cause) -> None:
        """The next decision answers this too, and inherits its deadline."""
        cause = self._open(outdates=False)
        if unanswered.has_events or not cause.has_events:
            cause.received_s = unanswered.received_s
        cause.events = unanswered.events | cause.events
        cause.levels = unanswered.levels | cause.levels
        cause.relays |= unanswered.relays

    async def take(self) -> Cause:
        await self.news.wait()
        self._taken = self._open(outdates=False)
        self.clear()
        return self._taken

    def _open_for_event(self) -> Cause:
        cause = self._open(outdates=True)
        if not cause.has_events:
            cause.received_s = now_s()
        return cause

    def _open(self, *, outdates: bool) -> Cause:
        if outdates and self._taken is not None:
            self._taken.outdated.set()
        if self._next is None:
            self._next = Cause(now_s())
        self.news.set()
        return self._next
