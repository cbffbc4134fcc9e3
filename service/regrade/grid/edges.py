"""Switches, lines and transformers as π sections, in each sequence network and in the load flow."""

import math
import re
from typing import NamedTuple

import numpy as np

from regrade.errors import InputError
from regrade.grid.model import Kind, Network, Transformer
from regrade.grid.nodes import Nodes
from regrade.grid.per_unit import (
    FLOW,
    MAX_POSITIVE,
    MAX_ZERO,
    MIN_POSITIVE,
    MIN_ZERO,
    SWITCH_ADMITTANCE,
    base_current_a,
    column,
)
from regrade.kernel import Complexes, Flags, Floats, Ints

_RESISTANCE_PER_KELVIN = 0.004
_VECTOR_GROUP = re.compile(r"(D|YN?|ZN?)(d|yn?|zn?)(1[012]|\d)")


class Edges(NamedTuple):
    """The switches, then the lines, then the transformers, each in the network's order."""

    nodes: Ints
    """[edges, 2]"""
    series: Complexes
    """[edges, layers]"""
    shunt: Complexes
    """[edges, 2, layers]"""
    clock: Ints
    """How far the second node lags the first, in steps of 30°."""
    in_service: Flags
    ampacity_a: Floats
    withstand_a2s: Floats


