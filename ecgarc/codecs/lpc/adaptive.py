"""The sample loop of an adaptive block, which the encoder and the decoder share.

Here `series` has two sources for each lead, its differences and their track, both with FRACTION fractional bits.
Sources 0 and 1 belong to the lead being coded, and are filled as it goes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ecgarc.codecs.lpc import scale as scales
from ecgarc.codecs.lpc.beats import AHEAD, Beats, clear, fill_track, lay_track, learn_beat, segment_start
from ecgarc.codecs.lpc.bits import read_bits
from ecgarc.codecs.lpc.density import LEAST_STATE, STATE_BITS, Z_SHIFT, note_residual, read_residual
from ecgarc.codecs.lpc.machine import (
    Bytes,
    Longs,
    bit_length,
    clamp,
    entry,
    get,
    greater,
    inner,
    lesser,
    put,
    wrap,
    wrap_shift,
)
from ecgarc.codecs.lpc.predictor import (
    LAGS,
    ORDER,
    PAD,
    SLOTS,
    SPARE_ROWS,
    set_differences,
    sum_taps,
    used_slots,
)
from ecgarc.codecs.lpc.scale import INVERSE_SHIFT, RATIO_SHIFT, SCALE_SHIFT
from ecgarc.codecs.lpc.vectors import WIDTH, filled, gather, load, slide, store, total
from ecgarc.model import Samples

FRACTION = 4
MAX_STEP = 1 << 16
MAX_OPENING = 30
_MAX_ERROR = 1 << 24
"""What the models learn from is clamped to this, which keeps their products within 64 bits."""
_BIN_BITS = SCALE_SHIFT + 3
"""Bins double in width whenever the scale would span more than about 16 of them."""
_TO_SCALE = SCALE_SHIFT - FRACTION
_TO_RATIO = INVERSE_SHIFT - _TO_SCALE - RATIO_SHIFT
_TO_Z = INVERSE_SHIFT - _TO_SCALE - Z_SHIFT
"""Shifts from a difference's units: to the scale's, and, after multiplying by `inverse`, to a ratio's or a z's."""
_GAIN_SHIFT, _GAIN_SPARE, _GAIN_RATE = 24, 12, 3
"""The second filter's gains have 24 fractional bits, of which 12 only gather small changes."""
_TO_CORRECTION = _GAIN_SHIFT - _GAIN_SPARE + RATIO_SHIFT + _TO_SCALE
_OLDEST_FIRST = np.concatenate([np.argsort(-LAGS[0]), SLOTS + np.argsort(-LAGS[1])]).astype(np.int32)
"""Where the taps on the lead and on its track lie, in the order of the samples that they multiply."""


class Settings(NamedTuple):
    first: int
    """The position before the first."""
    step: int
    shift: int
    opening: int
    """The logarithm of the first scale."""


class Memory(NamedTuple):
    """Scratch for the sample loop."""

    series: Samples
    taps: Samples
    templates: Samples
    sizes: Samples
    """Rows like those of `series`: the residuals' sizes, and their track."""
    model: Longs


