"""How settings from any method stand against a case, as the audit sees them."""

from collections.abc import Mapping
from dataclasses import dataclass

from regrade.protection.case import Case, CaseSetting
from regrade.protection.case_audit import audit_case, too_fast, total_time_s
from regrade.protection.findings import FindingKind


@dataclass(frozen=True, slots=True)
class Standing:
    total_time_s: float
    broken_margins: int
    broken_limits: int
    """Times out of bounds, and relays that do not pick up."""


def standing(case: Case, settings: Mapping[str, CaseSetting]) -> Standing:
    findings = audit_case(case, settings)
    margins = sum(finding.kind is FindingKind.LOST_SELECTIVITY for finding in findings)
    limits = len(findings) - margins + len(list(too_fast(case, settings)))
    return Standing(total_time_s(case, settings), margins, limits)
