"""From switch event to last confirmed read-back, with mosquitto, the simulator and the daemon as separate processes.

python -m benchmarks.latency [--events 1000] [--reply-delay-ms 0] [--random SEED]
"""

import argparse
import random
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from regrade.cli.output import print_table
from regrade.formats.script import load_script
from regrade.formats.shipped import shipped
from regrade.formats.site import load_site
from tests.support.mosquitto import Mosquitto
from tests.support.plant import Operator, demo_site, plant


def events(seed):
    """The demo's script over and over; or, with a seed, its switches in random order, to meet more layouts."""
    site = load_site(shipped("sites/demo/site.yaml"))
    steps = load_script(shipped("sites/demo/script.yaml"), site.network, relays=site.relay_addresses)
    operations = [each for step in steps for each in step.operations]
    closed = {switch.id: not switch.normally_open for switch in site.network.switches}
    chance = random.Random(seed)
    for operation in cycle(operations):
        switch = (operation if seed is None else chance.choice(operations)).switch
        closed[switch] = not closed[switch]
        yield switch, "closed" if closed[switch] else "open"


def measure(args):
    with TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        site = demo_site(broker.port)
        del site["links"]["contact_units"]  # Every event comes by MQTT; a contact's echo would be a second event.
        with (
            plant(Path(folder), site, "--reply-delay-ms", args.reply_delay_ms) as (daemon, _),
            Operator(broker.port) as operator,
        ):
            process = psutil.Process(daemon.process.pid)
            decisions, memory_mb = [], []
            for switch, position in islice(events(args.random), args.events):
                started_s = time.perf_counter()
                decision = operator.switch(switch, position)
                decisions.append(decision | {"round_trip_ms": 1000 * (time.perf_counter() - started_s)})
                memory_mb.append(process.memory_info().rss / 1e6)
    return decisions, memory_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1000)
    parser.add_argument("--reply-delay-ms", type=float, default=0.0, help="each relay's time for one request")
    parser.add_argument("--random", type=int, metavar="SEED")
    decisions, memory_mb = measure(parser.parse_args())
    changing = [each for each in decisions if each["relays_changed"]]
    series = {
        "receipt to last read-back": [each["latency_ms"] for each in decisions],
        **{f"  {stage}": [each["stages_ms"][stage] for each in decisions] for stage in decisions[0]["stages_ms"]},
        f"the {len(changing)} that changed a relay": [each["latency_ms"] for each in changing],
        "publishing to hearing the decision": [each["round_trip_ms"] for each in decisions],
    }
    rows = [
        (name, *(f"{ms:.1f}" for ms in np.percentile(times, (50, 99, 100)))) for name, times in series.items() if times
    ]
    print_table(f"{len(decisions)} events", ("ms", "median", "p99", "most"), rows)
    print("outcomes:", dict(Counter(each["outcome"] for each in decisions)))
    print("relay changes:", sum(len(each["relays_changed"]) for each in decisions))
    print("unconfirmed:", unconfirmed := sum(not each["confirmed"] for each in decisions))
    print("deadline not met:", sum(not each["deadline_met"] for each in decisions))
    print(f"daemon's resident memory: {memory_mb[0]:.0f} MB at first, {max(memory_mb):.0f} MB at most")
    return int(unconfirmed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
