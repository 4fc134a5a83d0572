"""Tells a column of class labels from a lead by its values, since no list of names is complete."""

from __future__ import annotations

import numpy as np

from ecgarc.model import Floats, Values
from ecgarc.sources.leads import LEAD_NAME

_MOST_CLASSES = 20
# Any short stretch of a lead has few values.
_FEWEST_SAMPLES_A_CLASS = 8


class Classes:
    """Follows a column through its whole file: a label may be constant for hours, and a lead may start flat."""

    def __init__(self) -> None:
        self._seen: Floats | None = np.zeros(0)
        self._count = 0

    def add(self, values: Values) -> None:
        if self._seen is None:
            return
        self._count += values.size
        with np.errstate(invalid="ignore"):
            # Labels come in long runs, so this leaves little to sort.
            changes = np.append(values[:1], values[1:][values[1:] != values[:-1]])
            seen = np.union1d(self._seen, changes[np.isfinite(changes)])
        self._seen = seen if seen.size <= _MOST_CLASSES and (seen == np.rint(seen)).all() else None

    @property
    def are_few(self) -> bool:
        """Whether it takes only a few whole values, so that an error of one step could change its meaning."""
        return self._seen is not None and 0 < self._seen.size * _FEWEST_SAMPLES_A_CLASS <= self._count

    def rule_out_a_unit(self, name: str) -> bool:
        """An unplugged lead has few values too, and keeps the unit of the others if it is flat or named as one."""
        is_flat = self._seen is not None and self._seen.size == 1
        return self.are_few and not is_flat and not LEAD_NAME.fullmatch(name)
