"""Time and memory of the grid calculations from 1,000 to 100,000 buses: `python -m benchmarks.scaling`."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

import numpy as np

from benchmarks.grids import device_switches, distribution_grid
from regrade.cli.output import print_table
from regrade.grid.compiled import compile_network
from regrade.grid.device_currents import fault_table
from regrade.grid.fault_table import Case, FaultOptions
from regrade.grid.faults import bus_faults
from regrade.grid.flow import load_flow
from regrade.grid.state import GridState
from regrade.grid.topology import Topology, find_topology

SIZES = 1_000, 10_000, 100_000
THRESHOLD_A = 150.0, 30.0
_Result = TypeVar("_Result")


def measure(buses: int) -> dict[str, float]:
    """Milliseconds of processor time for each stage, the best of three."""
    network, options, times_ms = distribution_grid(buses), FaultOptions(), {}

    def timed(stage: str, work: Callable[[], _Result]) -> _Result:
        runs_s = []
        for run in range(3):
            start_s = time.process_time()
            result = work()
            runs_s.append(time.process_time() - start_s)
            if run < 2:
                del result
        times_ms[stage] = 1000 * min(runs_s)
        return result

    def ordered() -> Topology:
        topology = find_topology(grid, grid.closed(state))
        assert len(topology.pattern.node) == len(grid.node_kv), "part of the grid is dead"
        return topology

    grid, state = timed("Arrays", lambda: compile_network(network)), GridState.normal(network)
    layout = grid, timed("Topology", ordered), state
    devices, everywhere = np.array(device_switches(network)), np.ones(len(grid.node_kv), np.bool_)
    threshold_a = np.tile(THRESHOLD_A, (len(devices), 1))
    timed("Load flow", lambda: load_flow(*layout))
    timed("Bus faults", lambda: bus_faults(*layout, Case.MAX, options))
    timed("Fault table", lambda: fault_table(*layout, devices, threshold_a, everywhere, options))
    return times_ms


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def in_own_process(buses: int) -> dict[str, float]:
    measure(1)
    loaded_mb = peak_mb()
    return measure(buses) | {"Peak, MB": peak_mb(), "Of which the grid, MB": peak_mb() - loaded_mb}


def main() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        # Compiling takes memory of its own, so a first process fills the kernel cache.
        pool.submit(measure, 1).result()
        results = list(pool.map(in_own_process, SIZES))
    rows = [(name, *(f"{result[name]:,.1f}" for result in results)) for name in results[0]]
    print_table("Grid calculations, ms", ("Buses", *(f"{size:,}" for size in SIZES)), rows)


if __name__ == "__main__":
    main()
