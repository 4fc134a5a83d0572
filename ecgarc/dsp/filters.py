"""Preprocessing filters. Each is a symmetric FIR filter, so it has no delay and leaves no seams."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
import numpy.typing as npt

from ecgarc.dsp._arguments import as_hertz, as_samples
from ecgarc.errors import InputError
from ecgarc.model import MISSING, Floats, Mask

__all__ = ["FILTERS", "denoise", "notch", "remove_baseline", "savitzky_golay"]

_BASELINE_HZ = 0.5
_NOISE_HZ = 60.0
_NOTCH_SECONDS = 1.0
_SAVGOL_ORDER, _SAVGOL_WINDOW = 3, 21
# Vanishing moments of the Daubechies wavelet that sets a band's edge, and of the one for the octaves above.
_EDGE_MOMENTS, _OCTAVE_MOMENTS = 8, 4
_REFINEMENTS = 10
_TILE = 2048


class _Stage(NamedTuple):
    """An odd number of symmetric taps, `spacing` samples apart."""

    taps: Floats
    spacing: int = 1


_Cascade = tuple[_Stage, ...]


def denoise(x: npt.ArrayLike, fs: float) -> Floats:
    """Keep the wavelet bands from 0.5 to 60 Hz. At 120 Hz and below there is no upper band to remove."""
    return _smooth(remove_baseline(x, fs), _below_noise(fs))


def remove_baseline(x: npt.ArrayLike, fs: float) -> Floats:
    """Subtract the wavelet approximation below 0.5 Hz, and with it the offset."""
    x = _lead(x)
    return x - _smooth(x, _baseline(fs))


def savitzky_golay(x: npt.ArrayLike, *, order: int = _SAVGOL_ORDER, window: int = _SAVGOL_WINDOW) -> Floats:
    """Replace each sample by the value of a polynomial fitted to the `window` samples around it."""
    return _smooth(_lead(x), _polynomial_fit(order, window), ends="odd")


def notch(x: npt.ArrayLike, fs: float, *, mains: float = 50) -> Floats:
    """Remove hum at `mains` Hz. Half of the amplitude passes 1 Hz away, and all of it 2 Hz away."""
    x = _lead(x)
    return x - _smooth(x, _hum(fs, mains))


def _lead(x: npt.ArrayLike) -> Floats:
    array = as_samples(x, one_lead=True)
    if array.dtype.kind == "i":
        return np.where(array == MISSING, np.nan, array.astype(np.float64))
    return array.astype(np.float64, copy=False)


def _rate_for(fs: float, frequency: float, purpose: str) -> float:
    fs = as_hertz(fs)
    if fs < 2 * frequency:
        raise InputError(f"{purpose} needs a sampling rate of at least {2 * frequency:g} Hz, not {fs:g}.")
    return fs


def _baseline(fs: float) -> _Cascade:
    return _approximation(_rate_for(fs, 2 * _BASELINE_HZ, "Removing the baseline"), _BASELINE_HZ)


def _below_noise(fs: float) -> _Cascade:
    return _approximation(as_hertz(fs), _NOISE_HZ)


@functools.lru_cache(maxsize=32)
def _approximation(fs: float, cutoff: float) -> _Cascade:
    """Return the filter that an undecimated wavelet transform amounts to when its details are zeroed.

    Whole levels halve the band. The last is stretched, so that the edge falls on `cutoff` at any rate.
    """
    scale = fs / (2 * cutoff)
    if scale <= 1:
        return ()
    levels = max(0, math.floor(math.log2(scale)) - 2)
    octaves = [_Stage(_half_band(_OCTAVE_MOMENTS), 1 << level) for level in range(levels)]
    stretch = scale / (1 << levels)
    times, values = _scaling_autocorrelation()
    reach = math.floor(times[-1] * stretch)
    taps = np.interp(np.arange(-reach, reach + 1) / stretch, times, values)
    return (*octaves, _Stage(taps / taps.sum(), 1 << levels))


def _half_band(moments: int) -> Floats:
    """Return a Daubechies low-pass filter convolved with its mirror image: Lagrange's midpoint rule."""
    nodes = range(1 - 2 * moments, 2 * moments, 2)
    taps = np.zeros(4 * moments - 1)
    taps[::2] = [math.prod(other / (other - node) for other in nodes if other != node) for node in nodes]
    taps[taps.size // 2] = 1
    return taps / 2


@functools.cache
def _scaling_autocorrelation() -> tuple[Floats, Floats]:
    values: Floats = np.ones(1)
    for _ in range(_REFINEMENTS):
        spread = np.zeros(2 * values.size - 1)
        spread[::2] = values
        values = np.convolve(spread, 2 * _half_band(_EDGE_MOMENTS))
    return (np.arange(values.size) - values.size // 2) / (1 << _REFINEMENTS), values


def _polynomial_fit(order: int, window: int) -> _Cascade:
    whole = isinstance(order, int | np.integer) and isinstance(window, int | np.integer)
    if not (whole and 0 <= order < window and window % 2 == 1):
        raise InputError(
            f"Savitzky-Golay needs an odd window and an order from 0 to window - 1, "
            f"not order {order!r} and window {window!r}."
        )
    return _polynomial_taps(order, window)


@functools.lru_cache(maxsize=32)
def _polynomial_taps(order: int, window: int) -> _Cascade:
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, window), order)).Q
    return (_Stage(basis @ basis[window // 2]),)


def _hum(fs: float, mains: float) -> _Cascade:
    mains = as_hertz(mains, "mains frequency")
    if mains < 2 / _NOTCH_SECONDS:
        raise InputError(f"The mains frequency must be at least {2 / _NOTCH_SECONDS:g} Hz, not {mains:g}.")
    return _band_pass(_rate_for(fs, mains, f"A notch at {mains:g} Hz"), mains)


@functools.lru_cache(maxsize=32)
def _band_pass(fs: float, mains: float) -> _Cascade:
    """Return a narrow filter whose gain is exactly 1 at `mains` and 0 for an offset."""
    reach = round(_NOTCH_SECONDS * fs / 2)
    window = np.hanning(2 * reach + 1)
    tone = np.cos(2 * np.pi * mains / fs * np.arange(-reach, reach + 1))
    taps = window * (tone - np.average(tone, weights=window))
    return (_Stage(taps / np.sum(taps * tone)),)


def _reach(cascade: _Cascade) -> int:
    return sum(stage.taps.size // 2 * stage.spacing for stage in cascade)


def _margin(cascade: _Cascade) -> int:
    # A missing sample at the end of the taps may take its stand-in from as far again.
    return 2 * _reach(cascade)


def _smooth(x: Floats, cascade: _Cascade, ends: Literal["even", "odd"] = "even") -> Floats:
    """Run the cascade over the lead, mirrored at its ends. What isn't finite comes out as NaN."""
    missing = ~np.isfinite(x)
    if missing.all():
        return np.full(x.size, np.nan)
    y = np.pad(_fill(x, missing), _reach(cascade), mode="reflect", reflect_type=ends)
    for taps, spacing in cascade:
        out = np.zeros(y.size - (taps.size - 1) * spacing)
        _compiled_convolve()(y, taps, spacing, out)
        y = out
    y[missing] = np.nan
    return y


def _fill(x: Floats, missing: Mask) -> Floats:
    """Give each missing sample its nearest valid value. A line across a gap would need its far end."""
    if not missing.any():
        return x
    valid, holes = np.flatnonzero(~missing), np.flatnonzero(missing)
    filled = x.copy()
    filled[holes] = x[valid[np.searchsorted((valid[:-1] + valid[1:]) / 2, holes)]]
    return filled


@functools.cache
def _compiled_convolve() -> Callable[[Floats, Floats, int, Floats], None]:
    from ecgarc._jit import kernel

    return kernel(_convolve)


def _convolve(x: Floats, taps: Floats, spacing: int, out: Floats) -> None:
    """Sum every output in the same order, wherever it lies. An FFT's rounding would show at seams."""
    for start in range(0, out.size, _TILE):
        tile = out[start : start + _TILE]
        for k in range(taps.size):
            tap, source = taps[k], x[start + k * spacing :]
            if tap != 0:
                for i in range(tile.size):
                    tile[i] += tap * source[i]


@dataclass(frozen=True)
class _Filter:
    """One entry of `FILTERS`.

    `apply(x, fs)` filters a lead. A window with `margin(fs)` more samples on each side gives the same
    middle as the whole lead, bit for bit.
    """

    apply: Callable[[npt.ArrayLike, float], Floats]
    margin: Callable[[float], int]


def _notch_filter(mains: int) -> _Filter:
    return _Filter(lambda x, fs: notch(x, fs, mains=mains), lambda fs: _margin(_hum(fs, mains)))


FILTERS: Mapping[str, _Filter] = MappingProxyType(
    {
        "denoise": _Filter(denoise, lambda fs: _margin(_baseline(fs) + _below_noise(fs))),
        "baseline": _Filter(remove_baseline, lambda fs: _margin(_baseline(fs))),
        "savgol": _Filter(
            lambda x, fs: savitzky_golay(x),
            lambda fs: _margin(_polynomial_fit(_SAVGOL_ORDER, _SAVGOL_WINDOW)),
        ),
        "notch50": _notch_filter(50),
        "notch60": _notch_filter(60),
    }
)
