import numpy as np
import pytest

from benchmarks.fuse_links import curve_ratios, table_ratios, times_s
from regrade.protection.fuse_links import GENERIC_LINKS, generic_link
from tests.support.shared import outside


@pytest.mark.parametrize("name", GENERIC_LINKS)
def test_a_link_is_labelled_carries_its_rating_and_melts_before_it_clears(name):
    link = generic_link(name)
    assert link.name == f"generic {name}"
    assert int(name[:-1]) <= link.continuous_a < link.melt.multiples[0]
    for table in link.melt, link.clear:
        assert (np.diff(table.multiples) > 0).all()
        assert (np.diff(table.times_s) < 0).all()
    assert (times_s(link.melt, np.array(link.clear.multiples)) < link.clear.times_s).all()


@pytest.mark.parametrize(("name", "speed_ratio"), [("6K", 6), ("200K", 8.1), ("6T", 10), ("200T", 13)])
def test_the_speed_ratio_is_the_standards(name, speed_ratio):
    melt = generic_link(name).melt
    current_a = dict(zip(melt.times_s, melt.multiples, strict=True))
    assert current_a[0.1] / current_a[300] == pytest.approx(speed_ratio, rel=0.01)


def test_the_arc_lasts_longer_at_a_lower_frequency():
    assert generic_link("40K", 50).clear.times_s[-1] > generic_link("40K", 60).clear.times_s[-1] > 1 / 120


def summary(ratios):
    return len(ratios), *np.percentile(ratios, [0, 50, 100]).round(2), np.count_nonzero(abs(ratios - 1) <= 0.2)


def test_agreement_with_andersons_table_is_as_the_manual_says():
    assert summary(table_ratios()) == (93, 0.71, 0.95, 1.43, 82)


def test_agreement_with_tabulated_links_is_as_the_manual_says():
    path = outside("curves/k_links.csv")
    assert summary(curve_ratios(path, "min_melt", 0.01)) == (48, 0.72, 0.95, 1.04, 43)
    assert summary(curve_ratios(path, "total_clear", 0.03)) == (66, 0.73, 1.02, 1.13, 62)
