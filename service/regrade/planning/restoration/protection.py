"""Joins restoration with protection: the relay changes before each step, and whether a plan leaves a relay blind."""

from regrade.errors import CalculationError
from regrade.grid.state import GridState
from regrade.planning.restoration.plan import Plan, Step
from regrade.planning.sequence import Prepared, Relays, prepare
from regrade.protection.scheme import Scheme


class Protection:
    """For plans that start from `state`. Without `adapt`, the relays keep what they hold."""

    def __init__(self, scheme: Scheme, state: GridState, relays: Relays, *, adapt: bool) -> None:
        self._scheme, self._state, self._relays, self._adapt = scheme, state, relays, adapt
        self._known: dict[tuple[Step, ...], tuple[Prepared, ...]] = {(): ()}

    def accepts(self, plan: Plan) -> bool:
        """No step adds a finding of the first rank. The isolation is not judged, since there is no choice about it."""
        self._isolation(plan)
        try:
            prepared = self.prepared(plan)
        except CalculationError:
            return False
        return not any(each.blind for step, each in zip(plan.steps, prepared, strict=True) if not step.isolating)

    def prepared(self, plan: Plan) -> tuple[Prepared, ...]:
        """One for each step. After the isolation, what is `added` is measured against the isolated layout."""
        isolation = self._isolation(plan)
        if plan.steps not in self._known:
            state, relays = (isolation[-1].state, isolation[-1].relays) if isolation else (self._state, self._relays)
            self._known[plan.steps] = isolation + self._prepare(state, relays, plan.steps[len(isolation) :])
        return self._known[plan.steps]

    def _isolation(self, plan: Plan) -> tuple[Prepared, ...]:
        steps = tuple(step for step in plan.steps if step.isolating)
        if steps not in self._known:
            self._known[steps] = self._prepare(self._state, self._relays, steps)
        return self._known[steps]

    def _prepare(self, state: GridState, relays: Relays, steps: tuple[Step, ...]) -> tuple[Prepared, ...]:
        operations = [(step.switch, step.closing) for step in steps]
        return tuple(prepare(self._scheme, state, relays, operations, adapt=self._adapt))
