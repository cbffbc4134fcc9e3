"""Where the event sources deliver."""

from collections import Counter

import structlog

from regrade.control.inbox import Inbox
from regrade.control.ports import Journal, LevelReport, SwitchReport, WallClock
from regrade.control.switches import Switchboard

_LOGGED_CHARACTERS = 200

log = structlog.get_logger()


class Intake:
    """A Listener that records and counts what it hears, and calls for a decision when something changes."""

    def __init__(self, switches: Switchboard, inbox: Inbox, journal: Journal, clock: WallClock) -> None:
        self._switches = switches
        self._inbox = inbox
        self._journal = journal
        self._clock = clock
        self.links_up: dict[str, bool] = {}
        self.events = Counter[str]()
        """By source."""
        self.level_events = Counter[str]()
        self.rejections = Counter[tuple[str, str]]()
        """By source and cause."""

    def switch(self, report: SwitchReport) -> None:
        if report.switch not in self._switches.latest:
            self.rejected(report.source, "unknown_switch", report.switch)
        elif event := self._switches.hear(report, self._clock()):
            self._inbox.switched(event)
            self._journal.append("event", event, subject=event.switch)
            self.events[report.source] += 1
            log.info("switch_changed", switch=event.switch, position=event.position, source=event.source)

    def level(self, report: LevelReport) -> None:
        levels = self._switches.levels
        if report.infeed is not None and report.infeed not in levels.infeeds:
            self.rejected(report.source, "unknown_source", f"the network has no source {report.infeed!r}")
        elif event := levels.hear(report, self._clock()):
            self._inbox.level_changed(event)
            self._journal.append("level", event, subject=event.infeed)
            self.level_events[report.source] += 1
            log.info("level_changed", infeed=event.infeed, value=event.value, source=event.source)

    def link(self, source: str, *, up: bool) -> None:
        if self.links_up.get(source) is up:
            return
        self.links_up[source] = up
        if up:
            log.info("link_up", source=source)
        else:
            log.warning("link_down", source=source)

    def rejected(self, source: str, cause: str, detail: str) -> None:
        self.rejections[source, cause] += 1
        log.warning("message_rejected", source=source, cause=cause, detail=detail[:_LOGGED_CHARACTERS])
