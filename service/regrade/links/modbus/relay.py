"""A relay with stored settings groups, over Modbus TCP."""

from regrade.control.ports import RelayStatus
from regrade.errors import LinkError, RefusedError
from regrade.links.addresses import ModbusAddress
from regrade.links.modbus.connection import Connection
from regrade.links.modbus.encoding import Codec
from regrade.links.modbus.register_map import GENERIC, RegisterMap
from regrade.protection.devices import Relay
from regrade.protection.settings import Settings


class ModbusRelay:
    """A RelayLink. Each call is one request, and several tasks may call at once."""

    def __init__(self, relay: Relay, address: ModbusAddress, registers: RegisterMap = GENERIC) -> None:
        self._groups = range(1, relay.ranges.groups + 1)
        self._registers = registers
        self._codec = Codec(relay.ct_ratio, registers)
        self._connection = Connection(f"relay {relay.id}", address)

    async def read_status(self) -> RelayStatus:
        block = self._registers.status
        status = self._codec.decode_status(await self._connection.read_registers(block.address, block.words))
        if status.active_group not in self._groups:
            raise LinkError(f"{self._connection.name}: reports group {status.active_group} of {len(self._groups)}")
        return status

    async def read_group(self, group: int) -> Settings | None:
        address = self._registers.group_address(self._existing(group))
        return self._codec.decode_group(await self._connection.read_registers(address, self._codec.group_words))

    async def write_group(self, group: int, settings: Settings) -> None:
        address = self._registers.group_address(self._existing(group))
        await self._connection.write_registers(address, self._codec.encode_group(settings))

    async def activate(self, group: int) -> None:
        await self._connection.write_registers(self._registers.select_group, [self._existing(group)])

    async def close(self) -> None:
        self._connection.close()

    def _existing(self, group: int) -> int:
        if group not in self._groups:
            raise RefusedError(f"{self._connection.name}: has no group {group}")
        return group
