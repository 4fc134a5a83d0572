"""Reads a whole matrix, to learn whether it can be had as integers."""

from __future__ import annotations

import functools
from typing import IO

import numpy as np

from ecgarc.model import Channel, Values
from ecgarc.sources.arrays.matrix import Matrix
from ecgarc.sources.classes import Classes
from ecgarc.sources.grid import HIGHEST, Formula, find_formula, most_steps

_MOST_REFITS = 8


class Scan:
    def __init__(self, file: IO[bytes], matrix: Matrix) -> None:
        self.matrix = matrix
        self._pieces = functools.partial(matrix.pieces, file)
        self.peaks = [0.0] * matrix.n_leads
        """Each lead's largest finite magnitude."""
        self.classes = [Classes() for _ in range(matrix.n_leads)]
        for leads in self._pieces():
            for classes, lead in zip(self.classes, leads, strict=True):
                classes.add(lead)
            with np.errstate(invalid="ignore"):
                sizes = [
                    np.abs(lead[np.isfinite(lead) & ~self._marks(lead)].astype(np.float64)) for lead in leads
                ]
            self.peaks = [float(size.max(initial=peak)) for size, peak in zip(sizes, self.peaks, strict=True)]
        is_float = matrix.type.kind == "f"
        self.formulas = self._find_formulas() if is_float else []
        self.integers = bool(self.formulas) if is_float else max(self.peaks) <= HIGHEST

    def channels(self, coded: bool) -> list[Channel]:
        kind, count = self.matrix.type, self.matrix.n_leads
        if kind.kind != "f" and self.integers:
            limits = np.iinfo(kind)
            low, high = max(limits.min + self.matrix.marked, -HIGHEST), min(limits.max, HIGHEST)
            return [Channel(1, low, high)] * count
        # Short floats differ from their formula's float64 values, which only the codec is worth.
        if not self.integers or not (coded or kind.itemsize == 8):
            return [Channel(floats=True)] * count
        return [Channel(1, -most_steps(kind), most_steps(kind))] * count

    def _marks(self, lead: Values) -> Values:
        return lead == np.iinfo(lead.dtype).min if self.matrix.marked else np.zeros(lead.size, bool)

    def _find_formulas(self) -> list[Formula]:
        """A formula is found from the first piece, and again with every later piece that strays from it."""
        pools = [np.zeros(0, self.matrix.type)] * self.matrix.n_leads
        formulas, refits = [Formula()] * len(pools), [0] * len(pools)
        settled = False
        while not settled:
            settled = True
            for piece, leads in enumerate(self._pieces()):
                for n, lead in enumerate(leads):
                    if formulas[n].misfits(lead).size:
                        # Earlier pieces must be checked against the new formula, even if they are not in the pool.
                        settled, refits[n] = settled and not piece, refits[n] + 1
                        with np.errstate(invalid="ignore"):
                            pools[n] = np.union1d(pools[n], lead)
                        if refits[n] > _MOST_REFITS or not (found := find_formula(pools[n])):
                            return []
                        formulas[n] = found
        fit = all(each.fits(peak, self.matrix.type) for each, peak in zip(formulas, self.peaks, strict=True))
        return formulas if fit else []
