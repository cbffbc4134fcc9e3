"""A campaign's failures and clearing times, with fixed and with adaptive settings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from regrade.charts.figure import COLOURS, new_figure
from regrade.kernel import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERIES = ("Fixed settings", COLOURS[1]), ("Adaptive settings", COLOURS[0])
_TIMES_S = np.geomspace(0.01, 60, 300)


def campaign_chart(
    title: str, counts: Mapping[str, tuple[int, int]], clearing_s: tuple[Floats, Floats], faults: int
) -> "Figure":
    """Each pair is fixed, then adaptive. `clearing_s` holds those of the `faults` that were cleared."""
    figure = new_figure(10.0, 4.0)
    figure.suptitle(title)
    bars, times = figure.subplots(1, 2)
    rows = np.arange(len(counts))
    for index, (label, colour) in enumerate(_SERIES):
        values = [pair[index] for pair in counts.values()]
        drawn = bars.barh(rows + 0.4 * index - 0.2, values, 0.38, color=colour)
        bars.bar_label(drawn, [f"{value:,}" for value in values], padding=3)
        burning = faults - np.searchsorted(np.sort(clearing_s[index]), _TIMES_S, side="right")
        times.plot(_TIMES_S, np.where(burning, 100 * burning / max(faults, 1), np.nan), color=colour, label=label)
    bars.set_yticks(rows, list(counts))
    bars.invert_yaxis()
    bars.margins(x=0.15)
    bars.spines[["top", "right"]].set_visible(False)
    times.set(xscale="log", yscale="log" if faults else "linear", xlim=_TIMES_S[[0, -1]])
    times.set(xlabel="Time, s", ylabel="Faults still fed, %")
    for axis in times.xaxis, times.yaxis:
        axis.set_major_formatter("{x:g}")
    times.grid(alpha=0.25)
    times.legend()
    return figure
