"""The full set of metrics, from the few sums that the index stores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgarc import model
from ecgarc.container import index
from ecgarc.dsp.metrics import Moments, percent, snr
from ecgarc.model import Positions

_ERRORS = (
    "prd",
    "prdn",
    "rms",
    "max_error",
    "snr",
    "wedd",
    "worst_block_prdn",
    "worst_block_start",
    "worst_block_stop",
)

_NO_PEAKS = np.zeros(0, np.int64)
BLANK_ROW = index.RecordRow(
    "", 1.0, 1, 0, "", 1, _NO_PEAKS, _NO_PEAKS, (index.LeadRow("", "", 1, 0, 0.0, 0, 0),)
)
"""Gives every column its type, so that a table with no rows still has them all."""


def r_peaks(row: index.RecordRow) -> Positions:
    """In the record's frames."""
    return row.peaks * row.ticks // row.peaks_per_frame


def record_metrics(row: index.RecordRow) -> dict[str, float]:
    """An interval across a gap is no RR interval. A figure with too few intervals is NaN."""
    intervals = np.diff(row.peaks) * (1000 * row.ticks / (row.fs * row.peaks_per_frame))
    intervals[row.breaks - 1] = np.nan
    changes = np.diff(intervals)
    intervals, changes = intervals[~np.isnan(intervals)], changes[~np.isnan(changes)]
    return {
        "duration": row.n_samples / row.fs,
        "beats": row.peaks.size,
        "heart_rate": 60_000 / float(intervals.mean()) if intervals.size else math.nan,
        "sdnn": float(intervals.std(ddof=1)) if intervals.size > 1 else math.nan,
        "rmssd": math.sqrt(np.square(changes).mean()) if changes.size else math.nan,
    }


def lead_rate(row: index.RecordRow, lead: index.LeadRow) -> float:
    return model.rate(row.fs, row.ticks, lead.per_frame)


def bits_per_sample(leads: Sequence[index.LeadRow]) -> float:
    samples = sum(lead.n_stored for lead in leads)
    return 8 * sum(lead.stored_bytes for lead in leads) / samples if samples else math.nan


def lead_metrics(row: index.RecordRow, lead: index.LeadRow) -> dict[str, float]:
    metrics = _errors(row, lead, lead.source)
    bits = bits_per_sample([lead])
    ratio = lead.bits / bits if bits else math.inf
    metrics |= {
        "cr": ratio,
        "bits_per_sample": bits,
        "bits_per_second": bits * lead_rate(row, lead),
        "qs": ratio / metrics["prd"] if metrics["prd"] else math.inf,
    }
    if lead.is_filtered:
        metrics |= {f"filtered_{key}": value for key, value in _errors(row, lead, lead.filtered).items()}
    return metrics


def record_columns(row: index.RecordRow) -> dict[str, Any]:
    """A record as a row of a table."""
    lossy = any(lead.lossy for lead in row.leads)
    facts = {
        "name": row.name,
        "fs": row.fs,
        "n_samples": row.n_samples,
        "lossy": lossy,
        "detector": row.detector,
    }
    return facts | record_metrics(row)


def lead_columns(row: index.RecordRow, lead: index.LeadRow) -> dict[str, Any]:
    facts = {"name": lead.name, "units": lead.units, "fs": lead_rate(row, lead), "lossy": bool(lead.lossy)}
    return facts | lead_metrics(row, lead)


def _errors(row: index.RecordRow, lead: index.LeadRow, sums: index.Sums) -> dict[str, float]:
    if lead.lossy == index.UNKNOWN:
        return dict.fromkeys(_ERRORS, math.nan)
    n = max(1, lead.n_stored - sums.n_missing)
    pivot = sums.total // n
    signal = Moments(n, sums.total, sums.spread + 2 * pivot * sums.total - n * pivot**2)
    prdn = percent(sums.error_energy, signal.spread)
    rms, largest = float(sums.physical_rms), float(sums.physical_max)
    if lead.gain:
        rms, largest = math.sqrt(sums.error_energy / n) / abs(lead.gain), sums.max_error / abs(lead.gain)
    worst = (prdn, 0.0, row.n_samples / row.fs)
    if sums.worst_length and (rate := lead_rate(row, lead)):
        worst = (sums.worst_prdn, sums.worst_start / rate, (sums.worst_start + sums.worst_length) / rate)
    values = (
        percent(sums.error_energy, signal.energy),
        prdn,
        rms,
        largest,
        snr(prdn),
        float(sums.wedd),
        *worst,
    )
    return dict(zip(_ERRORS, values, strict=True))
