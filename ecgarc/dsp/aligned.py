"""Arrays for kernels that load whole vectors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import numpy.typing as npt

_CACHE_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], kind: npt.DTypeLike) -> npt.NDArray[Any]:
    """NumPy's own arrays may start inside a cache line, and then every vector straddles two."""
    size, item_bytes = math.prod(shape), np.dtype(kind).itemsize
    room = np.zeros(size + _CACHE_LINE_BYTES // item_bytes, kind)
    skip = -room.ctypes.data % _CACHE_LINE_BYTES // item_bytes
    return room[skip : skip + size].reshape(shape)
