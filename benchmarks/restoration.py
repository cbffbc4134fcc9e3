"""Restoration: a fault at every bus of published feeders, replayed in power-grid-model; and a large protected grid.

python -m benchmarks.restoration [FOLDER …] [--brute-force] [--buses 10000]
"""

import argparse
import random
import time
from pathlib import Path

import numpy as np

from benchmarks.grids import device_switches, distribution_grid
from regrade.cli.output import print_table
from regrade.control.commissioning import normal_settings
from regrade.formats.network import read_network
from regrade.grid.compiled import compile_network
from regrade.grid.state import GridState
from regrade.planning.restoration import Options, Protection, restore, warm_up
from regrade.planning.sequence import holding
from regrade.protection.rules import Rules
from regrade.protection.scheme import Scheme
from tests.support.protection import relay
from tests.support.restoration import Referee, moves

TIME_LIMIT_S = 5.0


def published(folder, brute_force):
    network = read_network(folder)
    grid, state, referee, times_s, gains_kw = (
        compile_network(network),
        GridState.normal(network),
        Referee(network),
        [],
        [],
    )
    for bus in network.buses:
        start_s = time.process_time()
        plans = restore(grid, state, [bus.id], Options())
        times_s.append(time.process_time() - start_s)
        for plan in plans:
            assert abs(referee.replay(bus.id, moves(plan)) - plan.unserved_kw) < 1e-6, bus.id
        if brute_force:
            gains_kw.append(referee.least_unserved_kw(bus.id) - plans[0].unserved_kw)
    against = f"{sum(kw > 1e-6 for kw in gains_kw)}, {sum(kw < -1e-6 for kw in gains_kw)}" if brute_force else "-"
    return _row(network.name, times_s, against)


def protected(buses):
    network = distribution_grid(buses)
    scheme = Scheme(network, [relay(network.switches[index].id) for index in device_switches(network)], Rules())
    relays = holding(scheme, normal_settings(scheme, {}))
    warm_up(scheme)
    times_s = [_protected_s(scheme, relays, bus.id) for bus in random.Random(0).sample(network.buses, 5)]
    busbar = _row("  a busbar with ten feeders", [_protected_s(scheme, relays, "S3")], "-")
    return [_row(f"{network.name}, {len(relays):,} relays", times_s, "-"), busbar]


def _protected_s(scheme, relays, bus):
    start_s, protection = time.process_time(), Protection(scheme, scheme.normal_state, relays, adapt=True)

    def expired():
        return time.process_time() - start_s > TIME_LIMIT_S

    for plan in restore(scheme.grid, scheme.normal_state, [bus], Options(), protection.accepts, expired=expired):
        protection.prepared(plan)
    return time.process_time() - start_s


def _row(name, times_s, against):
    return name, len(times_s), *(f"{1000 * s:,.0f}" for s in np.percentile(times_s, (50, 100))), against


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER", help="with buses.csv and branches.csv")
    parser.add_argument("--brute-force", action="store_true", help="compare with all plans of up to three operations")
    parser.add_argument("--buses", type=int, help="of a generated grid, from 2,000: faults at a busbar and five others")
    args = parser.parse_args()
    warm_up()
    rows = [published(folder, args.brute_force) for folder in args.folders]
    rows += protected(args.buses) if args.buses else []
    print_table("Processor time a fault", ["Network", "Faults", "Median, ms", "Most, ms", "Better, worse"], rows)


if __name__ == "__main__":
    main()
