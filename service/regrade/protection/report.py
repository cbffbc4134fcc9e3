"""Turns a verdict into findings, in an engineer's words."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from regrade.grid.fault_table import Case, FaultType
from regrade.kernel import Floats, Ints
from regrade.protection.audit import Verdict
from regrade.protection.curves import PICKUP_A
from regrade.protection.findings import Finding, FindingKind
from regrade.protection.roles import Check
from regrade.protection.scheme import Scheme
from regrade.protection.spans import After
from regrade.protection.study import Study

_KINDS = tuple(FindingKind)
_FAILURES = {
    Check.CLEAR: FindingKind.TOO_SLOW,
    Check.HEAT: FindingKind.CONDUCTOR_DAMAGE,
    Check.SAVE: FindingKind.FUSE_NOT_SAVED,
    Check.COVER: FindingKind.NO_BACKUP,
    Check.BACKUP: FindingKind.LOST_SELECTIVITY,
    Check.UPSTREAM: FindingKind.LOST_SELECTIVITY,
    Check.HEALTHY: FindingKind.SYMPATHETIC_TRIP,
}
_KIND_OF_CHECK = np.array([_KINDS.index(_FAILURES[check]) for check in Check])
_AFTER = {
    After.NOTHING: "",
    After.OTHER_END: " once the other end has opened",
    After.GENERATORS: " once the generators have left",
}
_FAULT_NAMES = {
    FaultType.LLL: "three-phase",
    FaultType.LL: "phase-phase",
    FaultType.LLG: "two-phase-to-earth",
    FaultType.LG: "phase-earth",
}

Trouble = tuple[FindingKind, int, int]
"""A finding's kind, its primary and its other device or -1, numbered as in the scheme."""


def worst_spans(study: Study, verdict: Verdict) -> dict[Trouble, int]:
    """The worst failed span of each trouble."""
    failed = np.flatnonzero(verdict.failed)
    if not len(failed):
        return {}
    spans, slack_s = study.spans, verdict.slack_s[failed]
    kind = _KIND_OF_CHECK[spans.check[failed]]
    kind[(spans.check[failed] == Check.CLEAR) & np.isneginf(slack_s)] = _KINDS.index(FindingKind.UNDETECTED)
    primary, other = np.append(study.origin, -1)[spans.device[failed]].T
    key = (primary * (len(study.origin) + 1) + other + 1) * len(_KINDS) + kind
    # Among faults that are not picked up at all, the weakest is the worst.
    order = np.lexsort((spans.current_a[failed, 0].max(axis=(1, 2)), slack_s))
    worst = order[np.unique(key[order], return_index=True)[1]]
    troubles = zip(kind[worst].tolist(), primary[worst].tolist(), other[worst].tolist(), strict=True)
    return {(_KINDS[k], p, o): span for (k, p, o), span in zip(troubles, failed[worst].tolist(), strict=True)}


def findings(scheme: Scheme, study: Study, table: Floats, verdict: Verdict) -> tuple[Finding, ...]:
    """Worst first."""
    found = [
        describe(scheme, study, table, verdict, kind, span)
        for (kind, _, _), span in worst_spans(study, verdict).items()
    ]
    found += {finding.key: finding for finding in _on_load(scheme, study, verdict)}.values()
    found += [unguarded_finding(scheme, edges) for edges in study.unguarded]
    return worst_first(found)


def worst_first(found: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(found, key=lambda finding: (finding.rank, finding.kind, -finding.shortfall, finding.text)))


def least_margins_s(study: Study, verdict: Verdict) -> Floats:
    """For each relay, the least time by which another relay waits for it; infinite if none does."""
    graded = (study.spans.check >= Check.BACKUP) & (study.spans.grading[:, 0] == 1) & (study.spans.grading[:, 1] > 0)
    graded &= np.isfinite(verdict.time_s).all(axis=1)
    margins_s = np.full(len(study.origin), np.inf)
    np.minimum.at(margins_s, study.spans.device[graded, 0], np.diff(verdict.time_s[graded])[:, 0])
    return margins_s


