"""The daemon's link to the broker."""

import asyncio
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import aiomqtt
import structlog

from regrade.control.ports import LevelReport, Listener, PlanRequest, SwitchReport
from regrade.links.addresses import Broker
from regrade.links.backoff import Backoff
from regrade.links.mqtt.payloads import FAULT_LEVEL, LOAD, PayloadError, parse_level, parse_position
from regrade.links.mqtt.session import OFFLINE, ONLINE, Session, connect
from regrade.links.security import broker_login
from regrade.links.tasks import race, raise_if_cancelled

OUTBOX_MESSAGES = 1000
_FAREWELL_S = 1.0

_log = structlog.get_logger()


class MqttLink:
    """An EventSource that also publishes."""

    source = "mqtt"

    def __init__(self, broker: Broker, switches: Collection[str]) -> None:
        self._broker = broker
        self._login = broker_login(broker)
        self._switches = frozenset(switches)
        self._outbox: deque[tuple[str, bytes]] = deque(maxlen=OUTBOX_MESSAGES)
        self._queued = asyncio.Event()
        self._backoff = Backoff()
        self._up: bool | None = None
        self.dropped = 0
        """Outgoing messages that gave way to newer ones in a full outbox."""

    def publish(self, topic: str, payload: bytes) -> None:
        """Queue a message for `<prefix>/<topic>`, until the broker acknowledges it. Call from the loop's thread."""
        if len(self._outbox) == OUTBOX_MESSAGES:
            self.dropped += 1
        self._outbox.append((topic, payload))
        self._queued.set()

    async def run(self, listener: Listener) -> None:
        self._up = None
        while True:
            try:
                await self._serve(listener)
            except aiomqtt.MqttError as error:
                raise_if_cancelled()
                if self._up is not False:
                    address = f"{self._broker.host}:{self._broker.port}"
                    _log.warning("broker unreachable", broker=address, cause=str(error.__cause__ or error))
                    self._up = False
                    listener.link(self.source, up=False)
            await asyncio.sleep(self._backoff.next_s())

    async def _serve(self, listener: Listener) -> None:
        async with connect(self._broker, self._login, partial(self._receive, listener)) as session:
            try:
                await race(session.fail_when_lost(), self._converse(session, listener))
            except asyncio.CancelledError:
                with suppress(aiomqtt.MqttError):
                    await race(session.fail_when_lost(), self._take_leave(session), asyncio.sleep(_FAREWELL_S))
                raise

    async def _converse(self, session: Session, listener: Listener) -> None:
        await session.subscribe("load", "source/#", "switch/#", "plan/arm", "plan/cancel")
        await session.announce(ONLINE)
        self._backoff.reset()
        self._up = True
        listener.link(self.source, up=True)
        while True:
            self._queued.clear()
            await self._flush(session)
            await self._queued.wait()

    async def _take_leave(self, session: Session) -> None:
        """A broker discards the last will of a client that leaves in good order."""
        await session.announce(OFFLINE)
        await self._flush(session)

    async def _flush(self, session: Session) -> None:
        while self._outbox:
            message = self._outbox[0]
            await session.publish(*message)
            if self._outbox[0] is message:  # Else it was pushed out meanwhile.
                self._outbox.popleft()

    def _receive(self, listener: Listener, message: aiomqtt.Message) -> None:
        topic, prefix = message.topic.value, f"{self._broker.prefix}/"
        if not topic.startswith(prefix):
            return  # amqtt also sends retained messages that match other clients' subscriptions.
        match topic.removeprefix(prefix).split("/", 1):
            case ["switch", switch]:
                self._receive_position(listener, switch, message)
            case ["source", infeed]:
                self._receive_level(listener, infeed, message)
            case ["load"]:
                self._receive_level(listener, None, message)
            case ["plan", "arm" | "cancel" as verb] if message.payload:  # An empty one deletes a retained message.
                self._receive_request(listener, verb, message)

    def _receive_request(self, listener: Listener, verb: str, message: aiomqtt.Message) -> None:
        if message.retain:
            listener.rejected(self.source, "retained", f"plan/{verb}: a stored request may be of any age")
        else:
            listener.plan(PlanRequest(message.payload, self.source, cancels=verb == "cancel"))

    def _receive_level(self, listener: Listener, infeed: str | None, message: aiomqtt.Message) -> None:
        try:
            value, sent_at, good = parse_level(message.payload, LOAD if infeed is None else FAULT_LEVEL)
        except PayloadError as error:
            subject = "load" if infeed is None else f"source {infeed[:80]!r}"
            listener.rejected(self.source, error.cause, f"{subject}: {error}")
        else:
            listener.level(LevelReport(infeed, value, self.source, sent_at, good))

    def _receive_position(self, listener: Listener, switch: str, message: aiomqtt.Message) -> None:
        if switch not in self._switches:
            listener.rejected(self.source, "unknown_switch", f"the site has no switch {switch[:80]!r}")
            return
        try:
            position, sent_at = parse_position(message.payload)
        except PayloadError as error:
            listener.rejected(self.source, error.cause, f"switch {switch}: {error}")
        else:
            listener.switch(SwitchReport(switch, position, self.source, sent_at, bool(message.retain)))
