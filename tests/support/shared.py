"""Other people's data, which is read in place and never copied into the project."""

from pathlib import Path

import pytest

OUTSIDE = Path(__file__).resolve().parents[3] / "shared" / "outside"


def outside(name):
    path = OUTSIDE / name
    if not path.exists():
        pytest.skip(f"../shared/outside/{name} is absent")
    return path
