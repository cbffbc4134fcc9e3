"""What is connected at one bus."""

import math

from regrade.formats import typical
from regrade.formats.imported import Row
from regrade.grid.model import Generator, Inverter, Load, Source


def infeed(row: Row) -> None:
    max_mva = row.typical("s_sc_max_mva", max(typical.source_fault_mva(row.kv("bus")), row.number("s_sc_min_mva", 0)))
    share = typical.SOURCE_MIN_TO_MAX
    row.add(
        Source(
            id=row.id,
            bus=row.reference("bus"),
            max_fault_mva=max_mva,
            min_fault_mva=row.typical("s_sc_min_mva", share * max_mva, f"{share:g} × s_sc_max_mva"),
            r_to_x=row.typical("rx_max", typical.SOURCE_R_TO_X),
            x0_to_x1=row.typical("x0x_max", typical.SOURCE_X0_TO_X1),
            r0_to_x0=row.typical("r0x0_max", typical.SOURCE_R0_TO_X0),
            voltage_pu=row.number("vm_pu", 1.0),
            in_service=row.flag("in_service", True),
        )
    )


def note_angles(infeeds: list[Row]) -> None:
    if len({row.number("va_degree", 0.0) for row in infeeds}) > 1:
        for row in infeeds:
            row.note("va_degree is left out: infeeds that are joined are taken as in phase")


def generator(row: Row) -> None:
    kv = row.typical("vn_kv", row.kv("bus"), "the bus's voltage")
    power_factor = row.typical("cos_phi", typical.GENERATOR_POWER_FACTOR)
    rating_mva = _rating_mva(row, abs(row.number("p_mw")) / typical.GENERATOR_POWER_FACTOR, "p_mw / 0.85")
    subtransient_pu = row.typical("xdss_pu", typical.GENERATOR_SUBTRANSIENT_PU)
    x_ohm = subtransient_pu * kv**2 / rating_mva
    usual = typical.generator_r_to_x(kv, rating_mva)
    r_ohm = row.typical("rdss_ohm", usual * x_ohm, f"{usual:g} × the subtransient reactance")
    row.note("the load flow takes it at unity power factor, and does not hold vm_pu")
    row.add(
        Generator(
            id=row.id,
            bus=row.reference("bus"),
            rating_mva=rating_mva,
            kv=kv,
            subtransient_pu=subtransient_pu,
            r_to_x=r_ohm / x_ohm if x_ohm else 0.0,
            power_factor=power_factor,
            p_kw=_power_kva(row).real,
            earthing_ohm=_earthing_ohm(row),
            in_service=row.flag("in_service", True),
        )
    )


def static_generator(row: Row) -> None:
    feeds_faults = row.flag("current_source", True)
    _converter(row, row.id, _power_kva(row), row.typical("k", typical.INVERTER_FAULT_CURRENT_PU) if feeds_faults else 0)


def storage(row: Row) -> None:
    _converter(row, f"storage_{row.id}", -_power_kva(row), row.typical("k", 0.0, "0, so that it feeds no fault"))


def load(row: Row) -> None:
    if any(str(column).startswith("const_") and row.number(column, 0.0) for column in row.values):
        row.note("taken as constant power, whatever the voltage")
    _consumer(row, row.id, _power_kva(row))


def _consumer(row: Row, name: str, kva: complex) -> None:
    in_service = row.flag("in_service", True)
    row.add(Load(id=name, bus=row.reference("bus"), p_kw=kva.real, q_kvar=kva.imag, in_service=in_service))


def _converter(row: Row, name: str, kva: complex, fault_current_pu: float) -> None:
    output_mva = math.hypot(row.number("p_mw", 0.0), row.number("q_mvar", 0.0))
    row.add(
        Inverter(
            id=name,
            bus=row.reference("bus"),
            rating_mva=_rating_mva(row, output_mva, "its unscaled output"),
            fault_current_pu=fault_current_pu,
            p_kw=kva.real,
            q_kvar=kva.imag,
            in_service=row.flag("in_service", True),
        )
    )


def _rating_mva(row: Row, usual_mva: float, wording: str) -> float:
    """An idle plant of no rating is kept, at 1 VA."""
    return row.typical("sn_mva", usual_mva, wording) or 1e-6


def _power_kva(row: Row) -> complex:
    return 1000 * row.number("scaling", 1.0) * complex(row.number("p_mw"), row.number("q_mvar", 0.0))


def _earthing_ohm(row: Row) -> complex | None:
    row.note("the star point is taken as unearthed")
    return None
