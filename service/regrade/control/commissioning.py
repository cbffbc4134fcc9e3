"""The normal group: the settings that the relays are commissioned with."""

from collections.abc import Mapping

import numpy as np

from regrade.optimize.design import Design
from regrade.protection.scheme import Scheme
from regrade.protection.settings import Settings
from regrade.protection.study import build_study


def normal_settings(scheme: Scheme, given: Mapping[str, Settings]) -> dict[str, Settings]:
    """The `given` settings, and for every other relay the fastest that grade with them in the normal layout."""
    study = build_study(scheme, [scheme.normal_state])
    fixed = np.array([name in given for name in scheme.names], dtype=bool)
    best = Design(scheme, study, scheme.table(map(given.get, scheme.relay_names)), fixed).best
    return {name: given.get(name) or scheme.settings(device, best) for device, name in enumerate(scheme.relay_names)}