def build_edges(network: Network, nodes: Nodes, c_max: Floats) -> Edges:
    parts = _blank(nodes.switch_ends), _lines(network, nodes), _transformers(network, nodes, c_max)
    parts[0].series[:] = SWITCH_ADMITTANCE
    edges = Edges(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    edges.in_service[:] &= nodes.in_service[edges.nodes].all(axis=1)
    return edges


def _blank(ends: Ints) -> Edges:
    count = len(ends)
    return Edges(
        nodes=ends,
        series=np.zeros((count, FLOW + 1), np.complex128),
        shunt=np.zeros((count, 2, FLOW + 1), np.complex128),
        clock=np.zeros(count, np.int64),
        in_service=np.ones(count, np.bool_),
        ampacity_a=np.full(count, np.inf),
        withstand_a2s=np.full(count, np.inf),
    )


def _lines(network: Network, nodes: Nodes) -> Edges:
    lines = network.lines
    edges = _blank(nodes.of(Kind.LINE, ((e.id, bus) for e in lines for bus in (e.from_bus, e.to_bus))).reshape(-1, 2))
    length_km, parallel = column(lines, "length_km"), column(lines, "parallel")
    base_ohm = nodes.kv[edges.nodes[:, 0]] ** 2
    hot = 1 + _RESISTANCE_PER_KELVIN * (column(lines, "end_temperature_c") - 20)
    r1, x1, r0, x0 = (column(lines, f"{name}_ohm_per_km") for name in ("r", "x", "r0", "x0"))
    ohm_per_km = {
        MAX_POSITIVE: r1 + 1j * x1,
        MAX_ZERO: r0 + 1j * x0,
        MIN_POSITIVE: r1 * hot + 1j * x1,
        MIN_ZERO: r0 * hot + 1j * x0,
        FLOW: r1 + 1j * x1,
    }
    for layer, value in ohm_per_km.items():
        impedance = value * length_km / parallel / base_ohm
        edges.series[:, layer] = 1 / np.where(abs(impedance * SWITCH_ADMITTANCE) < 1, 1 / SWITCH_ADMITTANCE, impedance)
    # IEC 60909 keeps capacitance only in the zero sequence.
    half_per_nf = 1j * math.pi * network.frequency_hz * 1e-9 * length_km * parallel * base_ohm
    for layer, field in ((MAX_ZERO, "c0_nf_per_km"), (MIN_ZERO, "c0_nf_per_km"), (FLOW, "c_nf_per_km")):
        edges.shunt[:, :, layer] = (half_per_nf * column(lines, field))[:, None]
    edges.in_service[:] = column(lines, "in_service")
    edges.ampacity_a[:] = column(lines, "ampacity_a") * parallel
    edges.withstand_a2s[:] = column(lines, "withstand_a2s") * parallel**2
    return edges


def _transformers(network: Network, nodes: Nodes, c_max: Floats) -> Edges:
    units = network.transformers
    ends = nodes.of(Kind.TRANSFORMER, ((e.id, bus) for e in units for bus in (e.hv_bus, e.lv_bus))).reshape(-1, 2)
    edges = _blank(ends)
    for index, (unit, (hv, lv)) in enumerate(zip(units, ends.tolist(), strict=True)):
        hv_winding, lv_winding, edges.clock[index] = _windings(unit)
        bus_kv = float(nodes.kv[hv]), float(nodes.kv[lv])
        k_t = 0.95 * float(c_max[lv]) / (1 + 0.6 * _leakage(unit.uk_percent, unit.ukr_percent).imag)
        sections = {FLOW: _flow_section(unit, bus_kv)}
        for positive, zero, correction in ((MAX_POSITIVE, MAX_ZERO, k_t), (MIN_POSITIVE, MIN_ZERO, 1.0)):
            sections[positive] = _positive_section(unit, bus_kv, correction)
            sections[zero] = _zero_section(unit, bus_kv, correction, hv_winding, lv_winding)
        for layer, section in sections.items():
            edges.series[index, layer], edges.shunt[index, 0, layer], edges.shunt[index, 1, layer] = section
    parallel = column(units, "parallel")
    edges.series[:] *= parallel[:, None]
    edges.shunt[:] *= parallel[:, None, None]
    edges.in_service[:] = column(units, "in_service")
    edges.ampacity_a[:] = column(units, "rating_mva") * parallel * base_current_a(column(units, "hv_kv"))
    return edges


_Section = tuple[complex, complex, complex]
"""Series admittance, and the shunts on the high- and low-voltage sides."""


def _windings(unit: Transformer) -> tuple[str, str, int]:
    match = _VECTOR_GROUP.fullmatch(unit.vector_group)
    if match is None:
        raise InputError(f"transformer {unit.id}: {unit.vector_group!r} is not a vector group such as Dyn11")
    return match[1], match[2], int(match[3]) % 12


def _leakage(uk_percent: float, ukr_percent: float) -> complex:
    return complex(ukr_percent, math.sqrt(uk_percent**2 - ukr_percent**2)) / 100


def _section(admittance: complex, ratio: float) -> _Section:
    """The π equivalent of an ideal transformer `ratio`:1 with an admittance on its low-voltage side."""
    return admittance / ratio, admittance * (1 - ratio) / ratio**2, admittance * (ratio - 1) / ratio


def _positive_section(unit: Transformer, bus_kv: tuple[float, float], correction: float) -> _Section:
    hv_pu, lv_pu = unit.hv_kv / bus_kv[0], unit.lv_kv / bus_kv[1]
    leakage = correction * _leakage(unit.uk_percent, unit.ukr_percent) / unit.rating_mva
    return _section(1 / (leakage * lv_pu**2), hv_pu / lv_pu)


def _zero_section(unit: Transformer, bus_kv: tuple[float, float], correction: float, hv: str, lv: str) -> _Section:
    """Two earthed stars pass zero-sequence current through. Any other earthed winding is a path to earth."""
    hv_pu, lv_pu = unit.hv_kv / bus_kv[0], unit.lv_kv / bus_kv[1]
    leakage = correction * _leakage(unit.uk0_percent, unit.ukr0_percent) / unit.rating_mva
    hv_neutral, lv_neutral = 3 * unit.hv_neutral_ohm / unit.hv_kv**2, 3 * unit.lv_neutral_ohm / unit.lv_kv**2
    if (hv, lv) == ("YN", "yn"):
        return _section(1 / ((leakage + hv_neutral + lv_neutral) * lv_pu**2), hv_pu / lv_pu)
    return (
        0j,
        1 / ((leakage + hv_neutral) * hv_pu**2) if hv.endswith("N") else 0j,
        1 / ((leakage + lv_neutral) * lv_pu**2) if lv.endswith("n") else 0j,
    )


def _flow_section(unit: Transformer, bus_kv: tuple[float, float]) -> _Section:
    """At the present taps, with half of the magnetising branch on each side."""
    hv_pu, lv_pu = unit.hv_kv * unit.hv_tap_pu / bus_kv[0], unit.lv_kv * unit.lv_tap_pu / bus_kv[1]
    leakage = _leakage(unit.uk_percent, unit.ukr_percent) / unit.rating_mva
    series, hv_shunt, lv_shunt = _section(1 / (leakage * lv_pu**2), hv_pu / lv_pu)
    iron_mw, no_load_mva = unit.iron_loss_kw / 1000, unit.no_load_current_percent / 100 * unit.rating_mva
    half = complex(iron_mw, -math.sqrt(max(no_load_mva**2 - iron_mw**2, 0.0))) / 2
    return series, hv_shunt + half / hv_pu**2, lv_shunt + half / lv_pu**2
