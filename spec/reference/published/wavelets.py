"""Filters and synthesis: codecs/published.md, "Wavelets"."""

from collections.abc import Callable
from dataclasses import dataclass

from ..fields import Unsupported, require
from .bits import Bits

LAST_PLACE = 105
HAAR = (0.7071067811865476, 0.7071067811865476)
DB4 = (
    0.2303778133088965,
    0.7148465705529157,
    0.6308807679298589,
    -0.027983769416859854,
    -0.18703481171909309,
    0.030841381835560764,
    0.0328830116668852,
    -0.010597401785069032,
)
COIF2 = (
    0.01638733646320364,
    -0.04146493678687178,
    -0.0673725547237256,
    0.3861100668227629,
    0.8127236354494135,
    0.4170051844232391,
    -0.07648859907828076,
    -0.05943441864643109,
    0.02368017194684777,
    0.005611434819368834,
    -0.0018232088709110323,
    -0.000720549445520347,
)
LISTED = {0: HAAR, 1: HAAR, 4: DB4, 59: COIF2}


@dataclass(frozen=True)
class Wavelet:
    g: tuple[float, ...]
    h: tuple[float, ...]

    @property
    def taps(self) -> int:
        return len(self.g)


def read_wavelet(bits: Bits) -> Wavelet:
    place = bits.u(7)
    require(place <= LAST_PLACE, f"there is no wavelet {place}")
    if place not in LISTED:
        raise Unsupported(f"wavelet {place}, whose filters the specification leaves to PyWavelets")
    g = LISTED[place]
    return Wavelet(g, tuple((-1) ** i * tap for i, tap in enumerate(reversed(g))))


def symmetric(wavelet: Wavelet, approximation: list[float], detail: list[float]) -> list[float]:
    out = [0.0] * (2 * len(detail) - wavelet.taps + 2)
    for k, (a, d) in enumerate(zip(approximation, detail, strict=True)):
        for i in range(wavelet.taps):
            t = 2 * k + i + 2 - wavelet.taps
            if 0 <= t < len(out):
                out[t] += a * wavelet.g[i] + d * wavelet.h[i]
    return out


def periodic(wavelet: Wavelet, approximation: list[float], detail: list[float]) -> list[float]:
    out = [0.0] * (2 * len(detail))
    for k, (a, d) in enumerate(zip(approximation, detail, strict=True)):
        for i in range(wavelet.taps):
            out[(2 * k + i + 1 - wavelet.taps // 2) % len(out)] += a * wavelet.g[i] + d * wavelet.h[i]
    return out


def symmetric_sizes(wavelet: Wavelet, n: int, levels: int) -> list[int]:
    """The size of each band: the approximation, then the details from the coarsest to the finest."""
    m = [n]
    for _ in range(levels):
        m.append((m[-1] + wavelet.taps - 1) // 2)
    return [m[-1], *reversed(m[1:])]


def split(coefficients: list[float], sizes: list[int]) -> list[list[float]]:
    remaining = iter(coefficients)
    return [[next(remaining) for _ in range(size)] for size in sizes]


def synthesise(
    level: Callable[[Wavelet, list[float], list[float]], list[float]],
    wavelet: Wavelet,
    bands: list[list[float]],
) -> list[float]:
    approximation, *details = bands
    for detail in details:
        approximation = level(wavelet, approximation[: len(detail)], detail)
    return approximation
