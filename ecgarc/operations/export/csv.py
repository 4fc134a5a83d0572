"""CSV: a time column and a column for each lead."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence

import numpy as np

from ecgarc.operations.excerpt import Excerpt, captions, legible
from ecgarc.operations.export.job import Job, ascii_text

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_MOST_DECIMALS = 12


def write(job: Job) -> None:
    excerpt = job.excerpt
    heads = ["time (s)"]
    heads += [lead.name + (f" ({ascii_text(lead.units)})" if lead.units else "") for lead in excerpt.leads]
    job.file.write((",".join(map(_cell, heads + ["notes"] * job.notes)) + "\n").encode())
    # Where a period has no end in decimal, times are good to a thousandth of it.
    fine = max(0, math.ceil(math.log10(excerpt.fs))) + 3
    time = _decimals([(excerpt.fs, 0)], fine)
    places: list[int | None] = [fine if time is None else time]
    places += [_decimals(excerpt.grids(n), _MOST_DECIMALS) for n in range(len(excerpt.positions))]
    row = ",".join("%r" if count is None else f"%.{count}f" for count in places) + "\n"
    notes = _notes(excerpt) if job.notes else None
    for first, signals in job.signals():
        times = (excerpt.first + first + np.arange(signals[0].size)) / excerpt.fs
        # Adding 0 turns -0.0 into 0.0.
        table = np.column_stack([times, *signals]) + 0.0
        text = (row * len(table) % tuple(table.ravel().tolist())).replace("nan", "")
        if notes is not None:
            text = "".join(f"{line},{notes.get(n, '')}\n" for n, line in enumerate(text.splitlines(), first))
        job.file.write(text.encode())


def _decimals(grids: Sequence[tuple[float, float]], most: int) -> int | None:
    """The fewest that spell every step of these grids. None if each value needs its own."""
    terms = [term / gain for gain, baseline in grids for term in (1, baseline % 1)]
    for count in range(most + 1) if grids else ():
        scaled = [term * 10**count for term in terms]
        if all(math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-13) for value in scaled):
            return count
    return None


def _notes(excerpt: Excerpt) -> dict[int, str]:
    """The cell of each row that has annotations."""
    found = collections.defaultdict(list)
    for marks in excerpt.annotations().values():
        for sample, text in zip(marks.samples.tolist(), captions(marks), strict=True):
            found[min(sample, excerpt.frames - 1)].append(text)
    return {sample: _cell(" | ".join(texts)) for sample, texts in found.items()}


def _cell(text: str) -> str:
    """Text that a spreadsheet won't take for a formula, even if it splits rows at semicolons."""
    text = legible(text)
    text = ";".join("'" * part.lstrip(' "').startswith(_FORMULA_STARTS) + part for part in text.split(";"))
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"') else text
