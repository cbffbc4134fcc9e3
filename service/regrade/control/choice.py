"""Chooses each area's settings: the normal group, the present settings, a stored group, or new ones."""

import numpy as np

from regrade.control.situation import Situation
from regrade.kernel import Flags, Floats
from regrade.optimize.design import Design
from regrade.optimize.selection import best_stored
from regrade.protection.audit import Verdict, audit
from regrade.protection.devices import NORMAL_GROUP
from regrade.protection.findings import FindingKind
from regrade.protection.report import worst_spans
from regrade.protection.roles import Check
from regrade.protection.scheme import Scheme
from regrade.protection.study import Study

# Severities that differ by less than this are alike: no relay is worn for so small a gain.
_ALIKE = 0.1


class Chooser:
    """Offers whole tables of settings in order of preference. Each area takes the first that is good enough."""

    def __init__(self, scheme: Scheme, situation: Situation, before: Verdict) -> None:
        self._scheme, self._situation, self._study = scheme, situation, situation.study
        self._area = np.unique(situation.area, return_inverse=True)[1]
        self._areas = int(self._area.max(initial=-1)) + 1
        self.fixed = situation.fixed | (situation.reluctant & ~_in_grave_trouble(situation.study, before))
        self.table = situation.present.copy()
        self.to_normal = np.zeros(len(self._area), dtype=bool)
        self._open = ~np.isin(situation.area, list(situation.unstudied))

        normal = self._normal_table()
        if situation.normal.any():
            same = np.array_equal(normal, situation.present)
            verdict = before if same else audit(scheme, self._study, normal)
            self._take(
                normal, situation.normal & (self._severity(verdict).sum(axis=1) == 0)[self._area], as_normal=True
            )
        if self._open.any():
            self._compare_with_best(normal)

    def _compare_with_best(self, normal: Floats) -> None:
        scheme, present = self._scheme, self._situation.present
        study = self._study = self._study.without(~self._open)
        idle = ~np.isin(np.arange(len(self._area)), study.spans.device) & ~study.load_a.any(axis=1)
        selected = self._open & self._situation.unwritable & ~self.fixed
        # Relays that can only select go first; those that can be written are then set to suit them.
        among = study.without(self._open & ~self.fixed & ~selected) if selected.any() else study
        start = best_stored(scheme, among, present, self._stored_groups(selected))
        self._design = Design(scheme, study, start, self.fixed | idle | selected)
        self._best_severity = self._severity(self._design.best_verdict)
        self._allowed_s = (1 + scheme.rules.keep_tolerance) * self._area_times_s(self._design.best) + 1e-9

        if (self._open & self._situation.normal).any():
            as_sound = self._compared(audit(scheme, study, normal)) <= 0
            self._take(normal, self._situation.normal & as_sound[self._area], as_normal=True)
        verdict = audit(scheme, study, present)
        self._take(present, self._good(present, verdict))
        if not self._open.any():
            return

        nearest, nearest_verdict = self._design.nearest(self._may_keep(verdict))
        new = np.where(self._good(nearest, nearest_verdict).repeat(4)[:, None], nearest, self._design.best)
        new = self._sparing(new)
        # A stored group wears a relay less than a written one, even if more relays have to change.
        unstored = [device for device in self._changed(new) if not self._is_stored(device, new)]
        self._take(new, ~np.isin(self._area, self._area[unstored]))
        if self._open.any():
            stored = best_stored(scheme, study, present, self._stored_groups(self._open & ~self.fixed))
            if (
                stored is not present
                and ((good := self._good(stored, audit(scheme, study, stored))) & self._open).any()
            ):
                self._take(self._sparing(stored), good)
        self._take(new, self._open)

    def _normal_table(self) -> Floats:
        """Every relay that can change in its normal group."""
        table = self._situation.present.copy()
        for device in np.flatnonzero(self._situation.normal & ~self.fixed).tolist():
            relay = self._situation.relays[device]
            if relay and relay.active_group != NORMAL_GROUP and (settings := relay.groups[NORMAL_GROUP - 1]):
                table[4 * device : 4 * device + 4] = self._scheme.rows(device, settings)
        return table

    def _stored_groups(self, devices: Flags) -> dict[int, list[Floats]]:
        return {device: self._groups(device) for device in np.flatnonzero(devices).tolist()}

    def _changed(self, table: Floats) -> list[int]:
        differs = (table != self._situation.present).reshape(len(self._area), -1).any(axis=1)
        return np.flatnonzero(self._open & differs).tolist()

    def _groups(self, device: int) -> list[Floats]:
        """What the relay holds, the active group first."""
        relay = self._situation.relays[device]
        groups = dict.fromkeys((relay.active, *relay.groups) if relay else ())
        return [self._scheme.rows(device, settings) for settings in groups if settings]

    def _is_stored(self, device: int, table: Floats) -> bool:
        return any(np.array_equal(rows, table[4 * device : 4 * device + 4]) for rows in self._groups(device))

    def _sparing(self, table: Floats) -> Floats:
        """Leave a relay as it is, or give it a group that it holds, wherever that serves as well."""
        for device in self._changed(table):
            own = slice(4 * device, 4 * device + 4)
            near = self._study._replace(spans=self._study.spans.involving(device))
            least_s = None
            for rows in self._groups(device):
                if np.array_equal(rows, table[own]):
                    break
                least_s = audit(self._scheme, near, table).slack_s if least_s is None else least_s
                trial = table.copy()
                trial[own] = rows
                verdict = audit(self._scheme, near, trial)
                sound = not verdict.encroached[device] and not (verdict.failed & (verdict.slack_s < least_s)).any()
                if sound and (self._area_times_s(trial) <= self._allowed_s)[self._area[device]]:
                    table = trial
                    break
        return table

    def _may_keep(self, verdict: Verdict) -> Flags:
        """The solver sees times. Load, reach as a backup and fuse saving are matters of pickup, and are judged here."""
        spans, worse = self._study.spans, verdict.failed & ~self._design.best_verdict.failed
        short = np.append(
            spans.device[worse & (spans.check == Check.COVER), 1], spans.device[worse & (spans.check == Check.SAVE), 0]
        )
        return (
            self.fixed
            | self._situation.unwritable
            | (~verdict.encroached & ~np.isin(np.arange(len(self._area)), short))
        )

    def _good(self, table: Floats, verdict: Verdict) -> Flags:
        """By device: whether its area's findings are lighter than the best's, or alike with times nearly as good."""
        compared = self._compared(verdict)
        good = (compared < 0) | ((compared == 0) & (self._area_times_s(table) <= self._allowed_s))
        return np.asarray(good[self._area])

    def _take(self, table: Floats, devices: Flags, *, as_normal: bool = False) -> None:
        devices = devices & self._open
        self.table[devices.repeat(4)] = table[devices.repeat(4)]
        self.to_normal |= devices & ~self.fixed & as_normal
        self._open = self._open & ~devices

    def _area_times_s(self, table: Floats) -> Floats:
        return np.bincount(self._area, self._design.mean_times_s(table), self._areas).astype(float)

    def _compared(self, verdict: Verdict) -> Floats:
        """For each area, -1, 0 or 1 as the findings are lighter than the best's, alike, or graver. Rank decides."""
        excess = self._severity(verdict) - self._best_severity
        sign = np.sign(excess) * (np.abs(excess) > _ALIKE)
        return np.asarray(sign[np.arange(self._areas), (sign != 0).argmax(axis=1)])

    def _severity(self, verdict: Verdict) -> Floats:
        """[areas, ranks]: 1 for each finding, and up to 1 more for its size."""
        severity = np.zeros((self._areas, 5))
        spans, margin_s = self._study.spans, self._scheme.rules.grading_margin_s
        for (kind, primary, other), span in worst_spans(self._study, verdict).items():
            if np.isinf(verdict.slack_s[span]):
                size = verdict.failed[(spans.device == spans.device[span]).all(axis=1)].mean()
            else:
                size = 1 - np.exp(verdict.slack_s[span] / max(2 * margin_s, 0.1))
            severity[self._area[max(primary, other)], kind.rank - 1] += 1 + size
        np.add.at(severity[:, FindingKind.LOAD_ENCROACHMENT.rank - 1], self._area[verdict.encroached], 2.0)
        return severity


def _in_grave_trouble(study: Study, verdict: Verdict) -> Flags:
    blind = (study.spans.check == Check.CLEAR) & np.isneginf(verdict.slack_s)
    return verdict.encroached | np.isin(np.arange(len(study.origin)), study.spans.device[blind, 0])
