"""The real `decide`. It is pure, so its answers and its costly steps are remembered from seed to seed."""

import copy
import hashlib
import pickle
from functools import cache
from unittest.mock import patch

from regrade.control.decide import decide
from regrade.grid.state import GridState
from regrade.optimize.design import Design
from regrade.protection.study import build_study
from tests.simulation import grid


def _remembered(compute):
    answers = {}

    def answer(scheme, *inputs):
        key = scheme.names, hashlib.sha256(pickle.dumps(inputs)).digest()
        if key not in answers:
            answers[key] = compute(scheme, *inputs)
        return copy.copy(answers[key])

    return answer


_study, _design = _remembered(build_study), _remembered(Design)


@cache
def _decide(opened, relays, unknown):
    with (
        patch("regrade.control.situation.build_study", _study),
        patch.multiple("regrade.control.areas", build_study=_study, Design=_design),
        patch("regrade.control.choice.Design", _design),
    ):
        return decide(grid.scheme(), GridState(opened), dict(relays), unknown=unknown)


class Decider:
    def warm_up(self):
        pass

    def decide(self, state, relays, unknown):
        return _decide(state.open, tuple(relays.items()), unknown)
