"""The scale of the next residual in an adaptive block: a mix of six clues, whose weights are learnt as it goes.

Sizes of residuals, clues and the scale have SCALE_SHIFT fractional bits. The model is one array: the weights,
the clues, and the running mean of the guide.
"""

from __future__ import annotations

import numpy as np

from ecgarc.codecs.lpc.machine import Longs, clamp, get, inner, lesser, put

SCALE_SHIFT = 10
MAX_SCALE = 1 << 30
INVERSE_SHIFT = 42
"""`inverse` is 2**42 // scale."""
WEIGHT_SHIFT = 20
MAX_WEIGHT = 4 << WEIGHT_SHIFT
CLUES = 6
FAST, SLOW, USUAL, GUIDED, SLOPE, FLOOR, GUIDE_MEAN = range(CLUES, 2 * CLUES + 1)
MODEL_WORDS = GUIDE_MEAN + 1
FAST_RATE, SLOW_RATE = 2, 6
_FIRST_WEIGHTS = np.array([20, 8, 22, 10, 3, 3]) << (WEIGHT_SHIFT - 6)
RATIO_SHIFT = 8
"""The fractional bits of a ratio to the scale, or to the guide's mean."""
_MAX_GUIDE = 16 << RATIO_SHIFT


@inner
def start(model: Longs, opening: int, step: int) -> None:
    for clue in range(CLUES):
        put(model, clue, get(_FIRST_WEIGHTS, clue))
        put(model, CLUES + clue, 1 << opening)
    put(model, FLOOR, step << (SCALE_SHIFT - 1))


@inner
def estimate(model: Longs, at: int, usual: int, guide: int, slope: int) -> int:
    """Return the scale.

    `usual` is the size that residuals had at this point of earlier beats, `guide` how rough another lead is here,
    and `slope` the predicted difference. The first two are unknown unless they are positive.
    """
    mean = get(model, GUIDE_MEAN) + ((guide - get(model, GUIDE_MEAN)) >> SLOW_RATE) if at else guide
    roughness = lesser((guide << RATIO_SHIFT) // mean, _MAX_GUIDE) if mean > 0 else 1 << RATIO_SHIFT
    put(model, GUIDE_MEAN, mean)
    put(model, USUAL, lesser(usual, MAX_SCALE) if usual > 0 else get(model, FAST))
    put(model, GUIDED, get(model, SLOW) * roughness >> RATIO_SHIFT)
    put(model, SLOPE, slope >> 3)
    scale = 0
    for clue in range(CLUES):
        scale += get(model, clue) * get(model, CLUES + clue)
    return clamp(scale >> WEIGHT_SHIFT, get(model, FLOOR) >> 4, MAX_SCALE)


@inner
def learn(model: Longs, at: int, scale: int, inverse: int, pull: int, size: int) -> None:
    """Step up the gradient of the likelihood. `pull` is its slope in the logarithm of the scale."""
    rate = 3 if at < 256 else 4 if at < 2048 else 5 if at < 8192 else 6
    for clue in range(CLUES):
        share = lesser(get(model, CLUES + clue), 4 * scale) * inverse >> (INVERSE_SHIFT - RATIO_SHIFT)
        put(model, clue, clamp(get(model, clue) + (pull * share >> rate), 0, MAX_WEIGHT))
    put(model, FAST, get(model, FAST) + ((size - get(model, FAST)) >> FAST_RATE))
    put(model, SLOW, get(model, SLOW) + ((size - get(model, SLOW)) >> SLOW_RATE))
