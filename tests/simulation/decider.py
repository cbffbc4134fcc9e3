"""The real `decide`. It is pure, so its answers and its fault studies are remembered from seed to seed."""

from functools import cache
from unittest.mock import patch

from regrade.control.decide import decide
from regrade.grid.state import GridState
from regrade.protection.study import build_study
from tests.simulation import grid

_studies = {}


def _study(scheme, states, within):
    key = scheme.names, tuple(state.open for state in states), within.tobytes()
    if key not in _studies:
        _studies[key] = build_study(scheme, states, within)
    return _studies[key]


@cache
def _decide(opened, relays, unknown, armed):
    with patch("regrade.control.situation.build_study", _study), patch("regrade.control.areas.build_study", _study):
        return decide(grid.scheme(), GridState(opened), dict(relays), unknown=unknown, armed=armed)


class Decider:
    def warm_up(self):
        pass

    def decide(self, state, relays, unknown, armed=frozenset()):
        return _decide(state.open, tuple(relays.items()), unknown, armed)
