"""Histograms in SVG, which the page's style sheet colours."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ecgarc._words import counted
from ecgarc.operations.pictures import round_up

_BINS = 25
_WIDTH, _HEIGHT, _LEFT, _TOP, _FOOT = 340, 150, 44, 8, 20


def histogram(title: str, noun: str, values: Iterable[float | None]) -> str:
    """A figure with an SVG, or nothing if no value is finite. `title` and `noun` are trusted HTML."""
    found = np.array([value for value in values if value is not None and math.isfinite(value)])
    if not found.size:
        return ""
    step = round_up(float(found.max()) / _BINS)
    # A value at its bound belongs to the bar that ends there.
    counts = np.bincount(np.maximum(np.ceil(found / step - 1e-6).astype(int) - 1, 0))
    n_bins, tallest, floor = 5 * math.ceil(counts.size / 5), int(counts.max()), _HEIGHT - _FOOT
    pitch = (_WIDTH - _LEFT - 16) / n_bins
    shapes = [f'<path d="M{_LEFT} {_TOP}V{floor}h{pitch * n_bins:.1f}"/>']
    shapes += [
        f'<text x="{_LEFT - 5}" y="{y + 4}" class="count">{n:,}</text>'
        for y, n in ((_TOP, tallest), (floor, 0))
    ]
    shapes += [
        f'<text x="{_LEFT + n * pitch:.1f}" y="{floor + 15}">{n * step:g}</text>'
        for n in range(0, n_bins + 1, 5)
    ]
    for n in np.flatnonzero(counts).tolist():
        # A lone outlier among thousands must still show.
        height = max(2, (floor - _TOP) * counts[n] / tallest)
        shapes.append(
            f'<rect x="{_LEFT + n * pitch + 0.5:.1f}" y="{floor - height:.1f}" width="{pitch - 1:.1f}" '
            f'height="{height:.1f}"><title>{n * step:g} to {(n + 1) * step:g}: {counts[n]:,}</title></rect>'
        )
    summary = (
        f"{counted(found.size, noun)}: lowest {found.min():.3g}, "
        f"median {np.median(found):.3g}, highest {found.max():.3g}"
    )
    return (
        f'<figure><h3>{title}</h3><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
        f"{''.join(shapes)}</svg><figcaption>{summary}</figcaption></figure>"
    )
