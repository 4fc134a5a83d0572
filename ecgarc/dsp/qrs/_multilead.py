"""The default detector."""

from __future__ import annotations

import numpy as np

from ecgarc.dsp.qrs import _pan_tompkins
from ecgarc.dsp.qrs._single_lead import stand_out
from ecgarc.model import Positions, Samples


def find_peaks(leads: Samples, fs: float) -> Positions:
    """Return the R-peaks of the first lead that shows any."""
    for lead in leads:
        peaks = _pan_tompkins.find_peaks(lead, fs)
        if stand_out(lead, fs, peaks):
            return peaks
    return np.empty(0, np.int64)
