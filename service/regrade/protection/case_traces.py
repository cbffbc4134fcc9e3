"""The curves and margins of a case under given settings."""

from collections.abc import Iterator, Mapping

import numpy as np

from regrade.kernel import Floats
from regrade.protection.audit import TOLERANCE_S
from regrade.protection.case import CURVE_NUMBERS, Case, CaseSetting
from regrade.protection.curves import curve_set, element_times_s
from regrade.protection.traces import CurveKind, Grading, Margin, Point, Side, Trace, element_curve

_CURVES = curve_set()
_SAMPLES = 513


def case_grading(case: Case, settings: Mapping[str, CaseSetting]) -> Grading:
    rows = {relay.id: np.array(relay.row(settings[relay.id]), dtype=float) for relay in case.relays}
    own_a: dict[str, list[float]] = {name: [] for name in rows}
    most_a = dict.fromkeys(rows, 0.0)
    for fault in case.faults:
        own_a[fault.primary] += fault.range_a
        for name, current_a in (fault.primary, fault.current_a), *((b.relay, b.current_a) for b in fault.backups):
            most_a[name] = max(most_a[name], current_a)
    traces = [
        Trace(
            Side(name),
            (element_curve(CurveKind.TRIP, _CURVES, list(CURVE_NUMBERS), row, most_a[name]),),
            (min(own_a[name]), max(own_a[name])) if own_a[name] else (),
        )
        for name, row in rows.items()
    ]
    least: dict[tuple[Side, Side], Margin] = {}
    for margin in sorted(_margins(case, rows), key=lambda each: (each.met, np.nan_to_num(each.margin_s))):
        least.setdefault((margin.primary, margin.backup), margin)
    order = {trace.side: number for number, trace in enumerate(traces)}
    margins = sorted(least.values(), key=lambda margin: (order[margin.primary], order[margin.backup]))
    return Grading({trace.side: trace for trace in traces}, margins)


def _margins(case: Case, rows: Mapping[str, Floats]) -> Iterator[Margin]:
    """Each fault's worst point for each backup. A relay that does not pick up is the worst of all."""
    for fault in case.faults:
        for backup in fault.backups:
            pair, ends_a = (fault.primary, backup.relay), np.array([fault.range_a, fault.backup_range_a(backup)])
            table = np.array([rows[name] for name in pair])
            for _ in range(2):
                current_a = np.geomspace(ends_a[:, 0], ends_a[:, 1], _SAMPLES, axis=1)
                time_s = element_times_s(_CURVES, table, np.arange(2).repeat(_SAMPLES), current_a.ravel()).reshape(
                    2, -1
                )
                operate = np.isfinite(time_s).all(axis=0)
                lag_s = np.subtract(time_s[1], time_s[0], out=np.full(_SAMPLES, -np.inf), where=operate)
                worst = int(lag_s.argmin())
                ends_a = current_a[:, [max(worst - 1, 0), min(worst + 1, _SAMPLES - 1)]]
            first, second = map(Point, current_a[:, worst].tolist(), time_s[:, worst].tolist())
            met = bool(lag_s[worst] >= case.cti_s - TOLERANCE_S)
            yield Margin(Side(fault.primary), Side(backup.relay), first, second, case.cti_s, met)
