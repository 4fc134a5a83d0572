"""What makes a bundle's description sound. The packer and the reader hold it to the same rules."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ecgarc.container.fields import from_text
from ecgarc.model import (
    MAX_BLOCK_SAMPLES,
    MAX_FRAMES,
    MAX_NAME_BYTES,
    MAX_NAME_DEPTH,
    MAX_SPAN_SAMPLES,
    MISSING,
    Bundle,
    RecordSpec,
    Stream,
)

MIN_RATE, MAX_RATE = 1e-9, 1e9
_MAX_FILE_SIZE = 1 << 60


def fault(bundle: Bundle) -> str | None:
    """Say what is wrong with `bundle`, if anything."""
    return next(_faults(bundle), None)


def is_safe_name(name: str) -> bool:
    """Whether `name` stays below any folder that it is joined to."""
    parts = name.split("/")
    within_limits = len(parts) <= MAX_NAME_DEPTH and len(from_text(name)) <= MAX_NAME_BYTES
    return within_limits and "\0" not in name and all(part not in ("", ".", "..") for part in parts)


def _faults(bundle: Bundle) -> Iterator[str]:
    for group in (bundle.files, bundle.records):
        if len({item.name for item in group}) < len(group):
            yield "a name occurs twice"
        for item in group:
            if not is_safe_name(item.name):
                yield f"the name {item.name[:200]!r} is unsafe or too long"
    for file in bundle.files:
        if file.kept_size > _MAX_FILE_SIZE or (
            file.inline is not None and len(file.inline) != file.kept_size
        ):
            yield f"the size of {file.name} is wrong"
    for stream in bundle.streams:
        yield from _stream_faults(bundle, stream)
    yield from _body_faults(bundle)
    for record in bundle.records:
        yield from _record_faults(bundle, record)
    bounds = bundle.coding.bounds
    amounts = [amount.value for amount in (bounds.max_rms, bounds.max_error) if amount]
    if not all(0 <= (bound or 0) < math.inf for bound in (bounds.max_prdn, bounds.max_prd, *amounts)):
        yield "a bound is out of range"


def _stream_faults(bundle: Bundle, stream: Stream) -> Iterator[str]:
    if not MIN_RATE <= stream.fs <= MAX_RATE:
        yield f"the rate {stream.fs:g} Hz is out of range"
    width = sum(channel.per_frame for channel in stream.channels)
    if (stream.frames or 0) > MAX_FRAMES or not 0 < width <= MAX_SPAN_SAMPLES:
        yield "a signal is longer or wider than the limit"
    for channel in stream.channels:
        if not 1 <= channel.per_frame <= MAX_BLOCK_SAMPLES:
            yield f"{channel.per_frame} samples in a frame is out of range"
        if not MISSING < channel.low <= channel.high < 2**31:
            yield "a signal's range of values is wrong"
        if channel.floats if stream.coded else channel.lossy:
            yield "a signal is marked with what its storage can't hold"
    if sum(binding.n_channels for binding in stream.bindings) != len(stream.channels):
        yield "a stream's files don't hold its signals"
    for binding in stream.bindings:
        if (
            binding.file >= len(bundle.files)
            or bundle.files[binding.file].is_folder
            or not binding.n_channels
        ):
            yield "a stream refers to no file"
        if (binding.size is None) != (stream.frames is None) or (binding.rebuilds and not stream.coded):
            yield "a stream and its file disagree"
        if binding.offset + (binding.size or 0) > _MAX_FILE_SIZE:
            yield "a stream lies outside its file"
    if stream.frames is None and not stream.coded:
        yield "a live stream has no spans"


def _body_faults(bundle: Bundle) -> Iterator[str]:
    """The rebuilt ranges of a file belong to one stream, in rising order, with kept bytes around them."""
    reached: dict[int, tuple[int, float, float]] = {}
    for number, stream in enumerate(bundle.streams):
        for binding in stream.bindings:
            if binding.rebuilds:
                owner, end, kept = reached.get(binding.file, (number, 0, 0))
                kept += binding.offset - end
                if owner != number or binding.offset < end or kept > bundle.files[binding.file].kept_size:
                    yield f"the parts of {bundle.files[binding.file].name} overlap"
                size = math.inf if binding.size is None else binding.size
                reached[binding.file] = (number, binding.offset + size, kept)
    for stream in bundle.streams:
        if not stream.coded and any(binding.file in reached for binding in stream.bindings):
            yield "a stream is read from bytes that aren't kept"


def _record_faults(bundle: Bundle, record: RecordSpec) -> Iterator[str]:
    if not MIN_RATE <= record.fs <= MAX_RATE:
        yield f"the rate {record.fs:g} Hz is out of range"
    widths = [record.ticks, *(lead.per_frame for lead in record.leads)]
    if not all(1 <= width <= MAX_BLOCK_SAMPLES for width in widths) or any(x.bits > 64 for x in record.leads):
        yield "a lead's rate or resolution is out of range"
    if record.frames * max(widths) > MAX_FRAMES:
        yield "the record is longer than the limit"
    files = [*record.files, *(each.file for each in record.annotations if each.file is not None)]
    if any(file >= len(bundle.files) for file in files):
        yield "a record refers to no file"
    for segment in record.segments:
        if len(segment.taps) not in (0, len(record.leads)) or segment.first > MAX_FRAMES:
            yield "a segment doesn't fit its record"
        if segment.frames is None and (len(record.segments) > 1 or not any(segment.taps)):
            yield "a segment has no length"
        for tap, lead in zip(segment.taps, record.leads, strict=False):
            if tap is None:
                continue
            if tap.stream >= len(bundle.streams) or tap.channel >= len(bundle.streams[tap.stream].channels):
                yield f"lead {lead.name} refers to no signal"
            if bundle.channel(tap).per_frame != lead.per_frame or tap.skew > MAX_FRAMES:
                yield f"lead {lead.name} doesn't fit its signal"
            sized = all(1e-100 < abs(term) < 1e100 for term in (tap.gain, *(tap.product or ())))
            if not (sized and abs(tap.baseline) < 1e100):
                yield f"the gain or baseline of lead {lead.name} is out of range"
