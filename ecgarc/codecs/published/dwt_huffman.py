"""Nandi and Aditya: wavelet bands thresholded by retained energy, coarsely quantised and Huffman coded."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.contract import Codec, Parameter
from ecgarc.codecs.published import dwt, huffman
from ecgarc.codecs.published.bits import BitReader, BitWriter, Integers, as_stored
from ecgarc.codecs.published.search import Ladder, SearchingEncoder, decoder, span_samples
from ecgarc.model import Floats, Mask, Samples

LEVELS = 5
MOST_BITS = 16
_DEPTH_BITS = 4
_LEAST_LOSS = 1e-9


class _Kept(NamedTuple):
    """The coefficients that the thresholds leave."""

    significant: Mask
    ranges: Floats
    """The minimum and the extent of each band."""
    scaled: Floats
    """The significant coefficients, each from 0 to 1 within its band's range."""

    def quantise(self, bits: int) -> Integers:
        return np.rint(self.scaled * (2**bits - 1)).astype(np.int64)


def energy_threshold(band: Floats, retained: float) -> float:
    """The magnitude at which the largest coefficients first hold the share `retained` of the energy."""
    falling = np.sort(np.abs(band))[::-1]
    energy = np.cumsum(np.square(falling))
    return float(falling[np.searchsorted(energy, retained * energy[-1])])


def _ramp(n: int) -> Floats:
    return np.arange(n, dtype=np.float64) - (n - 1) / 2


def _rebuild(significant: Mask, ranges: Floats, scaled: Floats, wavelet: str, n: int) -> Floats:
    sizes = dwt.band_sizes(n, wavelet, LEVELS)
    places = np.flatnonzero(significant)
    counts = np.diff(np.searchsorted(places, np.cumsum([0, *sizes])))
    coefficients = np.zeros(significant.size)
    coefficients[places] = np.repeat(ranges[:, 0], counts) + np.repeat(ranges[:, 1], counts) * scaled
    return dwt.synthesise(coefficients, sizes, wavelet)[:n]


def _expand(reader: BitReader, n: int) -> Floats:
    wavelet = dwt.read_wavelet(reader)
    bits = reader.field(_DEPTH_BITS) + 1
    mean, slope = reader.real(), reader.real()
    ranges = np.array([(reader.real(), reader.real()) for _ in range(LEVELS + 1)])
    significant = reader.flags(sum(dwt.band_sizes(n, wavelet, LEVELS)))
    scaled = huffman.read(reader, int(significant.sum())) / (2**bits - 1)
    return _rebuild(significant, ranges, scaled, wavelet, n) + mean + slope * _ramp(n)


class _Analysis:
    """One lead, detrended and transformed."""

    def __init__(self, row: Samples, wavelet: str) -> None:
        ramp = _ramp(row.size)
        self.wavelet = wavelet
        self.mean = as_stored(row.mean())
        self.slope = as_stored(np.sum(ramp * row) / (np.sum(ramp * ramp) or 1))
        self.detrended = row - (self.mean + self.slope * ramp)
        self.bands = dwt.analyse(self.detrended, wavelet, LEVELS)

    def threshold(self, retained: float) -> _Kept:
        maps, ranges, scaled = [], [], []
        for band in self.bands:
            significant = (np.abs(band) >= energy_threshold(band, retained)) & (band != 0)
            thresholded = band * significant
            low, extent = as_stored(thresholded.min()), as_stored(np.ptp(thresholded))
            maps.append(significant)
            ranges.append((low, extent))
            scaled.append(((band[significant] - low) / (extent or 1)).clip(0, 1))
        return _Kept(np.concatenate(maps), np.array(ranges), np.concatenate(scaled))

    def fewest_bits(self, kept: _Kept, bits: int, prd: float) -> int:
        """Take one bit away at a time, for as long as the PRD stays within the fraction `prd`."""
        allowed = prd**2 * np.square(self.detrended).sum()
        while bits > 1:
            scaled = kept.quantise(bits - 1) / (2 ** (bits - 1) - 1)
            rebuilt = _rebuild(kept.significant, kept.ranges, scaled, self.wavelet, self.detrended.size)
            if np.square(self.detrended - rebuilt).sum() > allowed:
                break
            bits -= 1
        return bits

    def code(self, kept: _Kept, bits: int) -> bytes:
        writer = BitWriter()
        dwt.write_wavelet(writer, self.wavelet)
        writer.fields(bits - 1, _DEPTH_BITS)
        for value in (self.mean, self.slope, *kept.ranges.flat):
            writer.real(value)
        writer.flags(kept.significant)
        huffman.write(writer, kept.quantise(bits))
        return writer.finish()


class _Encoder(SearchingEncoder):
    expand = staticmethod(_expand)

    def at_parameters(self, lead: int) -> bytes:
        analysis = _Analysis(self.source.samples[lead], self.params["wavelet"])
        kept = analysis.threshold(self.params["energy"])
        return analysis.code(kept, analysis.fewest_bits(kept, self.params["bits"], self.params["prd"]))

    def ladders(self, lead: int) -> Iterable[Ladder]:
        analysis = _Analysis(self.source.samples[lead], self.params["wavelet"])

        def code(bits: int, lost_energy: float) -> bytes:
            return analysis.code(analysis.threshold(1 - lost_energy), bits)

        return [Ladder(functools.partial(code, bits), _LEAST_LOSS, 1) for bits in range(1, MOST_BITS + 1)]


CODEC = Codec(
    summary="Wavelets and Huffman coding (Nandi and Aditya); its default PRD of 40% is very coarse",
    encoder=_Encoder,
    decode=decoder(_expand),
    span_samples=span_samples,
    integer=False,
    parameters=(
        Parameter("wavelet", "haar", "A discrete wavelet of PyWavelets.", choices=dwt.WAVELETS),
        Parameter("energy", 0.999, "The share of each band's energy to retain.", low=0, high=1),
        Parameter("prd", 0.4, "The PRD allowed against the detrended lead, as a fraction.", low=0, high=1),
        Parameter("bits", 8, "The bits per coefficient to count down from.", low=1, high=MOST_BITS),
    ),
)
