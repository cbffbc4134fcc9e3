"""Builds a group library: find what each island asks of its relays, then pack those demands into their groups."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from regrade.errors import CalculationError
from regrade.grid.state import GridState
from regrade.grid.topology import find_topology
from regrade.kernel import Flags
from regrade.optimize.design import Design
from regrade.planning.layouts import Layout
from regrade.planning.library_packing import Library, Packing
from regrade.planning.sweep import Sweep
from regrade.protection.audit import audit
from regrade.protection.report import worst_spans
from regrade.protection.roles import Check
from regrade.protection.scheme import Scheme
from regrade.protection.settings import Settings
from regrade.protection.study import Study, build_study

# A demand that does not fit gives up its checks in the order of their findings' ranks, and is tried again.
_CONCESSIONS = (
    (),
    (Check.SAVE, Check.COVER),
    (Check.SAVE, Check.COVER, Check.BACKUP, Check.UPSTREAM, Check.HEALTHY),
)


class _Island(NamedTuple):
    state: GridState
    nodes: Flags


class _Demand(NamedTuple):
    study: Study
    """The checks that the island's own best settings pass."""
    whole: bool
    """They pass every check."""
    troubles: int
    """How many the normal settings have. The hardest are packed first."""


def build_library(scheme: Scheme, normal: Mapping[str, Settings], layouts: Sequence[Layout], sweep: Sweep) -> Library:
    """Group 1 is `normal`. Layouts that can be covered in full have the first claim on the other groups."""
    demands = sweep.run("Studying islands", partial(_demand, normal), _islands(scheme, layouts))
    ranked = sorted(filter(None, demands), key=lambda demand: (not demand.whole, -demand.troubles))
    waiting, packing = [demand.study for demand in ranked], Packing(scheme, normal)
    for attempt, given_up in enumerate(_CONCESSIONS, 1):
        left = []
        for done, study in enumerate(waiting, 1):
            if not packing.add(study._replace(spans=study.spans.take(~np.isin(study.spans.check, given_up)))):
                left.append(study)
            sweep.progress(f"Packing, pass {attempt}", done, len(waiting))
        waiting = left
    return packing.library()


def _islands(scheme: Scheme, layouts: Sequence[Layout]) -> list[_Island]:
    """Islands are set independently, and most recur in many layouts, so each is listed once."""
    grid, found = scheme.grid, dict[tuple[bytes, bytes], _Island]()
    for layout in layouts:
        topology = find_topology(grid, grid.closed(layout.state))
        for label in np.unique(topology.island[topology.island >= 0]).tolist():
            nodes = topology.island == label
            edges = topology.edge_closed & nodes[grid.edge_nodes[:, 0]]
            found.setdefault((nodes.tobytes(), edges.tobytes()), _Island(layout.state, nodes))
    return list(found.values())


def _demand(normal: Mapping[str, Settings], scheme: Scheme, island: _Island) -> _Demand | None:
    """None where the normal settings will do, or nothing can be calculated."""
    try:
        study = build_study(scheme, [island.state], island.nodes)
    except CalculationError:
        return None
    table = scheme.table(map(normal.get, scheme.relay_names))
    verdict = audit(scheme, study, table)
    if not (troubles := len(worst_spans(study, verdict)) + int(verdict.encroached.sum())):
        return None
    best = Design(scheme, study, table, np.zeros(len(scheme.names), dtype=bool)).best_verdict
    passed = study._replace(spans=study.spans.take(~best.failed), load_a=study.load_a * ~best.encroached[:, None])
    return _Demand(passed, not (best.failed.any() or best.encroached.any()), troubles)
