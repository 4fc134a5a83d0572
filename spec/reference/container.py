"""An archive as a whole: the order of its frames, and all that makes it sound."""

import re

from . import index
from .bundle import Bundle
from .directory import Place, Summary, read_directory, read_summary
from .fields import MISSING, Malformed, Unsupported, require
from .frames import INDEX, Frame, read_frames
from .header import Binding, Channel, File
from .record import Record

__all__ = ["MISSING", "Archive", "Binding", "Channel", "Malformed", "Record", "Unsupported"]

# The grammar of container.md over the frames' kinds, without PARITY, which is skipped.
BUNDLE = "H[SC]*H?Z"
PART = f"(?:{BUNDLE}|I)*D+ME"
FINISHED = f"(?:{PART})+"
UNFINISHED = f"(?:{PART})*(?:{BUNDLE}|I)*(?:H[SC]*H?|D+M?)?"


def key_of(file: File) -> str:
    return ("d" if file.is_folder else "f") + file.name


class Archive:
    """Decodes and checks a whole archive, or raises Malformed or Unsupported."""

    def __init__(self, data: bytes) -> None:
        self.frames, has_ending = read_frames(data)
        # Bytes past the ENDING are those of an append that hasn't finished.
        self.finished = has_ending and self.frames[-1].end == len(data)
        kinds = "".join(frame.kind for frame in self.frames)
        require(re.fullmatch(FINISHED if has_ending else UNFINISHED, kinds), "the frames are out of order")
        self.bundles = [Bundle(self.frames[m.start() : m.end()]) for m in re.finditer(BUNDLE + "?", kinds)]
        if not has_ending:
            live = self.bundles and any(stream.frames is None for stream in self.bundles[-1].header.streams)
            require(live, "the archive is cut short")

        # Where several bundles have a name, the last one has it.
        self.records: dict[str, Record] = {}
        self.files: dict[str, bytes] = {}
        self.folders: set[str] = set()
        pages = [(frame, index.read_index(frame.payload)) for frame in self.frames if frame.kind == INDEX]
        for bundle in self.bundles:
            self.files |= bundle.files
            self.folders |= {file.name for file in bundle.header.files if file.is_folder}
            self.records |= {fields.name: Record(fields, bundle) for fields in bundle.header.records}
        self.check_records_have_their_files()
        for record in self.records.values():
            self.take_index_row(record, pages, has_ending)

        if has_ending:
            summary = read_summary(self.frames[-2], self.frames[-1])
            listed = read_directory(self.frames, summary)
            require(listed == sorted(self.entries().items()), "the directory doesn't agree with the frames")
            self.check_summary(summary)

    def check_records_have_their_files(self) -> None:
        owners = {key_of(file): bundle for bundle in self.bundles for file in bundle.header.files}
        for record in self.records.values():
            files = (record.bundle.header.files[f] for f in record.fields.files)
            require(
                all(owners[key_of(file)] is record.bundle for file in files),
                f"a later bundle has a file of {record.name}, but not the record",
            )

    def take_index_row(
        self, record: Record, pages: list[tuple[Frame, list[index.Row]]], has_ending: bool
    ) -> None:
        later = (
            row
            for frame, rows in pages
            if frame.offset > record.bundle.frames[0].offset
            for row in rows[::-1]
        )
        row = next((row for row in later if row.record["name"] == record.name), None)
        require(row or not has_ending, f"{record.name} has no index row")
        if row:
            index.check_row(row, record)
            record.r_peaks = index.r_peaks(row)

    def entries(self) -> dict[bytes, Place]:
        """The directory, as a scan of the frames gives it."""
        places = {f"i{f.offset:016x}": (f.offset, f.size, 0, 0) for f in self.frames if f.kind == INDEX}
        for bundle in self.bundles:
            header, seal = bundle.frames[0], bundle.frames[-1]
            keys = ["r" + record.name for record in bundle.header.records]
            keys += [key_of(file) for file in bundle.header.files]
            places |= dict.fromkeys(keys, (header.offset, seal.end - header.offset, header.size, seal.size))
        return {key.encode("utf-8", "surrogateescape"): place for key, place in places.items()}

    def check_summary(self, summary: Summary) -> None:
        sizes = {
            file.name: size
            for bundle in self.bundles
            for file, (size, _) in zip(bundle.header.files, bundle.digests, strict=True)
            if not file.is_folder
        }
        records = self.records.values()
        found = {
            "records": len(records),
            "lossy_records": sum(record.is_lossy() for record in records),
            "files": len(sizes),
            "source_bytes": sum(sizes.values()),
            "samples": sum(record.n_stored() for record in records),
        }
        for field, value in found.items():
            require(getattr(summary, field) == value, f"the summary's {field} doesn't agree with the bundles")
