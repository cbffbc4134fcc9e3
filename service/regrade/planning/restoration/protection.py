"""Joins restoration with protection: the relay changes before each step, and whether a plan leaves a relay blind."""

from collections.abc import Sequence

import numpy as np

from regrade.errors import CalculationError
from regrade.grid.state import GridState
from regrade.grid.topology import find_areas
from regrade.planning.restoration.plan import Plan, Step
from regrade.planning.sequence import Prepared, Relays, prepare
from regrade.protection.audit import audit
from regrade.protection.report import findings
from regrade.protection.scheme import Scheme
from regrade.protection.study import build_study


class Protection:
    """For plans that start from `state`. Without `adapt`, the relays keep what they hold."""

    def __init__(self, scheme: Scheme, state: GridState, relays: Relays, *, adapt: bool) -> None:
        self._scheme, self._state, self._relays, self._adapt = scheme, state, relays, adapt
        self._known: dict[tuple[Step, ...], tuple[Prepared, ...]] = {(): ()}
        self._gaps: dict[tuple[tuple[str, ...], frozenset[str]], set[object]] = {}

    def accepts(self, plan: Plan) -> bool:
        """No step adds a finding of the first rank. The isolation is not judged, since there is no choice about it."""
        self._isolation(plan)
        try:
            if not self._adapt and self._ends_blind(plan):
                return False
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

    def _prepare(self, state: GridState, relays: Relays, steps: Sequence[Step]) -> tuple[Prepared, ...]:
        operations = [(step.switch, step.closing) for step in steps]
        return tuple(prepare(self._touched(state, steps), state, relays, operations, adapt=self._adapt))

    def _touched(self, state: GridState, steps: Sequence[Step]) -> Scheme:
        """Only the devices that these steps can concern, which on a large grid are few."""
        grid, switches = self._scheme.grid, [step.switch for step in steps]
        area = find_areas(grid, grid.closed(state.switched(closing=switches)))[grid.edge_nodes[:, 0]]
        touched = area[[grid.switch_index[switch] for switch in switches]]
        return self._scheme.only(np.flatnonzero(np.isin(area[self._scheme.switch], touched)))

    def _ends_blind(self, plan: Plan) -> bool:
        """One audit of the last layout refuses most plans, at a fraction of the cost of deciding every step."""
        isolated = self._state.switched(opening=[step.switch for step in plan.steps if step.isolating])
        scheme = self._touched(isolated, plan.steps[len(plan.steps) - plan.operations :])
        return plan.operations > 0 and bool(self._gaps_in(scheme, plan.state) - self._gaps_in(scheme, isolated))

    def _gaps_in(self, scheme: Scheme, state: GridState) -> set[object]:
        """The devices' findings of the first rank, with the settings that they hold now."""
        if (key := (scheme.names, state.open)) not in self._gaps:
            study = build_study(scheme, [state])._replace(unguarded=())
            table = scheme.table(relay.active if relay else None for relay in map(self._relays.get, scheme.relay_names))
            found = findings(scheme, study, table, audit(scheme, study, table))
            self._gaps[key] = {finding.key for finding in found if finding.rank == 1}
        return self._gaps[key]
