"""Reads the parts of a wavelet payload (wavelet.md, Payload)."""

from collections import Counter
from dataclasses import dataclass

from .block import Block
from .fields import require
from .wavelet_bands import multiples
from .wavelet_range import RangeDecoder, clamp

CODEC = 2


@dataclass(frozen=True)
class Rhythm:
    length: int
    before: int
    class_count: int
    times: list[int]  # in eighths of a sample
    classes: list[int]


@dataclass(frozen=True)
class Shapes:
    beat_weights: list[list[list[int]]]  # by class, then shape, then beat of the class
    step: int
    multiples: list[int]


@dataclass(frozen=True)
class Hum:
    frequency: int
    spacing: int
    unit: int
    sines: list[int]
    cosines: list[int]


@dataclass(frozen=True)
class Payload:
    rhythm: Rhythm | None
    octave: int
    distances: list[int]
    lead_weights: list[list[int]]  # by group of bands, then earlier lead
    shapes: Shapes | None
    hum: Hum | None
    offset: int
    step: int
    residual: list[int]
    corrections: dict[int, int]


def read_payload(blocks: list[Block], lead: int, n: int) -> Payload:
    r = RangeDecoder(blocks[lead].payload)
    rhythm = None
    if r.field(1):
        lender = r.count(lead, lead)
        rhythm = borrow_rhythm(blocks, lead - lender, n) if lender else read_rhythm(r, n)
    octave = r.field(3)
    distances, lead_weights = read_earlier_leads(r, lead) if lead > 0 else ([], [])
    shapes = read_shapes(r, rhythm, n, octave) if rhythm else None
    hum = read_hum(r, n)
    offset = r.numbers(1, 256, True)[0]
    require(abs(offset) <= 1 << 31, "wavelet: the offset is out of range")
    step = r.field(13)
    residual = multiples(r, n, 0, [time >> 3 for time in rhythm.times] if rhythm else [], octave)
    corrections = read_corrections(r, n)
    r.end()
    return Payload(rhythm, octave, distances, lead_weights, shapes, hum, offset, step, residual, corrections)


def borrow_rhythm(blocks: list[Block], lead: int, n: int) -> Rhythm:
    r = RangeDecoder(blocks[lead].payload)
    lends = blocks[lead].codec == CODEC and r.field(1) and r.count(lead, lead) == 0
    require(lends, "wavelet: the lender has no rhythm of its own")
    return read_rhythm(r, n)


def read_rhythm(r: RangeDecoder, n: int) -> Rhythm:
    length = 4 * (1 + r.count(64, n))
    before = r.count(length // 3, length)
    beat_count = 1 + r.count(n // length, 4 * n // length - 1)
    class_count = 1 + r.count(1, 15)
    grid = r.field(3)

    stops, passes, means, spreads = (Counter[tuple[int, int]]() for _ in range(4))
    usual = (length << 3) >> grid
    previous, tick, mean, spread = 0, -(usual >> 1), usual << 8, usual << 5
    times: list[int] = []
    classes: list[int] = []
    for beat in range(beat_count):
        current = 0
        while current < class_count - 1:
            stopped, passed = stops[previous, current], passes[previous, current]
            if not r.bit(max(((2 * stopped + 1) << 20) // (2 * (stopped + passed + 1)), 1)):
                break
            passes[previous, current] += 1
            current += 1
        seen = stops[previous, current]
        stops[previous, current] += 1
        if seen:
            mean, spread = means[previous, current], spreads[previous, current]
        surprise = r.with_sign(r.magnitude(2, 2 * spread))
        tick += (mean >> 8) + surprise
        require(0 <= tick < 1 << 30 and tick << grid < n << 3, "wavelet: a beat lies outside the block")
        require(beat == 0 or tick << grid > times[-1], "wavelet: the beats don't rise")
        if beat > 0:
            mean += clamp(surprise << 8, 4 * spread + 256) >> 1 if seen else surprise << 8
            spread += ((abs(surprise) << 8) - spread) // min(seen + 2, 8)
        means[previous, current], spreads[previous, current] = mean, spread
        times.append(tick << grid)
        classes.append(current)
        previous = current
    return Rhythm(length, before, class_count, times, classes)


def read_earlier_leads(r: RangeDecoder, lead: int) -> tuple[list[int], list[list[int]]]:
    distances, lead_weights = [], []
    if r.field(1):
        used = r.field(min(lead, 16))
        distances = [d for d in range(1, 17) if (used >> (d - 1)) & 1]
        for _ in range(4):
            shift = r.field(3)
            coarse = r.numbers(len(distances), 128 >> shift, True)
            require(
                all(abs(value) <= 8192 >> shift for value in coarse), "wavelet: a lead's weight is too large"
            )
            lead_weights.append([value << shift for value in coarse])
    return distances, lead_weights


def read_shapes(r: RangeDecoder, rhythm: Rhythm, n: int, octave: int) -> Shapes | None:
    beat_weights = []
    for c in range(rhythm.class_count):
        members = rhythm.classes.count(c)
        shape_count = r.count(1, 8)
        beat_weights.append([r.series(members) if s else [1] * members for s in range(shape_count)])
    extent = rhythm.length * sum(len(shapes) for shapes in beat_weights)
    require(extent <= n, "wavelet: the shapes are longer than the block")
    if not extent:
        return None
    step = r.field(8) << 5
    return Shapes(
        beat_weights, step, multiples(r, extent, 1, range(rhythm.before, extent, rhythm.length), octave)
    )


def read_hum(r: RangeDecoder, n: int) -> Hum | None:
    if not r.field(1):
        return None
    frequency, spacing, unit = r.field(19), 6 + r.field(3), r.field(12)
    knots = ((n - 1) >> spacing) + 2
    return Hum(frequency, spacing, unit, sines=r.series(knots), cosines=r.series(knots))


def read_corrections(r: RangeDecoder, n: int) -> dict[int, int]:
    corrections, total = {}, r.count(0, n)
    if total:
        unit = 1 + r.count(8, (1 << 32) - 1)
        gaps = r.numbers(total, n // total, False)
        sizes = r.numbers(total, 0, False)
        place = -1
        for gap, size in zip(gaps, sizes, strict=True):
            place += gap + 1
            require(place < n and size + 1 <= (1 << 33) // unit, "wavelet: a correction is out of range")
            corrections[place] = r.with_sign(size + 1) * unit
    return corrections
