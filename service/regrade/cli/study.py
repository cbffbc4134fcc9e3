"""What `flow` and `faults` share: a timed study of one layout, and its results as a table, CSV or JSON."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

from regrade.cli.options import chosen_network, chosen_state, timed
from regrade.cli.output import print_json, print_table, printable
from regrade.formats.tables import write_table
from regrade.grid.compiled import Grid, compile_network
from regrade.grid.model import Kind, Network
from regrade.grid.state import GridState
from regrade.grid.topology import Topology, find_topology

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Study:
    grid: Grid
    state: GridState
    prepare_s: float
    """Turning the network into arrays, which is done once for all its layouts."""

    @classmethod
    def of(cls, args: argparse.Namespace) -> Self:
        network = chosen_network(args)
        state, start_s = chosen_state(args, network), time.perf_counter()
        return cls(compile_network(network), state, time.perf_counter() - start_s)

    def timed(self, compute: Callable[[Topology], T], repeat: int) -> tuple[T, float]:
        """Each run finds its own topology, and so its own ordering and factors."""
        return timed(lambda: compute(find_topology(self.grid, self.grid.closed(self.state))), repeat)

    def print_json(self, results: dict[str, object], compute_s: float) -> None:
        common = {"assumptions": self.grid.network.assumptions, "prepare_s": self.prepare_s, "compute_s": compute_s}
        print_json(results | common)


class Heading(NamedTuple):
    key: str
    label: str
    style: str = ""


@dataclass(frozen=True, slots=True)
class Results:
    headings: Sequence[Heading]
    rows: Sequence[Sequence[Any]]

    def records(self) -> list[dict[str, Any]]:
        keys = [heading.key for heading in self.headings]
        return [dict(zip(keys, row, strict=True)) for row in self.rows]

    def by_id(self) -> dict[str, dict[str, Any]]:
        return {record.pop(self.headings[0].key): record for record in self.records()}

    def print_csv(self) -> None:
        rows = ([printable(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows)
        write_table(sys.stdout, [heading.key for heading in self.headings], rows if sys.stdout.isatty() else self.rows)

    def print_table(self, title: str, most: int, which: str, rank: Callable[[Sequence[Any]], Any]) -> None:
        """Every row in the file's order; or, if they are more than `most`, the `most` of least rank."""
        rows = self.rows
        if len(rows) > most:
            title += f": the {most:,} {which} of {len(rows):,} (--rows or --csv gives more)"
            rows = sorted(rows, key=rank)[:most]
        styles = [heading.style for heading in self.headings]
        cells = (
            ["-" if cell is None else format(cell, style) for cell, style in zip(row, styles, strict=True)]
            for row in rows
        )
        print_table(title, [heading.label for heading in self.headings], cells)
        print()


class Branch(NamedTuple):
    edge: int
    kind: str
    id: str
    buses: tuple[str, ...]
    """At the edge's ends. A switch, and a winding of a three-winding transformer, has only its first."""


def branches(network: Network) -> Iterator[Branch]:
    """Every edge but the switches that only repeat the current of a line or a transformer."""
    for edge, switch in enumerate(network.switches):
        if switch.kind not in (Kind.LINE, Kind.TRANSFORMER, Kind.TRANSFORMER3):
            yield Branch(edge, "switch", switch.id, (switch.bus,))
    others: list[tuple[str, str, tuple[str, ...]]] = [
        *(("line", line.id, (line.from_bus, line.to_bus)) for line in network.lines),
        *(("transformer", unit.id, (unit.hv_bus, unit.lv_bus)) for unit in network.transformers),
        *(("transformer3", u.id, (bus,)) for u in network.transformers3 for bus in (u.hv_bus, u.mv_bus, u.lv_bus)),
    ]
    yield from (Branch(edge, *branch) for edge, branch in enumerate(others, len(network.switches)))
