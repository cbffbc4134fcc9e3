"""`regrade check SITE`: every problem in a site, its network and its relay profiles; then the audit."""

import argparse
from pathlib import Path

from regrade.cli.commissioning import commission
from regrade.cli.findings import print_findings
from regrade.cli.output import note, print_json, print_table
from regrade.control.plain import plain
from regrade.errors import InputError
from regrade.formats.site import Site, load_site
from regrade.grid.topology import find_topology
from regrade.protection.audit import audit
from regrade.protection.findings import Finding
from regrade.protection.report import findings
from regrade.protection.study import build_study, lines_at_supplies
from regrade.protection.zones import find_zones


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> int:
    try:
        site = load_site(args.site)
    except InputError as error:
        if args.json:
            print_json({"valid": False, "problems": error.problems})
        raise
    counts, assumptions = _counts(site), site.network.assumptions
    found, uncovered = _audit_normal_layout(site)
    if args.json:
        document = {"valid": True, "problems": [], "name": site.name, "counts": counts, "assumptions": assumptions}
        print_json(document | {"findings": plain(found), "lines_not_covered": uncovered})
        return int(bool(found))
    rows = [(part.replace("_", " "), count) for part, count in counts.items()]
    print_table(f"{site.name}: the files are valid", ["Part", "Count"], rows)
    print_findings("The normal layout", found)
    for assumption in assumptions:
        note(f"assumed: {assumption}")
    if uncovered:
        more = f" and {len(uncovered) - 10} more" if len(uncovered) > 10 else ""
        note(f"left to the supply's own protection, as no relay lies before them: {', '.join(uncovered[:10])}{more}")
    return int(bool(found))


def _audit_normal_layout(site: Site) -> tuple[tuple[Finding, ...], list[str]]:
    scheme, normal = commission(site)
    study, table = build_study(scheme, [scheme.normal_state]), scheme.table(normal.values())
    topology = find_topology(scheme.grid, scheme.grid.closed(scheme.normal_state))
    uncovered = lines_at_supplies(scheme, find_zones(scheme.grid, topology, scheme.switch))
    return findings(scheme, study, table, audit(scheme, study, table)), [
        *map(scheme.grid.edge_name, uncovered.tolist())
    ]


def _counts(site: Site) -> dict[str, int]:
    parts = ("buses", "lines", "transformers", "sources", "generators", "inverters", "loads", "switches")
    counts = {part: len(getattr(site.network, part)) for part in parts}
    return counts | {"relays": len(site.relays), "contact_units": len(site.contact_units)}
