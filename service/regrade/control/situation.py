"""What a decision starts from: the areas, the layouts that each may be in, and the relays that may change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from regrade.control.decision import RelayState
from regrade.errors import CalculationError
from regrade.grid.state import GridState
from regrade.kernel import Flags, Floats, Ints
from regrade.protection.devices import NORMAL_GROUP, Relay
from regrade.protection.scheme import Scheme
from regrade.protection.study import Study, build_study

MOST_UNKNOWN_SWITCHES = 4
"""In one area. Each doubles the layouts to study, so past this the area is held."""


@dataclass(frozen=True, slots=True)
class Situation:
    """Arrays are by the study's devices. An area is a part of the network that no closed or doubtful switch leaves."""

    study: Study
    layouts: tuple[GridState, ...]
    within: Flags
    """The nodes that were studied."""
    relays: tuple[RelayState | None, ...]
    """None for a fuse, and for a relay whose active settings are not known."""
    present: Floats
    area: Ints
    normal: Flags
    """Every switch at its area is in the normal position, and every relay there has its normal group."""
    doubtful: Flags
    """Its area has a switch of unknown position."""
    two_way: Flags
    """Its area has a switch that is unknown or armed."""
    unwritable: Flags
    """It can only be given a group that it holds."""
    fixed: Flags
    reluctant: Flags
    """To be changed only for a top-ranked finding."""
    unstudied: Mapping[int, str]
    """Why each area that could not be studied is held."""


def assess(
    scheme: Scheme,
    state: GridState,
    relays: Mapping[str, RelayState | None],
    unknown: frozenset[str],
    armed: frozenset[str],
    node_area: Ints,
) -> Situation:
    """`node_area` is -1 outside the areas to decide, in which all of `scheme`'s devices must lie."""
    grid = scheme.grid
    either = unknown | armed
    joined = state.switched(closing=either)
    doubts: dict[int, list[str]] = {}
    for switch in sorted(either):
        doubts.setdefault(int(node_area[grid.edge_nodes[grid.switch_index[switch], 0]]), []).append(switch)
    doubts.pop(-1, None)
    unstudied = {
        area: f"{len(switches)} switches are of unknown position, among them {', '.join(switches[:3])}"
        for area, switches in doubts.items()
        if len(switches) > MOST_UNKNOWN_SWITCHES
    }
    layouts = _layouts(joined, [switches for area, switches in doubts.items() if area not in unstudied])
    study, within = _study_what_can_be(scheme, layouts, node_area, unstudied)

    states = [_if_known(relays.get(name)) for name in scheme.relay_names]
    settings = [each.active if each else None for each in states]
    states += [None] * len(scheme.fuses)
    unread = np.array([each is None for each in states], dtype=bool) & ~scheme.is_fuse
    # Nothing shows that a relay still grades with one that cannot be read.
    partners = study.spans.device[np.append(unread, False)[study.spans.device].any(axis=1)]
    study, present = study.without(unread), scheme.table(settings)
    for device, each in enumerate(states):
        if each and each.also_possible and (other := each.groups[each.also_possible - 1]):
            study, present = study.with_twin(device), np.concatenate([present, scheme.rows(device, other)])

    area = node_area[grid.edge_nodes[scheme.switch[study.origin], 0]]
    moved = [grid.switch_index[switch] for switch in (state.open ^ scheme.normal_state.open) | either]
    own = [states[device] for device in study.origin]
    no_normal = np.array([bool(each and each.groups[NORMAL_GROUP - 1] is None) for each in own], dtype=bool)
    return Situation(
        study=study,
        layouts=layouts,
        within=within,
        relays=tuple(own),
        present=present,
        area=area,
        normal=~np.isin(area, np.append(node_area[grid.edge_nodes[moved]], area[no_normal])),
        doubtful=np.isin(area, [label for label, switches in doubts.items() if unknown.intersection(switches)]),
        two_way=np.isin(area, list(doubts)),
        unwritable=np.array(
            [bool(each and _unwritable(scheme.relays[d], each)) for d, each in zip(study.origin, own, strict=True)],
            dtype=bool,
        ),
        fixed=np.array([not each or each.fixed or each.also_possible is not None for each in own], dtype=bool),
        reluctant=np.array([bool(each and each.worn) for each in own], dtype=bool) | np.isin(study.origin, partners),
        unstudied=unstudied,
    )


def _unwritable(relay: Relay, state: RelayState) -> bool:
    return relay.ranges.select_only or len(state.groups) == len({NORMAL_GROUP, state.active_group})


def _if_known(relay: RelayState | None) -> RelayState | None:
    if relay is None or relay.active is None:
        return None
    return relay if relay.also_possible is None or relay.groups[relay.also_possible - 1] is not None else None


def _layouts(joined: GridState, doubts: Sequence[Sequence[str]]) -> tuple[GridState, ...]:
    """Every combination within each area. Areas are independent, so they run through theirs side by side."""
    return tuple(
        joined.switched(opening=[name for area in doubts for bit, name in enumerate(area) if combination >> bit & 1])
        for combination in range(2 ** max(map(len, doubts), default=0))
    )


def _study_what_can_be(
    scheme: Scheme, layouts: Sequence[GridState], node_area: Ints, unstudied: dict[int, str]
) -> tuple[Study, Flags]:
    """An area with no electrical solution joins `unstudied`, and does not hold up the others."""
    within = ~np.isin(node_area, [-1, *unstudied])
    try:
        return build_study(scheme, layouts, within), within
    except CalculationError:
        for area in np.unique(node_area[within]).tolist():
            try:
                build_study(scheme, layouts, node_area == area)
            except CalculationError as error:
                unstudied[area] = str(error)
    within = ~np.isin(node_area, [-1, *unstudied])
    return build_study(scheme, layouts, within), within
