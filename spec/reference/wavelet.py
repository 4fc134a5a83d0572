"""The `wavelet` codec: sums a payload's parts into samples (wavelet.md, Synthesis)."""

from math import isqrt

from .block import Block
from .wavelet_payload import Hum, Payload, Rhythm, Shapes, read_payload
from .wavelet_range import clamp
from .wavelet_tables import TAPS
from .wavelet_transform import band, depth, dequantise, forward, inverse, kind

GROUP_OF_KIND = [0, 0, 0, 0, 1, 1, 2, 2, 3, 3]


def decode(blocks: list[Block], rows: list[list[int]], lead: int, n: int) -> list[int]:
    payload = read_payload(blocks, lead, n)
    signal = inverse(dequantise(payload.residual, payload.step, earlier_leads(payload, rows, lead, n)))
    if payload.rhythm and payload.shapes:
        add_beats(signal, payload.rhythm, payload.shapes)
    if payload.hum:
        add_hum(signal, payload.hum)
    samples = [clamp(payload.offset + ((value + 32) >> 6), (1 << 31) - 1) for value in signal]
    for place, amount in payload.corrections.items():
        samples[place] = clamp(samples[place] + amount, (1 << 31) - 1)
    return samples


def earlier_leads(payload: Payload, rows: list[list[int]], lead: int, n: int) -> list[int]:
    coefficients = [0] * n
    for k, distance in enumerate(payload.distances):
        row = rows[lead - distance]
        other = forward([(value - row[0]) << 6 for value in row])
        for level in range(1, depth(n) + 1):
            weight = payload.lead_weights[GROUP_OF_KIND[kind(level, payload.octave)]][k]
            for i in range(*band(n, level)):
                coefficients[i] += (weight * other[i]) >> 9
    return coefficients


def add_beats(signal: list[int], rhythm: Rhythm, shapes: Shapes) -> None:
    length = rhythm.length
    coefficients = dequantise(shapes.multiples, shapes.step, [0] * len(shapes.multiples))
    waves = [clamp(value, 1 << 40) for value in inverse(coefficients)]
    for c, by_shape in enumerate(shapes.beat_weights):
        own, waves = waves[: len(by_shape) * length], waves[len(by_shape) * length :]
        norms = [max(isqrt(sum(w * w for w in weights) << 8), 1) for weights in by_shape]
        times = [time for time, k in zip(rhythm.times, rhythm.classes, strict=True) if k == c]
        for member, time in enumerate(times):
            shares = [(weights[member] << 16) // norm for weights, norm in zip(by_shape, norms, strict=True)]
            window = [
                sum(share * own[s * length + i] for s, share in enumerate(shares)) >> 12
                for i in range(length)
            ]
            padded, first = [0, *window, 0, 0], ((time + 7) >> 3) - rhythm.before
            for i in range(max(-first, 0), min(length, len(signal) - first)):
                signal[first + i] += sum(tap * padded[i + k] for k, tap in enumerate(TAPS[-time & 7])) >> 10


def sine(phase: int) -> int:
    angle = (((phase >> 4) + 32768) & 65535) - 32768
    y = (angle * (32768 - abs(angle))) >> 14
    return (y * (12698 + ((3686 * abs(y)) >> 14))) >> 14


def add_hum(signal: list[int], hum: Hum) -> None:
    def amplitude(knots: list[int], t: int) -> int:
        k, i = t >> hum.spacing, t & ((1 << hum.spacing) - 1)
        return hum.unit * knots[k] + ((hum.unit * (knots[k + 1] - knots[k]) * i) >> hum.spacing)

    for t in range(len(signal)):
        phase = hum.frequency * t
        tone = amplitude(hum.sines, t) * sine(phase) + amplitude(hum.cosines, t) * sine(phase + (1 << 18))
        signal[t] += tone >> 14
