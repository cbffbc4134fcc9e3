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


_Impedance = Annotated[Ohms | None, BeforeValidator(_resistance)]
_Earthing = Annotated[Ohms | None, BeforeValidator(_earthing)]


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
    g_us_per_km: float | None = None
    g0_us_per_km: float | None = None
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


class _Windings(_Element):
    hv_bus: Id
    lv_bus: Id
    hv_kv: float
    lv_kv: float
    vector_group: str
    hv_neutral_ohm: _Impedance = None
    lv_neutral_ohm: _Impedance = None
    hv_tap_pu: float = 1.0
    lv_tap_pu: float = 1.0
    iron_loss_kw: float = 0.0
    no_load_current_percent: float = 0.0


class TransformerEntry(_Windings):
    rating_mva: float
    uk_percent: float
    ukr_percent: float
    uk0_percent: float
    ukr0_percent: float
    magnetising0_percent: Ohms | None = None
    hv_leakage0_share: float = 0.5
    parallel: int = 1


class Pairs(Schema):
    hv_mv: float
    mv_lv: float
    hv_lv: float


class Transformer3Entry(_Windings):
    mv_bus: Id
    mv_kv: float
    hv_mva: float
    mv_mva: float
    lv_mva: float
    uk_percent: Pairs
    ukr_percent: Pairs
    uk0_percent: Pairs
    ukr0_percent: Pairs
    mv_neutral_ohm: _Impedance = None
    mv_tap_pu: float = 1.0


class SourceEntry(_Element):
    bus: Id
    max_fault_mva: float
    min_fault_mva: float
    r_to_x: float
    x0_to_x1: float
    r0_to_x0: float
    min_r_to_x: float | None = None
    min_x0_to_x1: float | None = None
    min_r0_to_x0: float | None = None
    voltage_pu: float = 1.0
    angle_deg: float | None = None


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
    earthing_ohm: _Earthing
    neutral_ohm: _Impedance = None
    negative_ohm: Ohms | None = None
    voltage_pu: float | None = None


class InverterEntry(_Injection):
    rating_mva: float
    fault_current_pu: float
    grid_forming: bool = False


class MotorEntry(_Injection):
    rating_mva: float
    kv: float
    locked_rotor_pu: float
    r_to_x: float


class ShuntEntry(_Element):
    bus: Id
    earthing_ohm: _Earthing
    p_kw: float = 0.0
    q_kvar: float = 0.0
    in_faults: bool = False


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
    lv_tolerance_percent: Literal[6, 10] = 10
    assumptions: list[str] = []
    line_types: dict[str, LineType] = {}
    buses: list[BusEntry]
    lines: list[LineEntry] = []
    transformers: list[TransformerEntry] = []
    transformers3: list[Transformer3Entry] = []
    sources: list[SourceEntry] = []
    generators: list[GeneratorEntry] = []
    inverters: list[InverterEntry] = []
    motors: list[MotorEntry] = []
    shunts: list[ShuntEntry] = []
    loads: list[LoadEntry] = []
    switches: list[SwitchEntry] = []


class NetworkFile(InlineNetwork):
    version: Literal[1]
