"""The discrete wavelet transform of PyWavelets, at any length, and the wavelets' numbers in payloads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pywt

from ecgarc.codecs.published.bits import BitReader, BitWriter, require
from ecgarc.model import Floats

_SPLINES = "1.1 1.3 1.5 2.2 2.4 2.6 2.8 3.1 3.3 3.5 3.7 3.9 4.4 5.5 6.8"
WAVELETS = (
    "haar",
    *(f"db{order}" for order in range(1, 39)),
    *(f"sym{order}" for order in range(2, 21)),
    *(f"coif{order}" for order in range(1, 18)),
    *(family + orders for family in ("bior", "rbio") for orders in _SPLINES.split()),
    "dmey",
)
"""A payload names a wavelet by its place here, so the list is spelt out and not asked of PyWavelets."""
_WAVELET_BITS = 7


def write_wavelet(writer: BitWriter, wavelet: str) -> None:
    writer.fields(WAVELETS.index(wavelet), _WAVELET_BITS)


def read_wavelet(reader: BitReader) -> str:
    number = reader.field(_WAVELET_BITS)
    require(number < len(WAVELETS), "it names an unknown wavelet")
    return WAVELETS[number]


def taps(wavelet: str) -> int:
    return pywt.Wavelet(wavelet).dec_len


def band_sizes(n: int, wavelet: str, levels: int) -> list[int]:
    """The lengths of the bands that `analyse` gives with symmetric extension."""
    sizes = [n]
    for _ in range(levels):
        sizes.append((sizes[-1] + taps(wavelet) - 1) // 2)
    return [sizes[-1], *sizes[:0:-1]]


def analyse(signal: Floats, wavelet: str, levels: int, mode: str = "symmetric") -> list[Floats]:
    """The bands of the last axis, coarsest first. `pywt.wavedec` would warn about short signals."""
    details: list[Floats] = []
    for _ in range(levels):
        signal, detail = pywt.dwt(signal, wavelet, mode)
        details.append(detail)
    return [signal, *reversed(details)]


def synthesise(coefficients: Floats, sizes: Sequence[int], wavelet: str, mode: str = "symmetric") -> Floats:
    """Invert `analyse`, from its bands laid end to end. An odd length comes back one sample longer."""
    return pywt.waverec(np.split(coefficients, np.cumsum(sizes[:-1]), axis=-1), wavelet, mode)
