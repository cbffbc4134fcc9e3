"""Transformers, with their windings and taps."""

import math
import re

from regrade.formats import typical
from regrade.formats.imported import Row
from regrade.formats.problems import quoted
from regrade.grid.model import Transformer

_WINDING = r"(d|yn?|zn?)(\d{0,2})"


def two_winding(row: Row, version: tuple[int, ...]) -> None:
    clock = _clock(row, "shift_degree")
    hv, lv = _windings(row, [clock], typical.windings(clock))
    uk, ukr = row.number("vk_percent"), row.number("vkr_percent")
    uk0, ukr0 = _zero_sequence(row, "", uk, ukr)
    neutral_ohm = _neutral_ohm(row) if "n" in (hv + lv).lower() else 0j
    taps = _taps(row, ("hv", "lv"))
    if row.flag("power_station_unit", False):
        row.note("corrected as a network transformer (K_T), not as part of a power station unit (K_S)")
    row.add(
        Transformer(
            id=row.id,
            hv_bus=row.reference("hv_bus"),
            lv_bus=row.reference("lv_bus"),
            rating_mva=row.number("sn_mva"),
            hv_kv=row.number("vn_hv_kv"),
            lv_kv=row.number("vn_lv_kv"),
            uk_percent=uk,
            ukr_percent=ukr,
            uk0_percent=uk0,
            ukr0_percent=ukr0,
            vector_group=f"{hv}{lv}{clock}",
            hv_neutral_ohm=neutral_ohm if "N" in hv else 0j,
            lv_neutral_ohm=0j if "N" in hv else neutral_ohm,
            hv_tap_pu=taps["hv"],
            lv_tap_pu=taps["lv"],
            iron_loss_kw=row.typical("pfe_kw", 0.0),
            no_load_current_percent=row.typical("i0_percent", 0.0),
            parallel=row.whole("parallel", 1),
            in_service=row.flag("in_service", True),
        )
    )


def _clock(row: Row, column: str) -> int:
    steps = row.number(column, 0.0) / 30
    if math.isnan(steps):
        return 0
    if abs(steps - round(steps)) > 1e-3:
        row.fail(column, f"a phase shift of {30 * steps:g}° is not supported: it must be a multiple of 30°")
    return round(steps) % 12


def _windings(row: Row, clocks: list[int], usual: str) -> list[str]:
    """From the high-voltage side down. The phase shift is the shift column's, as it is in pandapower."""
    group = row.text("vector_group") or row.into.assumptions.take(row.table, row.id, "vector_group", usual)
    match = re.fullmatch("(d|yn?|zn?)" + _WINDING * len(clocks), group.lower())
    if match is None:
        row.fail("vector_group", f"should be a vector group such as {usual}, not {quoted(group)}")
        return ["D", *("d" for _ in clocks)]
    hv, lower, numbers = match[1], match.groups()[1::2], match.groups()[2::2]
    for winding, number, clock in zip(lower, numbers, clocks, strict=True):
        if clock % 2 != ((hv[0] == "y") != (winding[0] == "y")) or (number and int(number) % 12 != clock):
            row.note(f"the phase shift of {30 * clock}° is used as given, though it does not fit {group}")
    return [hv.upper(), *lower]


def _zero_sequence(row: Row, pair: str, uk: float, ukr: float) -> tuple[float, float]:
    """pandapower writes 0 for a vk0 that equals vk."""
    if row.number(f"vk0{pair}_percent", 1.0) == 0:
        return uk, row.number(f"vkr0{pair}_percent", 0.0) or ukr
    return (
        row.typical(f"vk0{pair}_percent", uk, f"vk{pair}_percent"),
        row.typical(f"vkr0{pair}_percent", ukr, f"vkr{pair}_percent"),
    )


def _neutral_ohm(row: Row) -> complex:
    if not (row.has("rn_ohm") or row.has("xn_ohm")):
        row.note("no neutral impedance is given, so an earthed star point is taken as solidly earthed")
    return complex(row.number("rn_ohm", 0.0), row.number("xn_ohm", 0.0))


def _taps(row: Row, sides: tuple[str, ...]) -> dict[str, float]:
    """Each winding's voltage at the present taps, per unit of its rating."""
    taps = dict.fromkeys(sides, 1.0)
    if row.flag("tap_dependency_table", False):
        row.fail("tap_dependency_table", "ratios and impedances from a table of taps are not supported")
    if row.flag("tap_dependent_impedance", False):
        row.note("the impedance is taken as rated, whatever the tap")
    for changer in ("tap", "tap2"):
        if (side := row.text(f"{changer}_side")) in taps:
            taps[side] *= _tap_ratio(row, changer)
    return taps


def _tap_ratio(row: Row, changer: str) -> float:
    steps = row.number(f"{changer}_pos", math.nan) - row.number(f"{changer}_neutral", math.nan)
    if not abs(steps) > 0:
        return 1.0
    if f"{changer}_changer_type" in row.values and f"{changer}_phase_shifter" not in row.values:
        kind = row.text(f"{changer}_changer_type")
    else:  # before pandapower 3
        kind = "Ideal" if row.flag(f"{changer}_phase_shifter", False) else "Ratio"
    if not kind:
        row.note(f"{changer}_pos has no effect, as in pandapower, because {changer}_changer_type is not given")
        return 1.0
    degrees = row.number(f"{changer}_step_degree", 0.0)
    if kind not in ("Ratio", "Symmetrical") or degrees % 180:
        row.fail(f"{changer}_pos", "a phase-shifting or tabular tap changer is supported only at its neutral position")
    return 1 + steps * row.number(f"{changer}_step_percent", 0.0) / 100 * math.cos(math.radians(degrees))
