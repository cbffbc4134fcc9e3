"""The example sites, relay profiles and published cases that come with regrade."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL = _PACKAGE / "config"
_IN_CHECKOUT = _PACKAGE.parents[1] / "config"


def shipped(name: str) -> Path:
    """The path of a file or folder under `config/`, such as `sites/demo/site.yaml`."""
    return (_IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT) / name
