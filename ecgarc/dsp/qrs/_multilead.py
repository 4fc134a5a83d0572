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
_NEIGHBOURS = 100
# In log-odds.
_BEAT = -0.5
_SURE_BEAT = 6.0
_SURE_RUN = 24.0


def find_peaks(leads: Samples, fs: float) -> Positions:
    """Return the R-peaks of leads that have no gaps."""
    smooth = coarse(leads, fs)
    conditioned = condition(smooth)
    return place(leads, fs, smooth, conditioned, _choose(log_odds(conditioned)) * FRAME)


def _choose(odds: Trace) -> Positions:
    """Return the frames that hold a beat.

    Noise now and then looks a little like a QRS, but seldom several times running. So a beat needs
    support, which is its log-odds plus its neighbours', and somewhere the heart must show beyond doubt.
    """
    frames = np.empty(odds.size, np.int64)
    frames = frames[: _summits(odds, frames)]
    total = np.append(0, np.cumsum(odds[frames], dtype=np.float64))
    first, last = np.searchsorted(frames, frames - _NEIGHBOURS), np.searchsorted(frames, frames + _NEIGHBOURS)
    support = total[last] - total[first]
    # A short record has fewer beats to add up, and gives noise fewer chances.
    share = min(1, odds.size / (2 * _NEIGHBOURS))
    sure_beat = _SURE_BEAT * share**0.25
    if odds.max() < sure_beat and support.max(initial=0) < _SURE_RUN * share:
        return frames[:0]
    return frames[support >= sure_beat]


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
