"""The energy in each band of the CDF 9/7 wavelet transform, for WEDD."""

from __future__ import annotations

import numpy as np
import pywt

from ecgarc._jit import kernel
from ecgarc.model import Floats

_FILTERS = np.array(pywt.Wavelet("bior4.4").filter_bank[:2])[:, ::-1].copy()
_TAPS = _FILTERS.shape[1]


def energies(signal: Floats, levels: int, *, mirrored: bool) -> Floats:
    """The approximation's energy, then the details', from coarse to fine.

    They are those of `pywt.wavedec` in mode "symmetric" or "zero", which takes several times as long.
    """
    found = np.zeros(levels + 1)
    _add_energies(signal, _FILTERS, mirrored, found)
    return found


@kernel(fastmath={"reassoc"})
def _add_energies(signal: Floats, filters: Floats, mirrored: bool, found: Floats) -> None:
    for band in range(found.size - 1, 0, -1):
        n = signal.size
        coarse = np.empty((n + _TAPS - 1) // 2)
        padded = np.empty(2 * coarse.size + _TAPS)
        for at in range(n):
            padded[np.uint64(at + _TAPS - 2)] = signal[np.uint64(at)]
        for outside in range(padded.size - n):
            at = outside if outside < _TAPS - 2 else outside + n
            folded = (at - (_TAPS - 2)) % (2 * n)
            padded[at] = signal[folded if folded < n else 2 * n - 1 - folded] if mirrored else 0.0
        energy = 0.0
        for k in range(coarse.size):
            low = high = 0.0
            for tap in range(_TAPS):
                low += filters[0, tap] * padded[np.uint64(2 * k + tap)]
                high += filters[1, tap] * padded[np.uint64(2 * k + tap)]
            coarse[np.uint64(k)] = low
            energy += high * high
        found[band], signal = energy, coarse
    for k in range(signal.size):
        found[0] += signal[k] * signal[k]
