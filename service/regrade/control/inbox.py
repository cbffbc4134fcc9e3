"""The reasons to decide again, gathered in bounded memory."""

import asyncio
from dataclasses import dataclass, field

from regrade.control.switches import SwitchEvent
from regrade.control.timing import now_s


@dataclass(slots=True)
class Cause:
    """Everything that one decision answers. With neither events nor relays, it is the start-up or a retry."""

    received_s: float
    """When its deadline began, on the loop's clock: at the earliest switch event, if there is one."""
    events: dict[str, SwitchEvent] = field(default_factory=dict)
    """The newest for each switch."""
    relays: set[str] = field(default_factory=set)
    """Relays whose condition changed."""
    outdated: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once something newer has made the decision's basis untrue."""


class Inbox:
    def __init__(self) -> None:
        self.news = asyncio.Event()
        self._next: Cause | None = None
        self._taken: Cause | None = None

    def switched(self, event: SwitchEvent) -> None:
        cause = self._open(outdates=True)
        if not cause.events:
            cause.received_s = now_s()
        cause.events[event.switch] = event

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
        if unanswered.events or not cause.events:
            cause.received_s = unanswered.received_s
        cause.events = unanswered.events | cause.events
        cause.relays |= unanswered.relays

    async def take(self) -> Cause:
        await self.news.wait()
        self._taken = self._open(outdates=False)
        self.clear()
        return self._taken

    def _open(self, *, outdates: bool) -> Cause:
        if outdates and self._taken is not None:
            self._taken.outdated.set()
        if self._next is None:
            self._next = Cause(now_s())
        self.news.set()
        return self._next
