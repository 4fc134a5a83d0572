"""Checks of what callers pass to the public functions."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import numpy.typing as npt

from ecgarc.errors import InputError


def as_samples(given: npt.ArrayLike, *, one_lead: bool) -> npt.NDArray[Any]:
    wanted = "one lead of numbers, of shape (n,)" if one_lead else "numbers of shape (n, leads) or (n,)"
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"The samples must be {wanted}, not rows of different lengths.") from None
    if array.ndim not in ((1,) if one_lead else (1, 2)) or array.dtype.kind not in "iuf":
        raise InputError(f"The samples must be {wanted}, not {array.dtype} of shape {array.shape}.")
    return array


def as_hertz(given: object, what: str = "sampling rate") -> float:
    if not (isinstance(given, numbers.Real) and 0 < float(given) < math.inf):
        raise InputError(f"The {what} must be a positive number of hertz, not {given!r}.")
    return float(given)
