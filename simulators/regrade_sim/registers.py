"""The relay's side of the register map in docs/protocols.md. It shares no code with regrade's side."""

import struct
from collections.abc import Mapping, Sequence

from regrade_sim.errors import BadValueError
from regrade_sim.relay import Element, SimulatedRelay

STATUS_WORDS = 5
GROUP_WORDS = 32
GROUP_STRIDE = 100

# Enabled, curve, pickup in mA, time multiplier in thousandths, instantaneous pickup in mA, delay in ms.
_ELEMENT = struct.Struct(">HHIHIH")
_GROUP = struct.Struct(f">{GROUP_WORDS}H")


def read(relay: SimulatedRelay, address: int, count: int) -> list[int]:
    """The registers must lie within the status or one group."""
    number, offset = divmod(address, GROUP_STRIDE)
    if number:
        words = _pack(relay, number)
    else:
        words = [
            relay.active_group,
            int(relay.picked_up),
            int(relay.reclosing),
            relay.boots % 0x10000,
            int(relay.locked_out),
        ]
    return words[offset : offset + count]


def write(relay: SimulatedRelay, address: int, values: Sequence[int]) -> None:
    """The registers must be the active group's number, or lie within one group."""
    number, offset = divmod(address, GROUP_STRIDE)
    if number:
        words = _pack(relay, number)
        words[offset : offset + len(values)] = values
        curves = {code: name for name, code in relay.model.curve_codes.items()}
        relay.edit(number, tuple(_element(curves, fields) for fields in _ELEMENT.iter_unpack(_GROUP.pack(*words))))
    else:
        relay.activate(values[0])


def _pack(relay: SimulatedRelay, number: int) -> list[int]:
    codes = relay.model.curve_codes
    return list(_GROUP.unpack(b"".join(_pack_element(codes, element) for element in relay.groups[number])))


def _pack_element(codes: Mapping[str, int], element: Element | None) -> bytes:
    if element is None:
        return bytes(_ELEMENT.size)
    values = element.pickup_a, element.tms, element.instant_a or 0.0, element.instant_delay_s
    return _ELEMENT.pack(1, codes[element.curve], *(round(1000 * value) for value in values))


def _element(curves: Mapping[int, str], fields: Sequence[int]) -> Element | None:
    enabled, curve, pickup_ma, tms, instant_ma, delay_ms = fields
    if enabled == 0:
        return None
    if enabled != 1 or curve not in curves:
        raise BadValueError(f"enabled {enabled} with curve code {curve} means nothing")
    return Element(curves[curve], pickup_ma / 1000, tms / 1000, instant_ma / 1000 or None, delay_ms / 1000)
