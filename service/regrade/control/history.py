"""What a relay had at one moment and why, from the journal alone."""

from dataclasses import dataclass
from datetime import datetime

from regrade.control.decision import Change
from regrade.control.entries import ALIVE_S, Entry, changes_of, shown
from regrade.control.journal_reader import Reader


@dataclass(frozen=True, slots=True)
class Holding:
    since: Entry
    """The first of the unbroken run of readings that show these settings."""
    decision: Entry | None
    """The one that put them there; None if they were found, or someone else did."""
    pending: tuple[Entry, Change] | None
    """A later decision's change that was not known to have landed."""


def holding(reader: Reader, relay: str, up_to: int) -> Holding | None:
    """None if the relay had not been read by then."""
    readings = reader.readings(relay, up_to)
    if (last := next(readings, None)) is None:
        return None
    since, before = last, None
    while since.kind != "confirmation" and (before := next(readings, None)) and shown(before) == shown(last):
        since, before = before, None
    decision = reader.decision(since.decision) if since.kind == "confirmation" and since.decision else None
    if since.kind == "relay" and since.detail["cause"] != "drift":
        # Its activation landed after a time-out, or as the service died.
        intent = _last_intent(reader, relay, before.id if before else 0, since.id)
        decision = intent[0] if intent and (intent[1].group, intent[1].settings) == shown(since) else None
    return Holding(since, decision, _last_intent(reader, relay, last.id, up_to))


def unwatched_since(reader: Reader, up_to: int, at: datetime) -> datetime | None:
    """The time of the service's last sign of life, if it may not have been running at `at`."""
    if (last := reader.last(up_to)) is None:
        return None
    following = reader.following(up_to)
    restarted = following is not None and following.kind == "site" and following.detail["cause"] == "start"
    silent = (at - last.at).total_seconds() > 1.1 * ALIVE_S
    return last.at if last.kind == "stop" or restarted or silent else None


def _last_intent(reader: Reader, relay: str, after: int, up_to: int) -> tuple[Entry, Change] | None:
    for decision in reader.recent_decisions(up_to):
        if decision.id <= after:
            break
        for change in changes_of(decision):
            if change.relay == relay:
                return decision, change
    return None
