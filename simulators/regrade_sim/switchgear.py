"""Switches and their auxiliary contacts. No I/O."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from regrade_sim.errors import SimulatorError


@dataclass(frozen=True, slots=True)
class Wiring:
    """The discrete inputs that a switch's contacts are wired to."""

    switch: str
    closed_input: int | None = None
    open_input: int | None = None

    @property
    def coil(self) -> int | None:
        """The coil that operates the switch has the number of its closed contact, or else of its open one."""
        return self.open_input if self.closed_input is None else self.closed_input


class Switchgear:
    def __init__(self, closed: Mapping[str, bool]) -> None:
        self._closed = dict(closed)
        self.watchers: list[Callable[[str, bool], None]] = []
        """Called with the switch and its new position at each operation."""
        self.witnesses: list[Callable[[], None]] = []
        """Called after each move, whoever announced it."""
        self.stuck_contacts: dict[str, tuple[bool, bool]] = {}
        """What a switch's closed and open contacts show, wherever the switch is."""

    @property
    def closed(self) -> Mapping[str, bool]:
        return self._closed

    def operate(self, switch: str, closed: bool) -> None:
        self.follow(switch, closed)
        for watcher in self.watchers:
            watcher(switch, closed)

    def follow(self, switch: str, closed: bool) -> None:
        """Take a position that someone else has already announced."""
        if switch not in self._closed:
            raise SimulatorError(f"there is no switch {switch!r}")
        self._closed[switch] = closed
        for witness in self.witnesses:
            witness()

    def contacts(self, switch: str) -> tuple[bool, bool]:
        """Whether the closed contact and the open contact are made."""
        closed = self._closed[switch]
        return self.stuck_contacts.get(switch, (closed, not closed))
