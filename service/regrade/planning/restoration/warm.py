"""Loads the kernels, so that no search spends its time limit on a compiler."""

import numpy as np

from regrade.control import decide
from regrade.grid.compiled import compile_network
from regrade.grid.model import Bus, Kind, Line, Load, Network, Source, Switch
from regrade.grid.state import GridState
from regrade.planning.restoration.plan import Options
from regrade.planning.restoration.search import restore
from regrade.protection.scheme import Scheme

_FEW_DEVICES = 8
_OHM_PER_KM = dict.fromkeys(("r_ohm_per_km", "x_ohm_per_km", "r0_ohm_per_km", "x0_ohm_per_km"), 1.0)


def warm_up(scheme: Scheme | None = None) -> None:
    """Restores a ring whose tie is too weak for all the load, which takes every stage of the search."""
    if scheme:
        decide.warm_up(scheme.only(np.arange(min(len(scheme.names), _FEW_DEVICES))))
    ring = ("AB", "BC", "CD", "DA")
    network = Network(
        name="ring",
        buses=tuple(Bus(id=bus, kv=20.0) for bus in "ABCD"),
        lines=tuple(
            Line(id=ends, from_bus=ends[0], to_bus=ends[1], length_km=1, ampacity_a=5, **_OHM_PER_KM)  # type: ignore[arg-type]
            for ends in ring
        ),
        sources=(Source(id="A", bus="A", max_fault_mva=200, min_fault_mva=200, r_to_x=0.1, x0_to_x1=1, r0_to_x0=0.1),),
        loads=tuple(Load(id=bus, bus=bus, p_kw=100.0, q_kvar=0.0) for bus in "CD"),
        switches=tuple(
            Switch(id=ends, bus=ends[0], kind=Kind.LINE, element=ends, normally_open=ends == "DA") for ends in ring
        ),
    )
    restore(compile_network(network), GridState.normal(network), ["B"], Options(generations=1))
