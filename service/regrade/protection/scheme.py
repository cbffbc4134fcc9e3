"""A network with its protective devices and rules, compiled once into arrays."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from functools import lru_cache

import numpy as np

from regrade.grid.compiled import compile_network
from regrade.grid.model import Kind, Network
from regrade.grid.state import GridState
from regrade.kernel import Floats, Ints
from regrade.protection.curves import OFF, STANDARD_CURVES, curve_set
from regrade.protection.devices import Direction, Relay, Steps
from regrade.protection.rules import Rules
from regrade.protection.settings import Element, Settings

_OFF = Settings()


class Scheme:
    """Device d has the four elements 4d to 4d + 3, in the order of `Settings.elements`.

    Kernels take settings as a table with one row an element, in the columns of `curves`.
    """

    def __init__(self, network: Network, relays: Sequence[Relay], rules: Rules) -> None:
        self.network = network
        self.relays = tuple(relays)
        self.rules = rules
        self.grid = compile_network(network)
        self.normal_state = GridState.normal(network)
        self.curves = curve_set(STANDARD_CURVES)
        self.curve_names = tuple(curve.name for curve in STANDARD_CURVES)
        self.names = tuple(relay.id for relay in relays)
        self.switch = np.array([self.grid.switch_index[relay.switch] for relay in relays], dtype=np.int64)
        self.directional = np.array([relay.direction is not Direction.NONE for relay in relays], dtype=bool)
        self.has_element = np.array([_has_elements(relay) for relay in relays], dtype=bool).reshape(-1, 4)
        self.pickup_steps_a = _step_table(steps for relay in relays for steps in _pickup_steps(relay)).reshape(-1, 4, 3)
        self.backs_up = np.array([relay.backs_up for relay in relays], dtype=bool)
        self.has_instant = np.array([relay.instantaneous for relay in relays], dtype=bool)
        self.instant_steps_a = _step_table(relay.ranges.instant_tap_a.times(relay.ct_ratio) for relay in relays)
        self.instant_s = np.array([relay.ranges.instant_time_s + relay.instant_delay_s for relay in relays])
        self.curve_limit = np.array([relay.ranges.curve_limit for relay in relays], dtype=float)
        self.tms_steps = _step_table(_tms_steps(relay.ranges.tms, rules.least_tms) for relay in relays)
        self.curve_choices = self._curve_choices()
        self.rating_a = self._ratings_a()
        # A current below the lowest setting can operate nothing, so the fault table may leave it out.
        self.threshold_a = np.ascontiguousarray(self.pickup_steps_a[:, :2, 0])
        self._number = np.arange(len(relays))
        self._rows = lru_cache(maxsize=16 * len(relays))(self._group_rows)

    def only(self, devices: Ints) -> "Scheme":
        """The same network with these devices alone, numbered afresh. Every array attribute is by device."""
        part = copy.copy(self)
        vars(part).update({name: each[devices] for name, each in vars(self).items() if isinstance(each, np.ndarray)})
        part.relays = tuple(self.relays[device] for device in devices.tolist())
        part.names = tuple(relay.id for relay in part.relays)
        return part

    def table(self, settings: Iterable[Settings | None]) -> Floats:
        """The element table for one group of each relay, in order. None counts as switched off."""
        rows = [self._rows(n, group or _OFF) for n, group in zip(self._number.tolist(), settings, strict=True)]
        return np.concatenate(rows) if rows else np.empty((0, len(OFF)))

    def rows(self, device: int, settings: Settings) -> Floats:
        return self._rows(int(self._number[device]), settings)

    def settings(self, device: int, table: Floats) -> Settings:
        own_time_s = self.relays[device].ranges.instant_time_s
        elements = [
            Element(self.curve_names[int(curve)], pickup_a, tms, _finite(instant_a), instant_s - own_time_s)
            if math.isfinite(pickup_a)
            else None
            for curve, pickup_a, tms, instant_a, instant_s, _ in table[4 * device : 4 * device + 4].tolist()
        ]
        return Settings(*elements)

    def _curve_choices(self) -> Ints:
        """[devices, n]: curve numbers in order of preference, padded with -1."""
        choices = np.full((len(self.relays), max((len(relay.curves) for relay in self.relays), default=1)), -1)
        for row, relay in zip(choices, self.relays, strict=True):
            row[: len(relay.curves)] = [self.curve_names.index(name) for name in relay.curves]
        return choices

    def _ratings_a(self) -> Floats:
        """The rating of the branch or plant in front of each device; infinite if it has none."""
        rating_a = np.full(len(self.grid.node_kv), np.inf)
        kv = self.grid.node_kv[self.grid.edge_nodes]
        np.minimum.at(rating_a, self.grid.edge_nodes, self.grid.edge_ampacity_a[:, None] * kv[:, :1] / kv)
        front = self.grid.edge_nodes[self.switch, 1]
        plants = {(Kind.GENERATOR, each.id): each.rating_mva for each in self.network.generators}
        plants |= {(Kind.INVERTER, each.id): each.rating_mva for each in self.network.inverters}
        for node, switch in zip(front, (self.network.switches[index] for index in self.switch), strict=True):
            if rating_mva := plants.get((switch.kind, switch.element)):
                rating_a[node] = 1000 * rating_mva / (math.sqrt(3) * self.grid.node_kv[node])
        return np.asarray(rating_a[front])

    def _group_rows(self, device: int, settings: Settings) -> Floats:
        ranges = self.relays[device].ranges
        rows = np.array([OFF] * 4)
        for row, element, exists in zip(rows, settings.elements, self.has_element[device], strict=True):
            if element is not None and exists:
                row[:] = (
                    self.curve_names.index(element.curve),
                    element.pickup_a,
                    element.tms,
                    element.instant_a or math.inf,
                    element.instant_delay_s + ranges.instant_time_s,
                    ranges.curve_limit,
                )
        rows.flags.writeable = False
        return rows


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _has_elements(relay: Relay) -> tuple[bool, ...]:
    reverse = relay.direction is Direction.BOTH
    return True, relay.earth, reverse, reverse and relay.earth


def _pickup_steps(relay: Relay) -> list[Steps]:
    return [relay.ranges.phase_tap_a.times(relay.ct_ratio), relay.ranges.earth_tap_a.times(relay.ct_ratio)] * 2


def _tms_steps(steps: Steps, least: float) -> Steps:
    return Steps(steps.above(least), steps.high, steps.step)


def _step_table(steps: Iterable[Steps]) -> Floats:
    return np.array([astuple(each) for each in steps], dtype=float).reshape(-1, 3)