@entry
def load_lead(
    series: Samples, source: int, rows: Samples, lead: int, beats: Beats, templates: Samples
) -> None:
    """Fill `source` and its track from a lead that is known."""
    n, row = series.shape[1] - 2 * PAD, source * series.shape[1] + PAD
    set_differences(series, source, rows, lead)
    for group in range(n // WIDTH + 1):
        store(series, row + group * WIDTH, load(series, row + group * WIDTH) << FRACTION)
    _clear_start(series, source + 1)
    fill_track(templates, beats, series, row, row + series.shape[1], n)


@inner
def _clear_start(series: Samples, source: int) -> None:
    for group in range(PAD // WIDTH):
        store(series, source * series.shape[1] + group * WIDTH, 0)


@inner
def is_used(taps: Samples, source: int) -> bool:
    """Whether a lead or its track has a tap."""
    return used_slots(taps, source) + used_slots(taps, source + 1) > 0


@inner
def _bend(series: Samples, row: int, at: int) -> int:
    """How much a lead's distance from its track changes after `at`."""
    track = row + series.shape[1]
    change = (
        get(series, row + at + 1)
        - get(series, row + at)
        - get(series, track + at + 1)
        + get(series, track + at)
    )
    return lesser(abs(change), _MAX_ERROR)


@inner
def _ratio(value: int, inverse: int, limit: int) -> Any:
    """`value` in units of the scale, at most `limit` of them, in every lane."""
    ratio = clamp(value, -_MAX_ERROR, _MAX_ERROR) * inverse >> _TO_RATIO
    return filled(np.int32, clamp(ratio, -limit << RATIO_SHIFT, limit << RATIO_SHIFT))


@inner
def _nearest_steps(error: int, step: int) -> int:
    """With an even step, a tie goes to the smaller count."""
    if step == 1:
        return error
    steps = (abs(error) + ((step - 1) >> 1)) // step
    return steps if error > 0 else -steps


@inner
def code_samples(
    stream: Bytes,
    records: Longs,
    knots: Longs,
    beats: Beats,
    settings: Settings,
    memory: Memory,
    row: Samples,
) -> None:
    """Decode `row` from `stream` if `records` is empty. Else code it into `records`, and leave it as decoded."""
    series, taps, templates, sizes, model = memory
    value, step, shift, opening = settings
    n, track, decoding = row.size, series.shape[1] + PAD, records.size == 0
    sums, guide = sum_taps(series, taps, 2, shift), 2
    while guide < len(series) - SPARE_ROWS and not is_used(taps, guide):
        guide += 2
    guide = guide * series.shape[1] + PAD if guide < len(series) - SPARE_ROWS else 0
    for which in range(2):
        _clear_start(series, which)
        _clear_start(sizes, which)
        clear(templates, which)
    scales.start(model, opening, step)
    state = read_bits(stream, STATE_BITS - 1) + LEAST_STATE if decoding else 0

    far_taps, near_taps = gather(taps, load(_OLDEST_FIRST, 0)), gather(taps, load(_OLDEST_FIRST, WIDTH))
    far_track_taps = gather(taps, load(_OLDEST_FIRST, 2 * WIDTH))
    near_track_taps = gather(taps, load(_OLDEST_FIRST, 3 * WIDTH))
    far = near = far_misses = near_misses = slopes = far_gains = near_gains = slope_gains = filled(
        np.int32, 0
    )
    last_bend = bend = 0
    for beat in range(-1, beats.times.size):
        lay_track(templates, 0, beats, beat, series, track, n)
        lay_track(templates, 1, beats, beat, sizes, track, n)
        for at in range(segment_start(beats, beat, n), segment_start(beats, beat + 1, n)):
            products = load(series, track + at + AHEAD + 1 - ORDER) * far_track_taps + far * far_taps
            products += load(series, track + at + AHEAD + 1 - WIDTH) * near_track_taps + near * near_taps
            slope = wrap_shift(get(series, sums + at) + total(products), shift)

            usual = get(sizes, track + at - 1) + 2 * get(sizes, track + at) + get(sizes, track + at + 1)
            next_bend = _bend(series, guide, at) if guide else 0
            roughness = (last_bend + 2 * bend + next_bend) << (_TO_SCALE - 2)
            last_bend, bend = bend, next_bend
            scale = scales.estimate(
                model, at, usual << 2, roughness, lesser(abs(slope), _MAX_ERROR) << _TO_SCALE
            )
            inverse = (1 << INVERSE_SHIFT) // scale

            # The second filter works in units of the scale, so one rate of learning suits every signal.
            slopes = slide(slopes, _ratio(slope >> 2, inverse, 4))
            products = (far_gains >> _GAIN_SPARE) * far_misses + (near_gains >> _GAIN_SPARE) * near_misses
            prediction = slope + (
                total(products + (slope_gains >> _GAIN_SPARE) * slopes) * scale >> _TO_CORRECTION
            )

            centre = (prediction + (1 << (FRACTION - 1))) >> FRACTION
            low = greater(bit_length(scale) - bit_length(step) - _BIN_BITS, 0)
            origin = ((centre << FRACTION) - prediction - (step << (FRACTION - 1))) * inverse >> _TO_Z
            spacing = (step << (FRACTION + low)) * inverse >> _TO_Z
            if decoding:
                steps, pull, state = read_residual(stream, state, knots, origin, spacing, low)
            else:
                steps = _nearest_steps(wrap(get(row, at) - value - centre), step)
                pull = note_residual(records, at, steps, knots, origin, spacing, low)
            value = wrap(value + centre + steps * step)
            put(row, at, value)

            change = wrap((centre + steps * step) << FRACTION)
            put(series, PAD + at, change)
            far, near = slide(far, near), slide(near, filled(np.int32, change))
            error = _ratio(change - prediction, inverse, 2)
            far_gains += far_misses * error >> _GAIN_RATE
            near_gains += near_misses * error >> _GAIN_RATE
            slope_gains += slopes * error >> _GAIN_RATE
            far_misses, near_misses = (
                slide(far_misses, near_misses),
                slide(near_misses, _ratio(change - slope, inverse, 4)),
            )
            size = lesser(abs(change - prediction), _MAX_ERROR)
            put(sizes, PAD + at, size << (_TO_SCALE - 4))
            scales.learn(model, at, scale, inverse, pull, size << _TO_SCALE)
        learn_beat(templates, 0, beats, beat, series, PAD, n)
        learn_beat(templates, 1, beats, beat, sizes, PAD, n)
