"""The keys of the native network file. The limits on their values are in `network_checks`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from regrade.formats.schema import Id, Positive, Schema


class Ohms(Schema):
    r: float
    x: float


def _resistance(value: Any) -> Any:
    """A lone number is a resistance."""
    return value if isinstance(value, dict) else {"r": value, "x": 0}


def _earthing(value: Any) -> Any:
    if value is None:
        raise ValueError("should be `unearthed`, a resistance, or {r: …, x: …}")
    return None if value == "unearthed" else _resistance(value)


class Conductor(Schema):
    material: Literal["copper", "aluminium"]
    insulation: Literal["xlpe", "pvc"]
    section_mm2: Positive


class LineType(Schema):
    r_ohm_per_km: float | None = None
    x_ohm_per_km: float | None = None
    r0_ohm_per_km: float | None = None
    x0_ohm_per_km: float | None = None
    c_nf_per_km: float | None = None
    c0_nf_per_km: float | None = None
    end_temperature_c: float | None = None
    ampacity_a: float | None = None
    withstand_a2s: float | None = None
    conductor: Conductor | None = None


class _Element(Schema):
    id: Id
    in_service: bool = True


class BusEntry(_Element):
    kv: float
    position: tuple[float, float] | None = None


class LineEntry(_Element, LineType):
    from_bus: Id
    to_bus: Id
    length_km: float
    type: Id | None = None
    parallel: int = 1


class TransformerEntry(_Element):
    hv_bus: Id
    lv_bus: Id
    rating_mva: float
    hv_kv: float
    lv_kv: float
    uk_percent: float
    ukr_percent: float
    uk0_percent: float
    ukr0_percent: float
    vector_group: str
    hv_neutral_ohm: Annotated[Ohms | None, BeforeValidator(_resistance)] = None
    lv_neutral_ohm: Annotated[Ohms | None, BeforeValidator(_resistance)] = None
    hv_tap_pu: float = 1.0
    lv_tap_pu: float = 1.0
    iron_loss_kw: float = 0.0
    no_load_current_percent: float = 0.0
    parallel: int = 1


class SourceEntry(_Element):
    bus: Id
    max_fault_mva: float
    min_fault_mva: float
    r_to_x: float
    x0_to_x1: float
    r0_to_x0: float
    voltage_pu: float = 1.0


class _Injection(_Element):
    bus: Id
    p_kw: float
    q_kvar: float


class GeneratorEntry(_Injection):
    rating_mva: float
    kv: float
    subtransient_pu: float
    r_to_x: float
    power_factor: float
    earthing_ohm: Annotated[Ohms | None, BeforeValidator(_earthing)]


class InverterEntry(_Injection):
    rating_mva: float
    fault_current_pu: float


class LoadEntry(_Injection):
    customers: int = 0


class SwitchEntry(Schema):
    id: Id
    bus: Id
    to_bus: Id | None = None
    line: Id | None = None
    transformer: Id | None = None
    transformer3: Id | None = None
    source: Id | None = None
    generator: Id | None = None
    inverter: Id | None = None
    motor: Id | None = None
    shunt: Id | None = None
    load: Id | None = None
    normally_open: bool = False


class InlineNetwork(Schema):
    """Inside a site file, which has a version of its own."""

    version: Literal[1] = 1
    name: str | None = None
    frequency_hz: float
    assumptions: list[str] = []
    line_types: dict[str, LineType] = {}
    buses: list[BusEntry]
    lines: list[LineEntry] = []
    transformers: list[TransformerEntry] = []
    sources: list[SourceEntry] = []
    generators: list[GeneratorEntry] = []
    inverters: list[InverterEntry] = []
    loads: list[LoadEntry] = []
    switches: list[SwitchEntry] = []


class NetworkFile(InlineNetwork):
    version: Literal[1]
