"""How hard one relay has been worked."""

from collections import deque

from regrade.protection.devices import NORMAL_GROUP

DAY_S = 24 * 3600.0


class Wear:
    """The changes of the last 24 hours against the budget, and the order in which the spare groups were used."""

    def __init__(self, groups: int, changes_per_day: int) -> None:
        self._changes_s = deque[float](maxlen=changes_per_day)
        self.spare_order = tuple(group for group in range(1, groups + 1) if group != NORMAL_GROUP)
        """Least recently used first."""

    def changed(self, at_s: float) -> None:
        self._changes_s.append(at_s)

    def used(self, group: int) -> None:
        if group in self.spare_order:
            self.spare_order = (*(other for other in self.spare_order if other != group), group)

    def spent(self, at_s: float) -> bool:
        while self._changes_s and self._changes_s[0] <= at_s - DAY_S:
            self._changes_s.popleft()
        return len(self._changes_s) == self._changes_s.maxlen
