"""What is known of the switches, from every source."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from regrade.control.levels import Levels
from regrade.control.ports import Position, SwitchReport
from regrade.grid.model import Network
from regrade.grid.state import GridState

DECLARED = "site"
"""The source of a position that the site file declares."""

_DEFINITE = (Position.OPEN, Position.CLOSED)


@dataclass(frozen=True, slots=True)
class SwitchEvent:
    """A switch was heard to take a new position."""

    switch: str
    position: Position
    source: str | None = None
    received_at: datetime | None = None
    sent_at: datetime | None = None


class Switchboard:
    """The latest change heard from any source wins. A switch that nobody has reported is unknown."""

    def __init__(self, network: Network, declared_closed: Mapping[str, bool]) -> None:
        self.latest = {switch.id: SwitchEvent(switch.id, Position.UNKNOWN) for switch in network.switches}
        for switch, closed in declared_closed.items():
            self.latest[switch] = SwitchEvent(switch, Position.CLOSED if closed else Position.OPEN, DECLARED)
        self.levels = Levels(network)
        self._normally_open = GridState.normal(network).open
        self._last_word: dict[tuple[str, str], Position] = {}

    def hear(self, report: SwitchReport, received_at: datetime) -> SwitchEvent | None:
        """The event, if the report changes what is known."""
        present = self.latest[report.switch]
        last_word = self._last_word.get((report.source, report.switch))
        self._last_word[report.source, report.switch] = report.position
        if report.position is last_word:
            return None
        if report.retained and last_word is None and present.source not in (None, DECLARED):
            return None  # A stored message of any age does not overrule what another source has just read.
        event = SwitchEvent(report.switch, report.position, report.source, received_at, report.sent_at)
        if report.position is present.position:
            if present.source in (None, DECLARED):
                self.latest[report.switch] = event
            return None
        self.latest[report.switch] = event
        return event

    @property
    def unknown(self) -> frozenset[str]:
        return frozenset(switch for switch, event in self.latest.items() if event.position not in _DEFINITE)

    @property
    def state(self) -> GridState:
        """Meaningful only together with `unknown`, whose switches stand in their normal positions here."""
        known_open = frozenset(switch for switch, event in self.latest.items() if event.position is Position.OPEN)
        opened = known_open | (self.unknown & self._normally_open)
        return GridState(opened, load_pu=self.levels.load_pu, fault_level_mva=self.levels.fault_level_mva)
