"""Tells a signal from other numbers, by the start of each lead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import IO, NamedTuple

import numpy as np

from ecgarc.model import Values
from ecgarc.sources.arrays.matrix import Matrix

# Whole numbers with no more values than this are taken for class labels.
_MOST_CLASSES = 10
_LEAST_CORRELATION = 0.5


class Look(NamedTuple):
    counts: bool
    """It only rises, like times and positions."""
    classes: bool
    smooth: bool
    whole: bool


def look(file: IO[bytes], matrix: Matrix) -> list[Look]:
    return list(map(_look, next(matrix.pieces(file))))


def _look(lead: Values) -> Look:
    with np.errstate(all="ignore"):
        values = lead[np.isfinite(lead)].astype(np.float64)
        steps, levels = np.diff(values), np.unique(values)
        whole = bool((levels == np.rint(levels)).all())
        if levels.size < 2:
            return Look(counts=False, classes=False, smooth=False, whole=whole)
        classes = levels.size <= _MOST_CLASSES and whole
        correlation = 1 - np.mean(steps**2) / (2 * values.var())
        return Look(bool(steps.min() > 0), classes, bool(correlation > _LEAST_CORRELATION), whole)


def could_be_signal(looks: Sequence[Look]) -> bool:
    return not all(each.counts or each.classes for each in looks)