def describe(scheme: Scheme, study: Study, table: Floats, verdict: Verdict, kind: FindingKind, span: int) -> Finding:
    spans, share = study.spans, float(verdict.share[span])
    devices = [device for device in spans.device[span].tolist() if device >= 0]
    names = tuple(scheme.names[study.origin[device]] for device in devices)
    seen_a = spans.currents_at(np.array([span]), np.array([share]))[0]
    elements = [_nearest_to_operating(table, device, seen_a[role]) for role, device in enumerate(devices)]
    currents_a = tuple(float(seen_a[role, element]) for role, element in enumerate(elements))
    seen = [f"{amps:,.0f} A{' residual' * (element % 2)}" for amps, element in zip(currents_a, elements, strict=True)]
    times_s = verdict.time_s[span, : len(devices)].tolist()
    fault = _fault_name(scheme, spans.fault[span], share)
    shortfall, unit = float(-verdict.slack_s[span]), "s"

    if kind in (FindingKind.UNDETECTED, FindingKind.NO_BACKUP):
        pickup_a = float(table[4 * devices[-1] + elements[-1], PICKUP_A])
        shortfall, unit = (pickup_a - currents_a[-1] if math.isfinite(pickup_a) else currents_a[-1]), "A"
        role = f"cannot back up {names[0]} for" if kind is FindingKind.NO_BACKUP else "does not detect"
        text = f"{names[-1]} {role} a {fault}: {_why_blind(currents_a[-1], pickup_a, elements[-1])}"
    elif kind in (FindingKind.TOO_SLOW, FindingKind.CONDUCTOR_DAMAGE):
        limit = "the longest allowed time" if kind is FindingKind.TOO_SLOW else "the conductor's damage limit"
        text = f"{names[0]} {_takes(times_s[0])} on a {fault} ({seen[0]}), {shortfall:.3g} s past {limit}"
    elif kind is FindingKind.FUSE_NOT_SAVED:
        text = (
            f"{names[1]} cannot be saved from a {fault}: it starts to melt in {times_s[1]:.3g} s ({seen[1]}), and "
            f"{names[0]} {_takes(times_s[0])} on its fast curve, which it must outlast {spans.grading[span, 0]:g} times"
        )
    else:
        verb = "melts" if scheme.is_fuse[study.origin[devices[1]]] else "trips"
        role = "on a healthy feeder" if kind is FindingKind.SYMPATHETIC_TRIP else "upstream"
        text = (
            f"{names[1]}, {role}, {verb} in {times_s[1]:.2f} s ({seen[1]}) on a {fault}, while {names[0]} "
            f"{_takes(times_s[0])} ({seen[0]}): {shortfall:.3g} s short of the grading margin"
        )
    operating_s = tuple(time_s if math.isfinite(time_s) else None for time_s in times_s)
    return Finding(kind, names, fault, currents_a, operating_s, shortfall, unit, text)


def _on_load(scheme: Scheme, study: Study, verdict: Verdict) -> Iterator[Finding]:
    for device in np.flatnonzero(verdict.encroached):
        element = int(verdict.load_excess_a[device].argmax())
        name, load_a = scheme.names[study.origin[device]], float(study.load_a[device, element])
        excess_a = float(verdict.load_excess_a[device, element])
        pickup_a = scheme.rules.least_load_factor * load_a - excess_a
        if scheme.is_fuse[study.origin[device]]:
            text = f"{name} is overloaded: it carries {load_a:,.0f} A and is rated for {load_a - excess_a:,.0f} A"
        else:
            verb = "trips" if load_a > pickup_a else "is close to tripping"
            text = f"{name} {verb} on load: it carries {load_a:,.0f} A and picks up at {pickup_a:,.0f} A"
        yield Finding(FindingKind.LOAD_ENCROACHMENT, (name,), "load", (load_a,), (None,), excess_a, "A", text)


def unguarded_finding(scheme: Scheme, edges: tuple[int, ...]) -> Finding:
    fault = f"fault on {scheme.grid.edge_name(edges[0])}" + (f" or {len(edges) - 1} more" if len(edges) > 1 else "")
    text = f"no device lies between an islanded generator and a {fault}"
    return Finding(FindingKind.UNDETECTED, (), fault, (), (), 0.0, "A", text)


def _nearest_to_operating(table: Floats, device: int, seen_a: Floats) -> int:
    multiples = seen_a / table[4 * device : 4 * device + 4, PICKUP_A]
    return int(multiples.argmax() if multiples.any() else seen_a.argmax())


def _takes(time_s: float) -> str:
    return (
        f"takes {time_s:.2f} s" if time_s < 60 else "takes over a minute" if time_s < math.inf else "does not pick up"
    )


def _why_blind(current_a: float, pickup_a: float, element: int) -> str:
    if current_a == 0:
        return "it sees less than its lowest setting"
    quantity = "residual" if element % 2 else "phase"
    if math.isinf(pickup_a):
        return f"it has no {'reverse ' if element > 1 else ''}element for the {current_a:,.0f} A of {quantity} current"
    return f"{current_a:,.0f} A of {quantity} current is below its pickup of {pickup_a:,.0f} A"


def _fault_name(scheme: Scheme, ends: Ints, share: float) -> str:
    node, fault_type, case, after = ends[round(share)].tolist()
    places = [scheme.grid.node_name(int(each)) for each in ends[:, 0]]
    if 0.0 < share < 1.0:
        where = f"at {places[0]}" if places[0] == places[1] else f"between {places[1]} and {places[0]}"
        name = f"{_FAULT_NAMES[fault_type]} fault {where}"
    else:
        extreme = "minimum" if case == Case.MIN else "maximum"
        name = f"{extreme} {_FAULT_NAMES[fault_type]} fault at {scheme.grid.node_name(node)}"
    return name + _AFTER[after]
