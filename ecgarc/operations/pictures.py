"""Matplotlib figures that depend on neither pyplot, a screen nor the user's settings."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgarc.archive import atomic
from ecgarc.archive.destinations import Destination
from ecgarc.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MM_PER_INCH = 25.4
PIXELS_PER_MM = 6
INK, MUTED = "#1a1a1a", "#5f6368"

# Without dates, the same picture has the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {"text.parse_math": False, "svg.hashsalt": "ecgarc", "font.size": 8, "text.color": INK}


def kind_of(output: Destination) -> str:
    """The format that a name asks for. A stream gets PNG."""
    kind = output.suffix.lower()[1:] if isinstance(output, Path) else "png"
    if kind not in _METADATA:
        raise InputError(f"The name {output} doesn't tell the format. End it in .png, .svg or .pdf.")
    return kind


@contextlib.contextmanager
def picture(output: Destination, *, force: bool = False) -> Iterator[Figure]:
    """Yield an empty figure, which is saved if the block ends well."""
    import matplotlib.style
    from matplotlib.figure import Figure

    kind = kind_of(output)
    with contextlib.ExitStack() as stack:
        if isinstance(output, Path):
            output = stack.enter_context(atomic.new_file(output, force=force))
        stack.enter_context(matplotlib.style.context(["default", _STYLE]))
        figure = Figure(dpi=PIXELS_PER_MM * MM_PER_INCH)
        yield figure
        with warnings.catch_warnings():
            # The picture itself shows a box for a character that the font lacks.
            warnings.filterwarnings("ignore", "Glyph |Matplotlib currently does not support")
            figure.savefig(output, format=kind, metadata=_METADATA[kind])


def round_up(value: float) -> float:
    """The next step that is easy to read off a scale: 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value or 1))
    return next(power * n for n in (1, 2, 5, 10) if power * n >= value * (1 - 1e-9))
