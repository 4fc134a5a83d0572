"""Missing samples, which are coded as runs beside a block so that no codec has to know of them."""

from __future__ import annotations

import numpy as np

from ecgarc import _varints
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MISSING, Mask, Samples

# The first byte says how the runs are listed.
_RUNS = 0
_SINGLES = 1


def fill(row: Samples) -> Mask | None:
    """Draw straight lines across the missing samples of `row`. Return the valid ones, or None if all are."""
    if row.min() != MISSING:
        return None
    valid: Mask = row != MISSING
    known, unknown = np.flatnonzero(valid), np.flatnonzero(~valid)
    row[unknown] = np.rint(np.interp(unknown, known, row[known])) if known.size else 0
    return valid


def encode(valid: Mask | None) -> bytes:
    if valid is None:
        return b""
    lengths = np.diff(np.flatnonzero(np.diff(valid, prepend=True, append=True)), prepend=0)
    as_runs = bytes([_RUNS]) + _varints.encode(lengths)
    gaps = np.diff(np.flatnonzero(~valid), prepend=-1) - 1
    return min(as_runs, bytes([_SINGLES]) + _varints.encode(gaps), key=len)


def restore(row: Samples, runs: bytes) -> None:
    """Mark the samples of `row` that `runs` lists as missing."""
    numbers = _varints.decode(runs[1:])
    if runs[0] in (_RUNS, _SINGLES) and numbers.size and numbers.max() <= row.size:
        covered = int(numbers.sum())
        if runs[0] == _RUNS and numbers.size % 2 == 0 and covered <= row.size:
            row[:covered][np.repeat(np.arange(numbers.size) % 2 == 1, numbers)] = MISSING
            return
        if runs[0] == _SINGLES and covered + numbers.size <= row.size:
            row[np.cumsum(numbers + 1) - 1] = MISSING
            return
    raise CorruptArchiveError("the list of missing samples is malformed")
