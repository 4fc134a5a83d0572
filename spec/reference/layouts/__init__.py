"""How a coded stream's samples become the bytes of a source file: sources/*.md."""

from collections.abc import Sequence
from typing import Any

from ..fields import Unsupported
from . import arrays, edf, text, wfdb

LAYOUTS = {
    "wfdb/raw": wfdb.render,
    "edf/records": edf.render,
    "matlab/array": arrays.render,
    "npy/array": arrays.render,
    "text/rows": text.render,
}
# The layouts of streams that aren't coded, whose samples this decoder doesn't read.
KEPT = {"wfdb/flac", "edf/kept", "matlab/kept", "npy/kept", "matlab/deflated", "text/kept"}


def render(
    binding: Any, channels: Sequence[Any], samples: list[list[int]], first: int, residue: bytes
) -> bytes:
    """One span's bytes. `channels` and `samples` are the binding's own, and `residue` is expanded."""
    if binding.layout not in LAYOUTS:
        raise Unsupported(f"the layout {binding.layout} in a coded stream")
    return LAYOUTS[binding.layout](binding.params, channels, samples, first, residue)
