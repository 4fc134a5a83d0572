"""Reads a signal's coefficients, as multiples of their bands' steps (wavelet.md, Coefficients)."""

from collections.abc import Sequence

from .wavelet_range import RangeDecoder, clamp, context
from .wavelet_tables import MAGNITUDE_WEIGHTS, SIGN_WEIGHTS
from .wavelet_transform import band, depth, kind


def multiples(r: RangeDecoder, m: int, role: int, beats: Sequence[int], octave: int) -> list[int]:
    values = [0] * m
    for level in range(depth(m) + 1, 0, -1):
        start, stop = band(m, level)
        if r.bit(1 << 18):
            parents = [clamp(value, 1 << 20) for value in values[(start + 1) >> 1 : start]]
            row = 10 * role + kind(level, octave)
            values[start:stop] = read_band(r, phases(stop - start, level, beats, octave), parents, row)
    return values


def phases(size: int, level: int, beats: Sequence[int], octave: int) -> list[int]:
    """Each coefficient's place in a beat, from 0 to 63."""
    result, bits = [0] * size, max(level, octave - 1)
    for k, beat in enumerate(beats):
        origin = beat - (24 << bits)
        begin = max(origin, beat - (beat - beats[k - 1]) // 3 if k else 0)
        for i in range(begin >> level, size):
            time = (i << level) + (1 << (level - 1))
            if time >= origin + (64 << bits):
                break
            if time >= begin:
                result[i] = (time - origin) >> bits
    return result


def toward(mean: int, value: int, memory: int) -> int:
    return mean + (((value - mean) * (65536 // memory)) >> 16)


def next_state(state: int, parity: int) -> int:
    return (state >> 1) ^ (5 * (state & 1)) ^ (2 * parity)


def read_band(r: RangeDecoder, phase: list[int], parents: list[int], row: int) -> list[int]:
    w_last, w_near, w_far, w_profile, w_parent, w_uncle, w_cousin, w_around, floor = MAGNITUDE_WEIGHTS[row]
    sign_weights = list(SIGN_WEIGHTS[row])
    values, profile, visits, state = [0] * len(phase), [0] * 64, [0] * 64, 0

    def P(j: int) -> int:
        return parents[j] if 0 <= j < len(parents) else 0

    def V(i: int) -> int:
        return clamp(values[i], 1 << 20) if 0 <= i < len(values) else 0

    last = near = far = (sum(abs(value) for value in parents) << 8) // max(len(parents), 1)
    for first in range(0, len(phase), 8):
        group, slow = range(first, min(first + 8, len(phase))), {}
        for i in group:
            j, side = i >> 1, 2 * (i & 1) - 1
            around = abs(P(j - 3)) + abs(P(j - 2)) + abs(P(j + 2)) + abs(P(j + 3))
            usual = profile[phase[i]] if visits[phase[i]] else far
            slow[i] = floor + w_parent * abs(P(j)) + w_uncle * abs(P(j + side)) + w_cousin * abs(P(j - side))
            slow[i] += w_around * around + ((w_far * far + w_profile * usual) >> 8)
        activity, total = sum(slow.values()) + near, 0
        quiet = activity < 124
        least = 48 if quiet else 0
        if quiet and not r.adaptive(r.flags, context(activity)[0]):
            state, last, near = next_state(state, 0), 0, 0
        else:
            for i in group:
                expected = slow[i] + ((w_last * last + w_near * near) >> 8)
                index = r.magnitude(state & 1, max(expected, least))
                if index:
                    size = 2 * index - (state & 1)
                    j, side = i >> 1, 2 * (i & 1) - 1
                    inputs = [V(i - k) for k in range(1, 7)] + [P(j), P(j + side), P(j - side)]
                    values[i] = -size if is_negative(r, min(size, 1 << 20), inputs, sign_weights) else size
                    least = 0
                state, last = next_state(state, index & 1), abs(V(i)) << 8
                near += (last - near) >> 2
            for i in group:
                visits[phase[i]] = min(visits[phase[i]] + 1, 32)
                profile[phase[i]] = toward(profile[phase[i]], abs(V(i)) << 8, visits[phase[i]])
                total += abs(V(i))
        far = toward(far, total << 5, min(first // 8 + 1, 6))
    return values


def is_negative(r: RangeDecoder, size: int, inputs: list[int], weights: list[int]) -> int:
    scale = (size << 24) // (size * size + (sum(x * x for x in inputs) >> 2) + 2)
    inputs = [(x * scale) >> 12 for x in inputs]
    odds = clamp(sum(x * w for x, w in zip(inputs, weights, strict=True)) >> 12, 13312)
    chance = (1 << 19) + ((odds * (32768 - abs(odds))) >> 9)
    negative = r.bit(chance)
    surprise = (0 if negative else 1 << 20) - chance
    for k, x in enumerate(inputs):
        weights[k] += (surprise * x + (1 << 23)) >> 24
    return negative
