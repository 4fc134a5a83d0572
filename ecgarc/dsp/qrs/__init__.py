"""R-peak detectors. Their kernels are imported on first use, since Numba is slow to load."""

from __future__ import annotations

import importlib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import numpy.typing as npt

from ecgarc.dsp._arguments import as_hertz, as_samples
from ecgarc.dsp.qrs._leads import Leads
from ecgarc.errors import InputError
from ecgarc.model import Positions

__all__ = ["MARGIN_SECONDS", "detect", "martinez", "pan_tompkins"]

MARGIN_SECONDS = 10
"""The context that a window of a longer record needs on each side of the peaks that are kept."""

# Below this rate a QRS can fall between two samples.
_LOWEST_RATE = 50.0
_SHORTEST_SECONDS = 0.5
_MOST_LIKELY_LEADS = 16


@dataclass(frozen=True)
class _Detector:
    """One entry of `DETECTORS`. The version rises whenever the same samples may give other peaks."""

    version: int
    module: str
    uses_all_leads: bool = False


DETECTORS: Mapping[str, _Detector] = MappingProxyType(
    {
        "multilead": _Detector(1, "_multilead", uses_all_leads=True),
        "pan-tompkins": _Detector(1, "_pan_tompkins"),
        "martinez": _Detector(1, "_martinez"),
    }
)


def detect(samples: npt.ArrayLike, fs: float, *, detector: str = "multilead") -> Positions:
    """Return the sorted sample numbers of the R-peaks; none where the leads hold no heartbeat.

    `samples` has shape (n, leads), as `Record.read` gives it, or (n,), in any scale and with any offset. A missing
    sample is `ecgarc.MISSING` among integers and NaN among floats. The single-lead detectors take the first lead
    that shows beats.
    """
    table = as_samples(samples, one_lead=False)
    if table.ndim == 2 and table.shape[1] > max(len(table), _MOST_LIKELY_LEADS):
        raise InputError(f"Samples must have the shape (samples, leads), not {table.shape}. Transpose them?")
    return detect_in_rows(table.T, fs, detector=detector)


def detect_in_rows(samples: npt.ArrayLike, fs: float, *, detector: str = "multilead") -> Positions:
    """`detect` for the rest of the package, which holds a lead in each row."""
    if not isinstance(detector, str) or detector not in DETECTORS:
        raise InputError(f"There is no detector {detector!r}. Choose from: {', '.join(DETECTORS)}.")
    entry, fs = DETECTORS[detector], as_hertz(fs)
    leads = _usable(as_samples(samples, one_lead=False), fs)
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
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold < 1):
        raise InputError(f"The threshold is a fraction of the maximum, between 0 and 1, not {threshold!r}.")
    fs = as_hertz(fs)
    lead = _usable(as_samples(signal, one_lead=True), fs)
    if lead is None:
        return np.empty(0, np.int64)

    from ecgarc.dsp.qrs._pan_tompkins import find_peaks

    return lead.clear_of_gaps(find_peaks(lead.samples[0], fs, threshold))


def martinez(signal: npt.ArrayLike, fs: float) -> Positions:
    """Return the R-peaks of one lead by the wavelet detector of Martínez et al. (2004)."""
    fs = as_hertz(fs)
    lead = _usable(as_samples(signal, one_lead=True), fs)
    if lead is None:
        return np.empty(0, np.int64)

    from ecgarc.dsp.qrs._martinez import find_peaks

    return lead.clear_of_gaps(find_peaks(lead.samples[0], fs))


def _usable(array: npt.NDArray[Any], fs: float) -> Leads | None:
    """Return the leads that vary, or None if nothing here could show a beat."""
    if fs < _LOWEST_RATE or array.size == 0 or array.shape[-1] < _SHORTEST_SECONDS * fs:
        return None
    leads = Leads.of(np.atleast_2d(array), fs)
    return leads if len(leads.samples) else None
