"""One connection to a broker, announced by a birth message and ended by a last will."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import aiomqtt

from regrade.links.addresses import Broker
from regrade.links.tasks import raise_if_cancelled

QOS = 1
ONLINE, OFFLINE = b"online", b"offline"

_KEEPALIVE_S = 10
_TIMEOUT_S = 3.0
_REFUSED = 0x80


class Session:
    """Every method raises aiomqtt.MqttError if the broker does not acknowledge in time."""

    def __init__(self, client: aiomqtt.Client, prefix: str) -> None:
        self._client = client
        self._prefix = prefix

    async def subscribe(self, topic: str) -> None:
        (granted,) = await self._client.subscribe(f"{self._prefix}/{topic}", QOS)
        if getattr(granted, "value", granted) >= _REFUSED:
            raise aiomqtt.MqttError(f"the broker refused the subscription to {self._prefix}/{topic}")

    async def publish(self, topic: str, payload: bytes) -> None:
        await self._client.publish(f"{self._prefix}/{topic}", payload, QOS)

    async def announce(self, status: bytes) -> None:
        await self._client.publish(f"{self._prefix}/status", status, QOS, retain=True)

    async def fail_when_lost(self) -> None:
        # Nothing is ever queued, so this ends only by raising.
        await anext(self._client.messages)


@asynccontextmanager
async def connect(broker: Broker, receive: Callable[[aiomqtt.Message], None]) -> AsyncIterator[Session]:
    class Handover(asyncio.Queue[aiomqtt.Message]):
        """Hands each message on as it is read. A bounded queue would drop some of a burst, and any other would grow."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    client = aiomqtt.Client(
        broker.host,
        broker.port,
        will=aiomqtt.Will(f"{broker.prefix}/status", OFFLINE, QOS, retain=True),
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        queue_type=Handover,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        async with client:
            raise_if_cancelled()
            yield Session(client, broker.prefix)
    finally:
        # aiomqtt leaves the socket open when a broker accepts it and then says nothing.
        client._client.disconnect()
