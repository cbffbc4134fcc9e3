"""`regrade check SITE`: every problem in a site, its network and its relay profiles."""

import argparse
from pathlib import Path

from regrade.cli.output import note, print_json, print_table
from regrade.errors import InputError
from regrade.formats.site import Site, load_site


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
    if args.json:
        print_json({"valid": True, "problems": [], "name": site.name, "counts": counts, "assumptions": assumptions})
        return 0
    rows = [(part.replace("_", " "), count) for part, count in counts.items()]
    print_table(f"{site.name}: the files are valid", ["Part", "Count"], rows)
    for assumption in assumptions:
        note(f"assumed: {assumption}")
    return 0


def _counts(site: Site) -> dict[str, int]:
    parts = ("buses", "lines", "transformers", "sources", "generators", "inverters", "loads", "switches")
    counts = {part: len(getattr(site.network, part)) for part in parts}
    return counts | {"relays": len(site.relays), "contact_units": len(site.contact_units)}
