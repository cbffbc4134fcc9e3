"""The network as an engineer describes it. Ids are strings, unique within each kind of element."""

from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    id: str
    kv: float
    in_service: bool = True
    position: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """An overhead line or cable. Values are for one of its `parallel` circuits, at 20 °C."""

    id: str
    from_bus: str
    to_bus: str
    length_km: float
    r_ohm_per_km: float
    x_ohm_per_km: float
    r0_ohm_per_km: float
    x0_ohm_per_km: float
    c_nf_per_km: float = 0.0
    c0_nf_per_km: float = 0.0
    parallel: int = 1
    ampacity_a: float | None = None
    end_temperature_c: float = 20.0
    """Conductor temperature for the minimum case."""
    withstand_a2s: float | None = None
    """The damage limit k²S²."""
    in_service: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Transformer:
    id: str
    hv_bus: str
    lv_bus: str
    rating_mva: float
    hv_kv: float
    lv_kv: float
    uk_percent: float
    ukr_percent: float
    uk0_percent: float
    ukr0_percent: float
    vector_group: str
    """With its clock number, such as `Dyn11`."""
    hv_neutral_ohm: complex = 0j
    lv_neutral_ohm: complex = 0j
    hv_tap_pu: float = 1.0
    lv_tap_pu: float = 1.0
    iron_loss_kw: float = 0.0
    no_load_current_percent: float = 0.0
    parallel: int = 1
    in_service: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Source:
    """A grid infeed."""

    id: str
    bus: str
    max_fault_mva: float
    min_fault_mva: float
    r_to_x: float
    x0_to_x1: float
    r0_to_x0: float
    voltage_pu: float = 1.0
    in_service: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Generator:
    """A synchronous generator."""

    id: str
    bus: str
    rating_mva: float
    kv: float
    subtransient_pu: float
    r_to_x: float
    power_factor: float
    p_kw: float = 0.0
    q_kvar: float = 0.0
    earthing_ohm: complex | None = None
    """Zero-sequence impedance with three times the neutral's; None for an unearthed star point."""
    in_service: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Inverter:
    """A converter plant: in a fault, a positive-sequence current of `fault_current_pu` times its rating."""

    id: str
    bus: str
    rating_mva: float
    fault_current_pu: float
    p_kw: float = 0.0
    q_kvar: float = 0.0
    in_service: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Load:
    id: str
    bus: str
    p_kw: float
    q_kvar: float
    customers: int = 0
    in_service: bool = True


class Kind(StrEnum):
    """What a switch joins its bus to."""

    BUS = "bus"
    LINE = "line"
    TRANSFORMER = "transformer"
    SOURCE = "source"
    GENERATOR = "generator"
    INVERTER = "inverter"
    LOAD = "load"


@dataclass(frozen=True, slots=True, kw_only=True)
class Switch:
    """Sits between `bus` and one element's terminal, or another bus. Forward is from `bus` into the element."""

    id: str
    bus: str
    kind: Kind
    element: str
    normally_open: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Network:
    name: str
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    sources: tuple[Source, ...] = ()
    generators: tuple[Generator, ...] = ()
    inverters: tuple[Inverter, ...] = ()
    loads: tuple[Load, ...] = ()
    switches: tuple[Switch, ...] = ()
    frequency_hz: float = 50.0
    lv_tolerance_percent: int = 10
    """6 or 10. It selects IEC 60909's voltage factors up to 1 kV."""
    assumptions: tuple[str, ...] = ()
    """One sentence for each typical value that stands in for missing data."""
