"""Reads power-grid-model's JSON input data."""

from regrade.formats.pgm.reader import build_pgm_network, is_pgm

__all__ = ["build_pgm_network", "is_pgm"]
