"""Keeping one relay's record true."""

from itertools import cycle

from regrade.control.drift import Reading
from regrade.control.ports import RelayLink, RelayStatus
from regrade.control.reconciler import Reconciler
from regrade.control.relay_record import RelayRecord
from regrade.errors import LinkError


class RelayReader:
    """Whatever differs from the record leads to a full reading, so that one visit to a relay is one drift."""

    def __init__(self, link: RelayLink, groups: int, record: RelayRecord, reconciler: Reconciler) -> None:
        self._link = link
        self._groups = range(1, groups + 1)
        self._rota = cycle(self._groups)
        self._record = record
        self._reconciler = reconciler

    async def read_status(self, *, expecting: int | None = None) -> bool:
        """Whether the relay has not restarted, and is in the recorded group or the one that is expected."""
        record = self._record
        status, old = await self._status(), record.status
        same_boot = old is not None and status.boots == old.boots
        if old and same_boot and status.active_group in (old.active_group, expecting):
            record.saw(status)
            return True
        # The record already allows for an activation that lands late, so it stays true if the reading fails.
        record.stale = record.stale or not (same_boot and status.active_group == record.also_possible)
        await self.read_all()
        return False

    async def read_group(self, group: int) -> bool:
        """Whether the group holds what is recorded."""
        record = self._record
        if await self._link.read_group(group) == record.groups[group - 1]:
            return True
        # A group left in doubt by a failed write is no sign of a visit, so the active group is still known.
        record.stale = record.stale or record.groups[group - 1] is not None
        await self.read_all()
        return False

    async def read_next_group(self) -> bool:
        return await self.read_group(next(self._rota))

    async def read_all(self) -> None:
        record = self._record
        first = await self._status()
        groups = [await self._link.read_group(group) for group in self._groups]
        status = await self._status()
        if status.boots != first.boots:
            record.stale = True
            raise LinkError("it restarted while it was being read")
        new = Reading(status.active_group, groups, status.boots)
        if record.status is None:
            self._reconciler.first_read(new)
        else:
            self._reconciler.compare(Reading(record.status.active_group, record.groups, record.status.boots), new)
        record.groups, record.stale = groups, False
        record.saw(status)

    async def _status(self) -> RelayStatus:
        status = await self._link.read_status()
        if status.active_group not in self._groups:
            raise LinkError(f"it shows group {status.active_group} as active, but has {len(self._groups)} groups")
        return status
