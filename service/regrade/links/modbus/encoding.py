"""Settings and status to and from registers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from regrade.control.ports import RelayStatus
from regrade.errors import RefusedError
from regrade.links.modbus.register_map import GENERIC, Field, RegisterMap
from regrade.protection.settings import ELEMENT_NAMES, Element, Settings

_WORD = 1 << 16


@dataclass(frozen=True, slots=True)
class Codec:
    ct_ratio: float
    registers: RegisterMap = GENERIC

    @property
    def group_words(self) -> int:
        return len(ELEMENT_NAMES) * self.registers.element.words

    def decode_status(self, words: Sequence[int]) -> RelayStatus:
        status = self.registers.status
        return RelayStatus(
            active_group=_count(words, status.active_group),
            picked_up=bool(_count(words, status.picked_up)),
            reclosing=bool(_count(words, status.reclosing)),
            boots=_count(words, status.boots),
            locked_out=bool(_count(words, status.locked_out)),
        )

    def encode_group(self, settings: Settings) -> list[int]:
        """Raises RefusedError rather than round: the audit judged these very values."""
        words: list[int] = []
        for name, element in zip(ELEMENT_NAMES, settings.elements, strict=True):
            encoded = self._encode_element(element) if element else [0] * self.registers.element.words
            if self._decode_element(encoded) != element:
                raise RefusedError(
                    f"the registers cannot hold the {name} element exactly at CT ratio {self.ct_ratio:g}: {element}"
                )
            words += encoded
        return words

    def decode_group(self, words: Sequence[int]) -> Settings | None:
        """None if the registers do not hold valid settings."""
        layout = self.registers.element
        elements = []
        for start in range(0, self.group_words, layout.words):
            part = words[start : start + layout.words]
            element = self._decode_element(part)
            if element is None and _count(part, layout.enabled) != 0:
                return None
            elements.append(element)
        return Settings(*elements)

    def _encode_element(self, element: Element) -> list[int]:
        layout = self.registers.element
        words = [0] * layout.words
        _store(words, layout.enabled, 1)
        _store(words, layout.curve, self.registers.curve_codes.get(element.curve, 0))
        _store(words, layout.pickup_a, element.pickup_a / self.ct_ratio)
        _store(words, layout.tms, element.tms)
        _store(words, layout.instant_a, (element.instant_a or 0.0) / self.ct_ratio)
        _store(words, layout.instant_delay_s, element.instant_delay_s)
        return words

    def _decode_element(self, words: Sequence[int]) -> Element | None:
        """None if the element is off, or makes no sense."""
        layout = self.registers.element
        code = _count(words, layout.curve)
        curve = next((name for name, known in self.registers.curve_codes.items() if known == code), None)
        pickup_a, tms = _value(words, layout.pickup_a) * self.ct_ratio, _value(words, layout.tms)
        if _count(words, layout.enabled) != 1 or curve is None or not pickup_a or not tms:
            return None
        instant_a = _value(words, layout.instant_a) * self.ct_ratio
        return Element(curve, pickup_a, tms, instant_a or None, _value(words, layout.instant_delay_s))


def _count(words: Sequence[int], field: Field) -> int:
    count = 0
    for word in words[field.offset : field.offset + field.words]:
        count = count * _WORD + word
    return count


def _value(words: Sequence[int], field: Field) -> float:
    return _count(words, field) / field.scale


def _store(words: list[int], field: Field, value: float) -> None:
    """A value that does not fit is stored wrongly, which `encode_group` finds by decoding it."""
    scaled = value * field.scale
    count = round(scaled) if math.isfinite(scaled) else 0
    for offset in reversed(range(field.offset, field.offset + field.words)):
        count, words[offset] = divmod(count, _WORD)
