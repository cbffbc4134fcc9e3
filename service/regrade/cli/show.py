"""The demo's course: play the script on the simulated switchgear, then follow the user's own events."""

import asyncio
from collections import deque
from collections.abc import Sequence

from regrade.cli.narration import Narrator
from regrade.control.daemon import Daemon
from regrade.control.report import Report
from regrade.errors import LinkError
from regrade.formats.script import Operation, Step
from regrade_sim.switchgear import Switchgear

_PATIENCE_S = 30.0
_KEPT_REPORTS = 1000


class Show:
    def __init__(self, narrator: Narrator) -> None:
        self._narrator = narrator
        self._reports = asyncio.Queue[Report]()
        self.steps: list[tuple[Step, list[Report]]] = []
        """The steps played to their end, each with the answer to every operation."""
        self.later = deque[Report](maxlen=_KEPT_REPORTS)
        """The last decisions made outside the script."""

    @property
    def answers(self) -> list[Report]:
        return [report for _, reports in self.steps for report in reports]

    async def attach(self, daemon: Daemon) -> None:
        """Return once the daemon has made its start-up decision."""
        daemon.observers.append(self._reports.put_nowait)
        first = await self._next("its start")
        if first.decision.findings or first.decision.changes or not first.confirmed:
            self._narrator.decision(first, "Every switch and relay has been read")
        else:
            self._narrator.say("Every switch and relay has been read. The present settings pass the audit.")

    async def play(self, script: Sequence[Step], switchgear: Switchgear, pause_s: float) -> None:
        for number, step in enumerate(script, 1):
            await asyncio.sleep(pause_s)
            self._narrator.heading(f"{number}/{len(script)}  {step.title}")
            self._narrator.say(step.story)
            # The user may have moved a switch already, and then there is nothing to answer.
            due = (each for each in step.operations if switchgear.closed[each.switch] != each.closes)
            self.steps.append((step, [await self._operate(operation, switchgear) for operation in due]))
        self._narrator.conclude(self.answers)

    async def follow(self) -> None:
        """Until cancelled."""
        while True:
            self.later.append(await self._reports.get())
            self._narrator.decision(self.later[-1])

    async def _operate(self, operation: Operation, switchgear: Switchgear) -> Report:
        switchgear.operate(operation.switch, operation.closes)
        while True:
            report = await self._next(f"the operation of {operation.switch}")
            if report.progress.superseded:
                continue
            self._narrator.decision(report)
            if any(event.switch == operation.switch for event in report.events):
                return report

    async def _next(self, cause: str) -> Report:
        try:
            return await asyncio.wait_for(self._reports.get(), _PATIENCE_S)
        except TimeoutError:
            raise LinkError(f"the daemon did not answer {cause} within {_PATIENCE_S:g} s") from None
