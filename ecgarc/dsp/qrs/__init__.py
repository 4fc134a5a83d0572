"""R-peak detectors. Their kernels are imported on first use, since Numba is slow to load."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
import numpy.typing as npt

from ecgarc.dsp.qrs._leads import Leads
from ecgarc.errors import InputError
from ecgarc.model import Positions

__all__ = ["DETECTORS", "MARGIN_SECONDS", "Detector", "detect", "martinez", "pan_tompkins"]

MARGIN_SECONDS = 10
"""The context that a window of a longer record needs on each side of the peaks that are kept."""

# Below this rate a QRS can fall between two samples.
_LOWEST_RATE = 50.0
_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True)
class Detector:
    """One entry of `DETECTORS`. The version rises whenever the same samples may give other peaks."""

    version: int
    summary: str
    module: str
    uses_all_leads: bool = False


DETECTORS: Mapping[str, Detector] = MappingProxyType(
    {
        "multilead": Detector(1, "a small convolutional network over all leads", "_multilead", True),
        "pan-tompkins": Detector(1, "Pan and Tompkins 1985, on one lead", "_pan_tompkins"),
        "martinez": Detector(1, "the wavelet detector of Martínez et al. 2004, on one lead", "_martinez"),
    }
)


def detect(samples: npt.ArrayLike, fs: float, *, detector: str = "multilead") -> Positions:
    """Return the sorted sample numbers of the R-peaks; none where the leads hold no heartbeat.

    `samples` has shape (leads, n) or (n,), in any scale and with any offset. A missing sample is
    `ecgarc.MISSING` among integers and NaN among floats. The single-lead detectors take the
    first lead that has signal.
    """
    if detector not in DETECTORS:
        raise InputError(f"There is no detector {detector!r}. Choose from: {', '.join(DETECTORS)}.")
    entry = DETECTORS[detector]
    leads = _usable(samples, fs)
    if leads is None:
        return np.empty(0, np.int64)
    find_peaks = importlib.import_module(f"{__name__}.{entry.module}").find_peaks
    if entry.uses_all_leads:
        return leads.clear_of_gaps(find_peaks(leads.samples, fs))

    from ecgarc.dsp.qrs._single_lead import stand_out

    # The published methods scale their thresholds to whatever they get, and so find beats in noise.
    for lead in leads:
        peaks = lead.clear_of_gaps(find_peaks(lead.samples[0], fs))
        if stand_out(lead.samples[0], fs, peaks):
            return peaks
    return np.empty(0, np.int64)


def pan_tompkins(signal: npt.ArrayLike, fs: float, *, threshold: float | None = None) -> Positions:
    """Return the R-peaks of one lead by Pan and Tompkins (1985).

    `threshold` replaces the adaptive thresholds and the search-back by a fixed fraction of the
    integrated signal's maximum. Aquinas and Ramya use 0.25.
    """
    if threshold is not None and not 0 < threshold < 1:
        raise InputError(f"The threshold is a fraction of the maximum, between 0 and 1, not {threshold}.")
    lead = _usable(_one_lead(signal), fs)
    if lead is None:
        return np.empty(0, np.int64)

    from ecgarc.dsp.qrs._pan_tompkins import find_peaks

    return lead.clear_of_gaps(find_peaks(lead.samples[0], fs, threshold))


def martinez(signal: npt.ArrayLike, fs: float) -> Positions:
    """Return the R-peaks of one lead by the wavelet detector of Martínez et al. (2004)."""
    lead = _usable(_one_lead(signal), fs)
    if lead is None:
        return np.empty(0, np.int64)

    from ecgarc.dsp.qrs._martinez import find_peaks

    return lead.clear_of_gaps(find_peaks(lead.samples[0], fs))


def _one_lead(signal: npt.ArrayLike) -> npt.ArrayLike:
    if np.ndim(signal) != 1:
        raise InputError(f"This detector takes one lead of shape (n,), not {np.shape(signal)}.")
    return signal


def _usable(samples: npt.ArrayLike, fs: float) -> Leads | None:
    """Return the leads that vary, or None if nothing here could show a beat."""
    if not (math.isfinite(fs) and fs > 0):
        raise InputError(f"The sampling rate must be a positive number of hertz, not {fs}.")
    array = np.asarray(samples)
    if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
        raise InputError(
            f"Samples must be numbers of shape (leads, n) or (n,), not {array.dtype} of shape {array.shape}."
        )
    if fs < _LOWEST_RATE or array.size == 0 or array.shape[-1] < _SHORTEST_SECONDS * fs:
        return None
    leads = Leads.of(np.atleast_2d(array), fs)
    return leads if len(leads.samples) else None
