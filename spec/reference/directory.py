"""The DIRECTORY, SUMMARY and ENDING frames."""

from dataclasses import dataclass
from itertools import pairwise

from .fields import Reader, require
from .frames import DIRECTORY, Frame, check_version
from .header import skip_extensions

Place = tuple[int, int, int, int]  # offset, size, header size, seal size


@dataclass(frozen=True)
class Summary:
    records: int
    lossy_records: int
    files: int
    source_bytes: int
    samples: int
    scope: int
    root_offset: int
    root_size: int
    parity_ppm: int
    writer: str


def read_summary(summary: Frame, ending: Frame) -> Summary:
    r = Reader(ending.payload)
    check_version(r.u32())
    require((r.u64(), r.u32()) == (summary.offset, summary.size), "the ENDING doesn't point at the SUMMARY")
    r.end()

    r = Reader(summary.payload)
    result = Summary(*[r.uint() for _ in range(9)], r.text())
    skip_extensions(r)
    r.end()
    return result


def read_directory(frames: list[Frame], summary: Summary) -> list[tuple[bytes, Place]]:
    """The entries of all leaves, from left to right."""
    pages = {(frame.offset, frame.size, 0, 0): frame for frame in frames if frame.kind == DIRECTORY}

    def entries_under(place: Place, parent_height: int) -> list[tuple[bytes, Place]]:
        require(place in pages, "the directory points at something that isn't a page, or at a page twice")
        height, entries = read_page(pages.pop(place))
        require(height < parent_height, "a directory page is too high")
        if height == 0:
            return entries
        result = []
        for key, child in entries:
            below = entries_under(child, height)
            require(below and below[0][0] == key, "a directory page doesn't start with its key")
            result += below
        return result

    return entries_under((summary.root_offset, summary.root_size, 0, 0), 8)


def read_page(frame: Frame) -> tuple[int, list[tuple[bytes, Place]]]:
    r = Reader(frame.payload).zstd()
    height = r.uint()
    *keys, unended = r.bytes().split(b"\0")
    require(not unended and len(keys) <= 1024, "a directory page's keys are wrong")
    require(all(a < b for a, b in pairwise(keys)), "a directory page's keys don't rise")
    offsets, sizes, header_sizes, seal_sizes = ([r.u64() for _ in keys] for _ in range(4))
    r.end()
    return height, list(zip(keys, zip(offsets, sizes, header_sizes, seal_sizes, strict=True), strict=True))
