"""Jha and Kolekar: the wavelet transform of the smoothed signal's backward difference, in run lengths."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ecgarc.codecs.contract import Codec, Parameter
from ecgarc.codecs.published import dwt
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, fold, require, unfold
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples, usable_step
from ecgarc.dsp.filters import notch, savitzky_golay
from ecgarc.model import Floats, Samples

SMOOTHING_ORDER, SMOOTHING_WINDOW = 3, 21
THRESHOLD = 0.75
"""In quantiser steps."""
_LOWEST_MAINS = 2


def preprocess(row: Samples, fs: float, mains: int = 50, smooth: bool = True) -> Floats:
    signal = (
        savitzky_golay(row, order=SMOOTHING_ORDER, window=SMOOTHING_WINDOW) if smooth else row.astype(float)
    )
    return notch(signal, fs, mains=mains) if _LOWEST_MAINS <= mains < fs / 2 else signal


def run_lengths(values: Integers) -> tuple[Integers, Integers]:
    """The number of zeros before each other value, and those values."""
    places = np.flatnonzero(values)
    return np.diff(places, prepend=-1) - 1, values[places]


def _levels(n: int, wavelet: str) -> int:
    """As deep as the filter allows: an error in a long approximation would sum to a drift."""
    return max(1, (n // (dwt.taps(wavelet) - 1)).bit_length() - 1)


def _relative_steps(sizes: list[int]) -> Floats:
    """Undoing the difference doubles an error with each octave down, so each band's step is halved."""
    levels = len(sizes) - 1
    return np.repeat(2.0 ** (2 - np.array([levels, *range(levels, 0, -1)])), sizes)


def _expand(reader: BitReader, n: int) -> Floats:
    wavelet, step, mean = dwt.read_wavelet(reader), reader.real(), reader.real()
    sizes = dwt.band_sizes(n, wavelet, _levels(n, wavelet))
    coefficients = np.zeros(sum(sizes))
    count = reader.number(coefficients.size)
    places = np.cumsum(reader.numbers(count) + 1) - 1
    require(places.max(initial=0) < coefficients.size, "its runs are longer than its bands")
    coefficients[places] = unfold(reader.numbers(count) + 1) * step
    signal = np.cumsum(dwt.synthesise(coefficients * _relative_steps(sizes), sizes, wavelet)[:n])
    return signal + (mean - signal.mean())


class _Analysis:
    """One preprocessed lead, differenced and transformed."""

    def __init__(self, signal: Floats, wavelet: str) -> None:
        bands = dwt.analyse(np.diff(signal, prepend=signal[0]), wavelet, _levels(signal.size, wavelet))
        self.wavelet = wavelet
        self.mean = float(signal.mean())
        self.coefficients = np.concatenate(bands) / _relative_steps([band.size for band in bands])

    def code(self, step: float) -> bytes:
        step = usable_step(step, np.abs(self.coefficients).max())
        scaled = self.coefficients / step
        zeros, values = run_lengths(np.rint(scaled * (np.abs(scaled) >= THRESHOLD)).astype(np.int64))
        writer = BitWriter()
        dwt.write_wavelet(writer, self.wavelet)
        writer.real(step)
        writer.real(self.mean)
        writer.numbers(values.size)
        writer.numbers(zeros)
        writer.numbers(fold(values) - 1)
        return writer.finish()


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        return self._analyse(lead).code(self.steps(lead, self.params["step_uv"]))

    def ladders(self, lead: int) -> Iterable[Ladder]:
        return [self.step_ladder(lead, self._analyse(lead).code)]

    def _analyse(self, lead: int) -> _Analysis:
        row, params = self.source.samples[lead], self.params
        return _Analysis(
            preprocess(row, self.source.fs, params["mains"], params["smooth"]), params["wavelet"]
        )


CODEC = Codec(
    summary="Wavelets and run lengths (Jha and Kolekar), after smoothing that flattens the QRS",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
    integer=False,
    parameters=(
        Parameter("step_uv", 100.0, "The quantiser's step, in µV.", low=0, high=1e9),
        Parameter("wavelet", "db4", "A discrete wavelet of PyWavelets.", choices=dwt.WAVELETS),
        Parameter("smooth", True, "Apply the Savitzky-Golay filter."),
        Parameter("mains", 50, "The frequency of the notch, in Hz; 0 for none.", low=0, high=400),
    ),
)
