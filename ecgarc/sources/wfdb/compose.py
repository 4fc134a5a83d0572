"""Describes samples that have no file yet as a WFDB record, which is what they unpack to."""

from __future__ import annotations

import datetime
import posixpath
from collections.abc import Sequence
from typing import NamedTuple

from ecgarc.model import Binding, Channel, LeadSpec, RecordSpec, Segment, Stream, Tap
from ecgarc.sources import leads
from ecgarc.sources.contract import ChannelSum, Found
from ecgarc.sources.wfdb import raw
from ecgarc.sources.wfdb.packing import missing_mark
from ecgarc.sources.wfdb.streams import checksum

SIGNAL_FILE, HEADER_FILE = range(2)


class Signal(NamedTuple):
    name: str
    units: str
    gain: float
    baseline: float
    product: tuple[float, float] | None = None


class Draft(NamedTuple):
    name: str
    fs: float
    signals: Sequence[Signal]
    bits: int
    comments: Sequence[str] = ()
    start: datetime.datetime | None = None

    @property
    def storage(self) -> int:
        return 16 if self.bits <= 16 else 32


def describe(draft: Draft, frames: int | None) -> Found:
    """`frames` is None for a recording that is still going on."""
    mark, count = missing_mark(draft.storage), len(draft.signals)
    size = None if frames is None else frames * count * draft.storage // 8
    binding = Binding(SIGNAL_FILE, raw.LAYOUT, raw.PARAMS.build((draft.storage, ())), count, 0, size)
    record = RecordSpec(
        name=draft.name,
        format="wfdb",
        fs=draft.fs,
        leads=tuple(
            LeadSpec(s.name, s.units, draft.bits, leads.is_ecg(s.name, s.units)) for s in draft.signals
        ),
        segments=(
            Segment(
                frames,
                tuple(Tap(0, n, s.gain, s.baseline, product=s.product) for n, s in enumerate(draft.signals)),
            ),
        ),
        files=(SIGNAL_FILE, HEADER_FILE),
        comments=tuple(draft.comments),
        start_date=draft.start.date().isoformat() if draft.start else "",
        start_time=draft.start.timetz().isoformat() if draft.start else "",
    )
    warnings = [
        f"Lead {signal.name} of {draft.name} has the baseline {signal.baseline:g}. The archive keeps that, but its "
        "unpacked WFDB header can only state a whole number."
        for signal in draft.signals
        if signal.baseline != round(signal.baseline)
    ]
    stream = Stream(draft.fs, frames, (Channel(1, mark + 1, -mark - 1),) * count, (binding,))
    return Found([f"{draft.name}.dat", f"{draft.name}.hea"], [stream], [record], warnings)


def header(draft: Draft, frames: int | None = None, sums: Sequence[ChannelSum] = ()) -> bytes:
    """With no `frames`, WFDB takes the length from the signal file, and a checksum of 0 as not computed."""
    stem, storage = posixpath.basename(draft.name), draft.storage
    first_line = f"{stem} {len(draft.signals)} {_number(draft.fs)}"
    if frames:
        first_line += f" {frames}"
        if draft.start:
            first_line += f" {draft.start.time().isoformat()} {draft.start:%d/%m}/{draft.start.year:04d}"
    lines = [first_line]
    # The record line has no place for a time zone, nor for a time where it has no length.
    start = (
        [f"start: {draft.start.isoformat()}"] if draft.start and (draft.start.tzinfo or not frames) else []
    )
    for signal, total in zip(draft.signals, sums or [ChannelSum()] * len(draft.signals), strict=True):
        units = "_".join(signal.units.replace("µ", "u").replace("μ", "u").split()) or "NU"
        lines.append(
            f"{stem}.dat {storage} {_number(signal.gain)}({round(signal.baseline)})/{units} {draft.bits} 0 "
            f"{max(total.first or 0, missing_mark(storage))} {checksum(total, storage)} 0 {signal.name}"
        )
    return "".join(
        f"{line}\n" for line in [*lines, *(f"# {comment}" for comment in (*draft.comments, *start))]
    ).encode()


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
