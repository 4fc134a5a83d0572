"""The default detector: a network finds the beats in all leads, and each is then marked on its R-peak."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.dsp.qrs._condition import condition
from ecgarc.dsp.qrs._network import FRAME, log_odds
from ecgarc.dsp.qrs._placement import place
from ecgarc.dsp.qrs._resample import Trace, coarse
from ecgarc.model import Positions, Samples

# In frames of 40 ms.
_REFRACTORY = 5
_COMPANY = 100
# In log-odds.
_BEAT = 0.0
_SURE = 3.0


def find_peaks(leads: Samples, fs: float) -> Positions:
    """Return the R-peaks of leads that have no gaps."""
    smooth = coarse(leads, fs)
    conditioned = condition(smooth)
    return place(leads, fs, smooth, conditioned, choose(log_odds(conditioned)) * FRAME)


def choose(odds: Trace) -> Positions:
    """Return the frames that hold a beat."""
    frames = np.empty(odds.size, np.int64)
    frames = frames[: _summits(odds, frames)]
    sure = frames[odds[frames] > _SURE]
    in_company = np.searchsorted(sure, frames - _COMPANY) < np.searchsorted(sure, frames + _COMPANY)
    return frames[in_company]


@kernel
def _summits(odds: Trace, frames: Positions) -> int:
    """List the frames that are likelier than any other within the refractory period, and count them."""
    count = 0
    for t in range(odds.size):
        if odds[t] <= _BEAT:
            continue
        if count == 0 or t - frames[count - 1] >= _REFRACTORY:
            frames[count] = t
            count += 1
        elif odds[t] > odds[frames[count - 1]]:
            frames[count - 1] = t
    return count
