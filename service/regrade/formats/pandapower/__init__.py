"""Reads pandapower's JSON as plain data. Its own loader would import whichever modules the file names."""

from regrade.formats.pandapower.reader import build_pandapower_network
from regrade.formats.pandapower.tables import is_pandapower

__all__ = ["build_pandapower_network", "is_pandapower"]
