"""What the simulated plant really did, whatever any service believes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from regrade_sim.relay import Group, SimulatedRelay
from regrade_sim.switchgear import Switchgear


@dataclass(frozen=True, slots=True)
class Instant:
    open: frozenset[str]
    in_service: Mapping[str, Group]
    """Each relay's active group."""


@contextmanager
def logged(relays: Mapping[str, SimulatedRelay], switchgear: Switchgear) -> Iterator[list[Instant]]:
    """Every state that the plant passes through: the first, and one for each move of a switch or change of group."""
    instants: list[Instant] = []

    def note() -> None:
        opened = frozenset(switch for switch, closed in switchgear.closed.items() if not closed)
        instant = Instant(opened, {name: relay.groups[relay.active_group] for name, relay in relays.items()})
        if instants[-1:] != [instant]:
            instants.append(instant)

    watched = [switchgear.witnesses, *(relay.witnesses for relay in relays.values())]
    note()
    for witnesses in watched:
        witnesses.append(note)
    try:
        yield instants
    finally:
        for witnesses in watched:
            witnesses.remove(note)
