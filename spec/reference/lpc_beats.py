"""The beats of an adaptive lpc block, and the tracks that follow them (lpc.md, Beats and Tracks)."""

from typing import NamedTuple

from .block import Block
from .fields import require
from .lpc_bits import Bits, at, differences, wrap

CODEC = 1

KERNELS = [
    (0, 0, 128, 0, 0, 0),
    (3, -11, 125, 15, -4, 0),
    (4, -17, 114, 35, -9, 1),
    (4, -19, 99, 56, -14, 2),
    (3, -17, 78, 78, -17, 3),
    (2, -14, 56, 99, -19, 4),
    (1, -9, 35, 114, -17, 4),
    (0, -4, 15, 125, -11, 3),
]


class Beat(NamedTuple):
    time: int  # in eighths of a sample
    class_: int


class Beats(NamedTuple):
    listed: list[Beat]
    reach: int


class Segment(NamedTuple):
    beat: Beat | None
    start: int
    stop: int


def adaptive_prefix(r: Bits, blocks: list[Block], lead: int, n: int) -> tuple[int, Beats]:
    back, freedom = r.bits(5), 2 * r.bits(4) + 2
    if back == 0:
        return freedom, read_beats(r, n)
    require(back <= lead, "lpc: the beats are in a block that isn't there")
    lender = blocks[lead - back]
    require(
        lender.codec == CODEC and lender.payload[:1] == b"\4", "lpc: the beats are in a block that lists none"
    )
    return freedom, read_beats(Bits(lender.payload, 12), n)


def read_beats(r: Bits, n: int) -> Beats:
    count, reach = r.number(3), r.bits(10)
    require(count <= n // 8 + 1, "lpc: too many beats")
    listed, time, interval, size = [], -8, 0, 16 * reach
    for _ in range(count):
        change = r.signed(min((size >> 3).bit_length(), 15))
        size += abs(change) - (size >> 2)
        interval += change
        time += interval
        listed.append(Beat(time, r.number(0)))
        require(interval >= 8 and time < 8 * n and listed[-1].class_ < 16, "lpc: a beat is out of range")
    return Beats(listed, reach)


def segments(beats: Beats, n: int) -> list[Segment]:
    starts = [0]
    for i, (time, _) in enumerate(beats.listed):
        gap = 3 * (time // 8 - beats.listed[i - 1].time // 8) // 8 if i else time // 8
        starts.append(time // 8 - min(gap, beats.reach))
    return [Segment(*each) for each in zip([None, *beats.listed], starts, [*starts[1:], n], strict=True)]


def between(row: list[int], eighths: int) -> int:
    taps = enumerate(KERNELS[eighths % 8])
    return wrap(64 + sum(tap * at(row, eighths // 8 + i - 2) for i, tap in taps)) >> 7


class Track:
    """Predicts a row from that row's earlier beats."""

    def __init__(self, reach: int, n: int) -> None:
        self.reach, self.row = reach, [0] * (n + 2)
        self.means = [[0] * (6 * reach) for _ in range(16)]
        self.counts = [[0] * (6 * reach) for _ in range(16)]

    def lay(self, segment: Segment) -> None:
        beat, start, stop = segment
        if beat:
            for t in range(start, stop + 2):
                self.row[t] = between(self.means[beat.class_], 8 * (self.reach + t) - beat.time)

    def learn(self, segment: Segment, row: list[int]) -> None:
        beat, start, stop = segment
        if beat:
            means, counts = self.means[beat.class_], self.counts[beat.class_]
            for t in range(start, min(stop - 3, beat.time // 8 + 5 * self.reach)):
                i = self.reach + t - beat.time // 8
                share = 256 // (counts[i] + 1)
                change = wrap((between(row, 8 * t + beat.time % 8) - means[i]) * share + 128) >> 8
                means[i] = wrap(means[i] + change)
                counts[i] = min(counts[i] + 1, 15)


def lead_sources(samples: list[int], beats: Beats) -> list[list[int]]:
    row, track = [wrap(d << 4) for d in differences(samples)], Track(beats.reach, len(samples))
    for segment in segments(beats, len(samples)):
        track.lay(segment)
        track.learn(segment, row)
    return [row, track.row]
