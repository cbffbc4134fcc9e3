"""Protocols, one a package, with no protection logic."""
