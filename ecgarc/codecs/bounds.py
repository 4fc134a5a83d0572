"""The one test of decoded samples against a target, for the encoders' searches and for the check after them."""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.contract import Target
from ecgarc.dsp.metrics import exact_energy
from ecgarc.model import Mask, Samples


def meets(source: Samples, decoded: Samples, valid: Mask | None, target: Target) -> bool:
    """Whether `decoded` keeps to `target` on the valid samples."""
    if valid is not None:
        source, decoded = source[valid], decoded[valid]
    # Unlike NumPy's, this comparison keeps the GIL, which would take longer to get back.
    if source.tobytes() == decoded.tobytes():
        return True
    error = source.astype(np.int64) - decoded
    within_peak = target.peak is None or int(np.abs(error).max()) <= target.peak
    return within_peak and (target.energy is None or exact_energy(error) <= target.energy)
