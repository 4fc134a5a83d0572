"""The body of an adaptive lpc block (lpc.md, Residuals and The sample loop)."""

from .fields import require
from .lpc_beats import Beats, Track, lead_sources, segments
from .lpc_bits import Bits, at, clamp, read_taps, weighted_sum, wrap
from .lpc_tables import knots


def edge(curve: list[int], origin: int, spacing: int, index: int) -> tuple[int, int]:
    if index in (-256, 257):
        return (0 if index < 0 else 2**20), 0
    z = clamp(origin + index * spacing, 1 - 2**21, 2**21 - 1)
    below = curve[512 + (z >> 12)]
    rise = curve[513 + (z >> 12)] - below
    return below + (rise * (z % 2**12) >> 12) + index + 256, rise * z >> 12


def residual(
    r: Bits, state: int, curve: list[int], origin: int, spacing: int, low: int
) -> tuple[int, int, int]:
    """The residual in steps, its pull on the scale, and the next state."""
    slot, index = state % 2**20, -256
    for stride in (512, 256, 128, 64, 32, 16, 8, 4, 2, 1):
        if index + stride <= 256 and edge(curve, origin, spacing, index + stride)[0] <= slot:
            index += stride
    (start, fall), (stop, next_fall) = (edge(curve, origin, spacing, i) for i in (index, index + 1))
    pull = clamp(((fall - next_fall) << 8) // (stop - start), -256, 2048) if stop - start > 3 else 2048
    state = (stop - start) * (state >> 20) + slot - start
    missing = 26 - state.bit_length()
    state = (state << missing) + r.bits(missing)
    steps = wrap(r.bits(32)) if abs(index) == 256 else (index << low) + r.bits(low)
    return steps, pull, state


def ratio(x: int, inverse: int, limit: int) -> int:
    return clamp(clamp(x, -(2**24), 2**24) * inverse >> 28, -256 * limit, 256 * limit)


def adaptive(r: Bits, earlier: list[list[int]], n: int, freedom: int, beats: Beats) -> list[int]:
    value, step, opening, shift = r.signed(6), r.number(0) + 1, r.bits(5), r.bits(4) + 1
    require(step <= 2**16 and opening <= 30, "lpc: the step or the opening scale is too large")
    own: list[int] = []
    sizes: list[int] = []
    own_track, size_track = Track(beats.reach, n), Track(beats.reach, n)
    sources = [own, own_track.row]
    for row in earlier:
        sources += lead_sources(row, beats)
    taps = [read_taps(r, shift) for _ in sources]
    guides = [sources[s : s + 2] for s in range(2, len(sources), 2) if any(taps[s] + taps[s + 1])]
    state = 2**25 + r.bits(25)

    def bend(t: int) -> int:
        if not guides or t < 0:
            return 0
        row, track = guides[0]
        return min(abs(at(row, t + 1) - row[t] - track[t + 1] + track[t]), 2**24)

    fast = slow = 1 << opening
    guide_mean = 0
    weights = [w << 14 for w in (20, 8, 22, 10, 3, 3)]
    misses, slopes, gains, p = [0] * 32, [0] * 16, [0] * 48, []
    for segment in segments(beats, n):
        own_track.lay(segment)
        size_track.lay(segment)
        for t in range(segment.start, segment.stop):
            slope = weighted_sum(taps, sources, shift, t) >> shift

            # The scale
            usual = (at(size_track.row, t - 1) + 2 * size_track.row[t] + size_track.row[t + 1]) << 2
            guide = (bend(t - 2) + 2 * bend(t - 1) + bend(t)) << 4
            guide_mean = guide_mean + ((guide - guide_mean) >> 6) if t else guide
            roughness = min((guide << 8) // guide_mean, 4096) if guide_mean > 0 else 256
            clues = [
                fast,
                slow,
                min(usual, 2**30) if usual > 0 else fast,
                slow * roughness >> 8,
                min(abs(slope), 2**24) << 3,
                step << 9,
            ]
            scale = clamp(dot(weights, clues) >> 20, step << 5, 2**30)
            inverse = 2**42 // scale

            # The second filter
            slopes = [*slopes[1:], ratio(slope >> 2, inverse, 4)]
            inputs = misses + slopes
            prediction = slope + (wrap(dot([g >> 12 for g in gains], inputs)) * scale >> 26)

            # The sample
            centre = (prediction + 8) >> 4
            low = max(scale.bit_length() - step.bit_length() - 13, 0)
            origin = (16 * centre - prediction - 8 * step) * inverse >> 20
            spacing = (16 * step << low) * inverse >> 20
            steps, pull, state = residual(r, state, knots(freedom), origin, spacing, low)
            value = wrap(value + centre + steps * step)
            p.append(value)
            own.append(wrap((centre + steps * step) << 4))

            # Learning
            error = ratio(own[t] - prediction, inverse, 2)
            gains = [wrap(g + (x * error >> 3)) for g, x in zip(gains, inputs, strict=True)]
            misses = [*misses[1:], ratio(own[t] - slope, inverse, 4)]
            rate = 3 if t < 256 else 4 if t < 2048 else 5 if t < 8192 else 6
            shares = [min(c, 4 * scale) * inverse >> 34 for c in clues]
            weights = [clamp(w + (pull * s >> rate), 0, 2**22) for w, s in zip(weights, shares, strict=True)]
            size = min(abs(own[t] - prediction), 2**24)
            sizes.append(size << 2)
            fast += ((size << 6) - fast) >> 2
            slow += ((size << 6) - slow) >> 6
        own_track.learn(segment, own)
        size_track.learn(segment, sizes)
    return p


def dot(a: list[int], b: list[int]) -> int:
    return sum(x * y for x, y in zip(a, b, strict=True))
