"""Figures in the house style, without pyplot's global state or a display."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regrade.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f7f00")
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""

_KINDS = ("svg", "png")
_PNG_DPI = 130
# Text stays text in an SVG, and the same figure gives the same bytes.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "regrade"}


def new_figure(width_in: float = 8.0, height_in: float = 6.0) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("charts need Matplotlib: install it with `pip install 'regrade[charts]'`") from None
    return Figure(figsize=(width_in, height_in), layout="constrained")


def picture_kind(path: Path) -> str:
    """Call it before long work, so that a wrong name is refused at once."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        raise InputError(f"{path}: a picture's name must end in .svg or .png")
    return kind


def save(figure: "Figure", path: Path) -> None:
    """Write an SVG or a PNG, by the suffix."""
    write(path, render(figure, picture_kind(path)))


def write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def render(figure: "Figure", kind: str) -> bytes:
    buffer = io.BytesIO()
    with _plain_text(figure):
        figure.savefig(buffer, format=kind, dpi=_PNG_DPI, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


@contextmanager
def _plain_text(figure: "Figure") -> Iterator[None]:
    """Users' names may hold dollar signs, control characters, and letters that the font lacks."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        words = text.get_text()
        if words and not words.startswith(r"$\mathdefault{"):  # a logarithmic axis's own labels
            text.set_parse_math(False)
            text.set_text("".join(each if each.isprintable() or each == "\n" else " " for each in words))
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
