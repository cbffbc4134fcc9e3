"""Solvers that choose relay settings."""
