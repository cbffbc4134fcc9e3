"""What the relays must hold before each step of a switching sequence."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from regrade.control.decide import Decisions
from regrade.control.decision import Change, RelayState
from regrade.errors import CalculationError
from regrade.grid.state import GridState
from regrade.protection.devices import NORMAL_GROUP
from regrade.protection.findings import Finding
from regrade.protection.scheme import Scheme
from regrade.protection.settings import Settings

Relays = Mapping[str, RelayState | None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Prepared:
    switch: str
    closing: bool
    changes: tuple[Change, ...]
    """To be confirmed before the switch moves."""
    findings: tuple[Finding, ...]
    """In the layouts before and after the step, with those changes made."""
    added: tuple[Finding, ...]
    """Those that the first layout did not have with the first settings."""
    state: GridState
    relays: Relays
    """Like `state`, after the step."""

    @property
    def blind(self) -> bool:
        return any(finding.rank == 1 for finding in self.added)


def prepare(
    scheme: Scheme, state: GridState, relays: Relays, operations: Sequence[tuple[str, bool]], *, adapt: bool = True
) -> Iterator[Prepared]:
    """Each operation is a switch and whether it closes. Without `adapt`, the relays keep what they hold."""
    decisions, nothing = Decisions(scheme), frozenset[str]()
    # The plan is for later, when a fault being cleared now is over.
    relays = {name: relay and replace(relay, busy=False) for name, relay in relays.items()}
    standing: set[object] | None = None
    for switch, closing in operations:
        told = relays if adapt else {name: relay and replace(relay, fixed=True) for name, relay in relays.items()}
        if standing is None:
            standing = {finding.key for finding in decisions.decide(state, told, nothing).findings_before}
        decision = decisions.decide(state, told, nothing, frozenset({switch}))
        if decision.unsolved:
            raise CalculationError(f"{'closing' if closing else 'opening'} {switch}: {decision.unsolved}")
        state = state.switched(closing=[switch]) if closing else state.switched(opening=[switch])
        relays = applied(relays, decision.changes)
        yield Prepared(
            switch=switch,
            closing=closing,
            changes=decision.changes,
            findings=decision.findings,
            added=tuple(finding for finding in decision.findings if finding.key not in standing),
            state=state,
            relays=relays,
        )


def holding(scheme: Scheme, settings: Mapping[str, Settings]) -> dict[str, RelayState]:
    """Relays as they are commissioned: these settings in every group, and the normal group active."""
    return {relay.id: RelayState((settings[relay.id],) * relay.ranges.groups, NORMAL_GROUP) for relay in scheme.relays}


def applied(relays: Relays, changes: Iterable[Change]) -> dict[str, RelayState | None]:
    after = dict(relays)
    for change in changes:
        if relay := after[change.relay]:
            groups = (*relay.groups[: change.group - 1], change.settings, *relay.groups[change.group :])
            after[change.relay] = replace(relay, groups=groups, active_group=change.group)
    return after
