"""Findings on a terminal."""

from collections.abc import Sequence

from regrade.cli.output import print_table, printable
from regrade.protection.findings import Finding


def print_findings(subject: str, found: Sequence[Finding]) -> None:
    if not found:
        print(f"{printable(subject)}: no findings.")
        return
    rows = [(finding.rank, finding.kind.replace("_", " "), finding.text) for finding in found]
    print_table(f"{subject}: findings, worst first", ["Rank", "Kind", "What happens"], rows)
