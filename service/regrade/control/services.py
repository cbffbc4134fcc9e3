"""What the control code is given in place of threads, disks and clocks of its own."""

from dataclasses import dataclass

from regrade.control.alarms import Alarms
from regrade.control.policy import Policy
from regrade.control.ports import Decider, Journal, Runner, WallClock
from regrade.control.timing import Timing


@dataclass(frozen=True, slots=True, kw_only=True)
class Services:
    decider: Decider
    compute: Runner
    journal: Journal
    clock: WallClock
    timing: Timing
    policy: Policy
    alarms: Alarms
