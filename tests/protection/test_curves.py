import math

import numpy as np
import pytest

from regrade.protection.curves import STANDARD_CURVES, Table, curve_set, element_times_s

NAMES = [curve.name for curve in STANDARD_CURVES]


def time_s(curve, current_a, *, tms=1.0, instant_a=math.inf, limit=math.inf, curves=STANDARD_CURVES):
    row = np.array([[[each.name for each in curves].index(curve), 100, tms, instant_a, 0.03, limit]], dtype=float)
    return element_times_s(curve_set(curves), row, np.array([0]), np.array([float(current_a)]))[0]


@pytest.mark.parametrize(
    ("curve", "at_2_s", "at_10_s"),
    [("iec_si", 10.03, 2.971), ("iec_vi", 13.5, 1.5), ("iec_ei", 26.67, 0.8081), ("iec_lti", 120, 13.33)],
)
def test_iec_curves_give_the_times_that_relay_manuals_tabulate(curve, at_2_s, at_10_s):
    assert [time_s(curve, 200), time_s(curve, 1000)] == pytest.approx([at_2_s, at_10_s], rel=5e-4)


@pytest.mark.parametrize("curve", NAMES)
def test_nothing_operates_at_pickup(curve):
    assert time_s(curve, 100) == math.inf
    assert time_s(curve, 100.1) < math.inf


def test_definite_time_is_the_time_multiplier():
    assert time_s("definite", 150, tms=0.4) == time_s("definite", 9000, tms=0.4) == 0.4


def test_the_curve_stops_at_its_limit_and_the_instantaneous_stage_does_not():
    assert time_s("iec_vi", 5000, limit=20) == time_s("iec_vi", 2000)
    assert time_s("iec_vi", 5000, limit=20, instant_a=4000) == 0.03


def test_a_table_is_straight_on_log_log_axes():
    curves = [Table("t", (2.0, 8.0, 16.0), (100.0, 1.0, 0.5))]
    times_s = [time_s("t", current_a, curves=curves) for current_a in (150, 400, 800, 5000)]
    assert times_s == pytest.approx([math.inf, 10, 1, 0.5])
