"""Switch positions, from polling their auxiliary contacts."""

import asyncio
import time
from collections.abc import Iterable, Mapping

import structlog

from regrade.control.ports import Listener, Position, SwitchReport
from regrade.errors import LinkError
from regrade.links.addresses import Contact, ContactUnit
from regrade.links.modbus.connection import Connection

_MOST_INPUTS = 2000
"""What one Modbus request can read."""
_WIDEST_GAP = 16
"""Unused inputs that are read to save a request. A wider gap may be addresses that the unit refuses."""

# By (closed contact made, open contact made).
_POSITIONS = {
    (True, False): Position.CLOSED,
    (False, True): Position.OPEN,
    (False, False): Position.INTERMEDIATE,
    (True, True): Position.UNKNOWN,
}

_log = structlog.get_logger()


class ContactPoller:
    """An EventSource. It reports every switch when the unit first answers, and again after an outage; else changes."""

    def __init__(self, unit: ContactUnit) -> None:
        self.source = f"modbus:{unit.id}"
        self._unit = unit
        self._connection = Connection(f"contact unit {unit.id}", unit.address)
        self._blocks = input_blocks(unit.contacts)
        self._reported: dict[str, Position] = {}
        self._up: bool | None = None

    async def run(self, listener: Listener) -> None:
        self._up = None
        try:
            while True:
                due_s = time.monotonic() + self._unit.poll_s
                await self._poll(listener)
                await asyncio.sleep(due_s - time.monotonic())
        finally:
            self._connection.close()

    async def _poll(self, listener: Listener) -> None:
        inputs: dict[int, bool] = {}
        try:
            for block in self._blocks:
                inputs.update(zip(block, await self._connection.read_inputs(block.start, len(block)), strict=True))
        except LinkError as error:
            if self._up is not False:
                _log.warning("contacts unreachable", source=self.source, cause=str(error))
                self._up = False
                listener.link(self.source, up=False)
            return
        for contact in self._unit.contacts:
            position = _position(contact, inputs)
            if not self._up or self._reported[contact.switch] != position:
                self._reported[contact.switch] = position
                listener.switch(SwitchReport(contact.switch, position, self.source))
        if not self._up:
            self._up = True
            listener.link(self.source, up=True)


def input_blocks(contacts: Iterable[Contact]) -> list[range]:
    """Few requests that cover the contacts. A double point is read in one, so that its halves are of one moment."""
    spans = []
    for contact in contacts:
        inputs = sorted(number for number in (contact.closed_input, contact.open_input) if number is not None)
        together = inputs and inputs[-1] - inputs[0] < _MOST_INPUTS
        spans += [(inputs[0], inputs[-1])] if together else [(number, number) for number in inputs]
    blocks: list[range] = []
    for first, last in sorted(spans):
        if blocks and first - blocks[-1].stop <= _WIDEST_GAP and last - blocks[-1].start < _MOST_INPUTS:
            blocks[-1] = range(blocks[-1].start, max(blocks[-1].stop, last + 1))
        else:
            blocks.append(range(first, last + 1))
    return blocks


def _position(contact: Contact, inputs: Mapping[int, bool]) -> Position:
    closed = None if contact.closed_input is None else inputs[contact.closed_input]
    opened = None if contact.open_input is None else inputs[contact.open_input]
    return _POSITIONS[not opened if closed is None else closed, not closed if opened is None else opened]
