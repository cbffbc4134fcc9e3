"""All talk with one relay: the continual reading, and the two steps of a change."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import structlog

from regrade.control.decision import Change
from regrade.control.inbox import Inbox
from regrade.control.ports import RelayLink, RelayStatus
from regrade.control.relay_record import RelayRecord
from regrade.control.timing import Timing, now_s
from regrade.errors import LinkError, RefusedError, RegradeError
from regrade.protection.devices import NORMAL_GROUP, Relay

log = structlog.get_logger()

Guard = Callable[[], None]
"""Called last thing before anything is written. Raises StepStoppedError if the change is no longer wanted."""


class StepStoppedError(RegradeError):
    """A step sent nothing, for the reason given."""


class RelayAgent:
    """One conversation at a time, so that an old reading never replaces a newer one."""

    def __init__(self, relay: Relay, link: RelayLink, inbox: Inbox, timing: Timing) -> None:
        self.record = RelayRecord()
        self._id = relay.id
        self._groups = range(1, relay.ranges.groups + 1)
        self._link = link
        self._inbox = inbox
        self._timing = timing
        self._turn = asyncio.Lock()
        self._reread_at_s = 0.0
        self._rest_s = timing.retry_s

    async def watch(self) -> None:
        """Read the relay until cancelled, and call for a decision whenever its condition changes."""
        try:
            while True:
                async with self._turn:
                    await self._poll()
                await asyncio.sleep(self._timing.poll_s)
        finally:
            await self._link.close()

    async def prepare(self, change: Change, guard: Guard) -> None:
        """Leave the settings in the spare group, read back. A stored group is read too, not taken on trust."""
        async with self._step():
            if change.write:
                status = await self._check_status()
                if change.group in (status.active_group, NORMAL_GROUP):
                    raise RefusedError(f"group {change.group} is active or normal, and is never edited")
                guard()
                self.record.groups[change.group - 1] = None
                await self._link.write_group(change.group, change.settings)
            stored = self.record.groups[change.group - 1] = await self._link.read_group(change.group)
            if stored != change.settings:
                if change.write:
                    raise RefusedError(f"group {change.group} read back differently from what was written")
                self._inbox.relay_changed(self._id)
                raise StepStoppedError(f"group {change.group} was edited since it was last read")

    async def activate(self, change: Change, guard: Guard) -> None:
        """Return once the relay shows the group as active."""
        async with self._step():
            await self._check_status()
            if self.record.busy:
                raise StepStoppedError("it has picked up or is reclosing")
            if self.record.groups[change.group - 1] != change.settings:
                raise StepStoppedError(f"group {change.group} changed after it was read back")
            guard()
            self.record.also_possible = change.group
            try:
                await self._link.activate(change.group)
            except RefusedError:
                self.record.also_possible = None
                raise
            await self._read_back(change.group)
            self._rest_s = self._timing.retry_s

    async def _read_back(self, group: int) -> None:
        give_up_at_s = now_s() + self._timing.activation_s
        while (await self._check_status()).active_group != group:
            if now_s() >= give_up_at_s:
                raise RefusedError(f"it accepted group {group} but did not change to it")
            await asyncio.sleep(self._timing.read_back_s)

    @asynccontextmanager
    async def _step(self) -> AsyncIterator[None]:
        record = self.record
        record.stepping = True
        try:
            async with self._turn:
                if record.resting or not record.reachable:
                    raise StepStoppedError(record.problem)
                try:
                    yield
                except LinkError as error:
                    self._rest(error)
                    raise
        finally:
            record.stepping = False

    def _rest(self, error: LinkError) -> None:
        self.record.resting = True
        self.record.reachable = isinstance(error, RefusedError)
        self.record.problem = str(error)
        self._reread_at_s = now_s() + self._rest_s
        self._rest_s = min(2 * self._rest_s, self._timing.longest_retry_s)
        self._inbox.relay_changed(self._id)

    async def _check_status(self) -> RelayStatus:
        """A fresh status, which must be the one that the decision relied on."""
        status = await self._read_status()
        if self.record.surprised_by(status):
            await self._reread(status)
            self._inbox.relay_changed(self._id, outdates=True)
            raise StepStoppedError("it restarted, or someone else changed its group")
        was_busy = self.record.busy
        self.record.saw(status)
        if self.record.busy != was_busy:
            self._inbox.relay_changed(self._id)
        return status

    async def _read_status(self) -> RelayStatus:
        status = await self._link.read_status()
        if status.active_group not in self._groups:
            raise LinkError(f"it shows group {status.active_group} as active, but has {len(self._groups)} groups")
        return status

    async def _reread(self, status: RelayStatus) -> None:
        self.record.groups = [await self._link.read_group(group) for group in self._groups]
        self.record.saw(status)

    async def _poll(self) -> None:
        record = self.record
        before = record.known
        try:
            await self._refresh()
        except LinkError as error:
            if record.reachable or record.problem is None:
                log.warning("relay_unreachable", relay=self._id, problem=str(error))
            record.reachable, record.problem = False, str(error)
        if (after := record.known) is not None and after != before:
            self._inbox.relay_changed(self._id, outdates=before is None or before.active != after.active)
            log.info("relay_changed", relay=self._id, group=after.active_group, fixed=after.fixed, busy=after.busy)

    async def _refresh(self) -> None:
        record = self.record
        due = now_s() >= self._reread_at_s
        status = await self._read_status()
        if due or not record.reachable or record.surprised_by(status):
            await self._reread(status)
        else:
            record.saw(status)
        if due:
            record.resting, record.also_possible = False, None
            self._reread_at_s = now_s() + self._timing.reread_s
        if not record.resting:
            record.problem = None
