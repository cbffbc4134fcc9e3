"""Reads a network file."""

from pathlib import Path

from regrade.formats.documents import open_yaml
from regrade.formats.network_schema import NetworkFile
from regrade.formats.network_yaml import build_network
from regrade.formats.problems import Problems
from regrade.formats.schema import salvage
from regrade.grid.model import Network


def read_network(path: Path) -> Network:
    """The network, or an InputError that lists all that is wrong with its file."""
    network, problems = open_network(path)
    problems.raise_any()
    return network


def open_network(path: Path) -> tuple[Network, Problems]:
    """As much of the network as can be read, so that a site's references to it can be checked despite its problems."""
    problems = open_yaml(path)
    return build_network(salvage(NetworkFile, problems.document, problems), problems), problems
