"""One Modbus TCP connection: a request at a time, each sent once, each with a timeout."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from regrade.errors import LinkError, RefusedError
from regrade.links.addresses import ModbusAddress
from regrade.links.backoff import Backoff
from regrade.links.security import client_context
from regrade.links.tasks import race

# Every failure is raised to the caller; pymodbus would also log it, with a dump of recent frames, at every poll.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

# Only these exception codes promise that nothing was done. A device failure or a gateway's timeout does not.
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 6: "busy"}

_Request = Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]


class Connection:
    """Connects on first use. A request that goes unanswered closes the socket, so its late reply reaches nobody."""

    def __init__(self, name: str, address: ModbusAddress) -> None:
        self.name = f"{name} at {address.host}:{address.port}"
        self._address = address
        self._tls = client_context(address.tls, name) if address.tls else None
        self._unconnected = "cannot connect"
        self._client: AsyncModbusTcpClient | None = None
        self._dropped = asyncio.Event()
        self._turn = asyncio.Lock()
        self._backoff = Backoff()
        self._retry_at_s = 0.0
        self._timeouts = 0

    async def read_registers(self, start: int, count: int) -> list[int]:
        reply = await self._ask(lambda c: c.read_holding_registers(start, count=count, device_id=self._address.unit))
        self._expect(len(reply.registers) == count)
        return list(reply.registers)

    async def read_inputs(self, start: int, count: int) -> list[bool]:
        reply = await self._ask(lambda c: c.read_discrete_inputs(start, count=count, device_id=self._address.unit))
        self._expect(count <= len(reply.bits) < count + 8)
        return list(reply.bits[:count])

    async def write_registers(self, start: int, words: list[int]) -> None:
        reply = await self._ask(lambda c: c.write_registers(start, words, device_id=self._address.unit))
        self._expect((reply.address, reply.count) == (start, len(words)))

    def close(self) -> None:
        """Fails the request in flight. A later request connects again."""
        self._dropped.set()
        if self._client is not None:
            self._client.close()
            self._client = None

    def _expect(self, fits: bool) -> None:
        if not fits:
            raise LinkError(f"{self.name}: the reply does not fit the request")

    async def _ask(self, request: _Request) -> ModbusPDU:
        timeouts = self._timeouts
        async with self._turn:
            # Otherwise each caller in the queue for a silent device would add a timeout of its own.
            if self._timeouts != timeouts:
                raise LinkError(f"{self.name}: not sent, because the request before it got no reply")
            reply = await self._exchange(request)
        if not reply.isError():
            return reply
        if reply.exception_code in _REFUSALS:
            raise RefusedError(f"{self.name}: refused ({_REFUSALS[reply.exception_code]})")
        raise LinkError(f"{self.name}: Modbus exception {reply.exception_code}")

    async def _exchange(self, request: _Request) -> ModbusPDU:
        reply = None
        try:
            async with asyncio.timeout(self._address.timeout_s):
                client = self._client if self._client and self._client.connected else await self._connect()
                reply = await race(request(client), self._fail_when_dropped())
        except TimeoutError:
            self._timeouts += 1
            raise LinkError(f"{self.name}: no reply within {self._address.timeout_s:g} s") from None
        except (ModbusException, OSError) as error:
            raise LinkError(f"{self.name}: {error}") from error
        finally:
            if reply is None:
                self.close()
        return reply

    async def _fail_when_dropped(self) -> NoReturn:
        await self._dropped.wait()
        raise LinkError(f"{self.name}: the connection was lost, or the reply was garbled")

    async def _connect(self) -> AsyncModbusTcpClient:
        if time.monotonic() < self._retry_at_s:
            raise LinkError(f"{self.name}: {self._unconnected}")
        dropped = self._dropped = asyncio.Event()
        client = self._client = _new_client(self._address, dropped)
        self._retry_at_s = time.monotonic() + self._backoff.next_s()
        if not await self._open(client) or dropped.is_set():
            client.close()
            raise LinkError(f"{self.name}: {self._unconnected}")
        self._retry_at_s = 0.0
        self._backoff.reset()
        client.ctx.transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client

    async def _open(self, client: AsyncModbusTcpClient) -> bool:
        """In place of pymodbus's own `connect`, which does not say why a certificate was refused."""
        self._unconnected = "cannot connect"
        loop, address = asyncio.get_running_loop(), self._address
        try:
            await loop.create_connection(lambda: client.ctx, address.host, address.port, ssl=self._tls)
        except OSError as error:
            if isinstance(error, ssl.SSLError):
                self._unconnected += f": TLS: {getattr(error, 'verify_message', None) or error.reason}"
            return False
        return True


def _new_client(address: ModbusAddress, dropped: asyncio.Event) -> AsyncModbusTcpClient:
    """A client for one connection. It sets `dropped` when that is of no more use."""
    client = AsyncModbusTcpClient(
        address.host,
        port=address.port,
        timeout=2 * address.timeout_s,  # Ours ends first.
        retries=0,  # A retried write can be executed twice.
        reconnect_delay=0,
        trace_connect=lambda up: None if up else dropped.set(),
    )
    decode = client.ctx.callback_data

    def decode_or_drop(data: bytes, addr: tuple[object, ...] | None = None) -> int:
        # pymodbus would raise into the event loop, which logs a traceback for each garbled reply.
        try:
            return decode(data, addr)
        except ModbusException:
            dropped.set()
            return len(data)

    client.ctx.callback_data = decode_or_drop  # type: ignore[method-assign]
    return client
