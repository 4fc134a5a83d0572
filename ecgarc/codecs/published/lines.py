"""What the direct methods share: amplitudes in plain words, joined by straight lines."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.contract import LeadFacts
from ecgarc.codecs.published.bits import Integers, require

_UNSTATED_WIDTH = 32


def word_width(facts: LeadFacts) -> int:
    """The bits of the source's own samples, which these methods don't recode; 0 if it has no such word."""
    width = (facts.high - facts.low).bit_length()
    return width if width < _UNSTATED_WIDTH else 0


def check_lengths(lengths: Integers, total: int) -> None:
    require(lengths.min(initial=1) >= 1 and lengths.sum() == total, "its segments don't add up to its length")


def draw(starts: Integers, ends: Integers, lengths: Integers, total: int) -> Integers:
    """Each line leaves its start and gives `length` samples, of which the last is its end."""
    check_lengths(lengths, total)
    values = np.empty(total, dtype=np.int64)
    _draw(starts, ends, lengths, values)
    return values


def join(points: Integers, gaps: Integers, n: int) -> Integers:
    """The `n` samples of the path through `points`, which lie `gaps` apart."""
    return np.concatenate([points[:1], draw(points[:-1], points[1:], gaps, n - 1)])


@kernel
def _draw(starts: Integers, ends: Integers, lengths: Integers, values: Integers) -> None:
    at = 0
    for line in range(lengths.size):
        length, rise = lengths[line], ends[line] - starts[line]
        for step in range(1, length + 1):
            values[at] = starts[line] + (2 * rise * step + length) // (2 * length)
            at += 1
