"""A record in the shapes that other libraries want."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecgarc.archive import memory, options
from ecgarc.errors import InputError
from ecgarc.model import MISSING, Values

if TYPE_CHECKING:
    import pandas
    import wfdb

    from ecgarc.archive.record import LeadChoice, Record

SAMPLES_AT_ONCE = 1 << 19


def beats(record: Record, before: float, after: float, leads: LeadChoice, physical: bool) -> Values:
    chosen = record._choose(leads)
    rate, length = record._rate_and_length(chosen)
    try:
        back, ahead = (math.floor(seconds * rate + 0.5) for seconds in (before, after))
    except (TypeError, ValueError, OverflowError):
        back = ahead = 0
    if back + ahead <= 0:
        raise InputError(
            f"A beat needs a window in seconds, such as before=0.25 and after=0.45, not {before!r} and {after!r}."
        )
    row, width = record._row, back + ahead
    kind = np.dtype(np.float64 if physical else np.int32)
    size = max(1, row.peaks.size) * width * max(1, len(chosen)) * kind.itemsize
    memory.check(size, f"The beats of {record.name}", "Choose fewer leads or a shorter window.")
    out = np.full((row.peaks.size, width, len(chosen)), np.nan if physical else MISSING, kind)
    if not chosen:
        return out
    # The index holds the peaks more finely than in frames, where the leads are faster than the frames.
    starts = (row.peaks * record._spec.leads[chosen[0]].per_frame // row.peaks_per_frame - back).tolist()
    reach = max(1, SAMPLES_AT_ONCE // len(chosen))
    for _, group in itertools.groupby(enumerate(starts), lambda beat: beat[1] // reach):
        near = list(group)
        first, last = (min(max(0, edge), length) for edge in (near[0][1], near[-1][1] + width))
        values = record.read(first, last, leads=chosen, physical=physical)
        for beat, start in near:
            begin, end = max(start, first), min(start + width, last)
            if begin < end:
                out[beat, begin - start : end - start] = values[begin - first : end - first]
    return out


def to_dataframe(
    record: Record, start: int, stop: int | None, leads: LeadChoice, physical: bool
) -> pandas.DataFrame:
    import pandas

    chosen = record._choose(leads)
    values = record.read(start, stop, leads=leads, physical=physical)
    times = np.arange(start, start + len(values)) / record._rate_and_length(chosen)[0]
    frame = pandas.DataFrame(
        values, pandas.Index(times, name="time"), [record.leads[n].name for n in chosen], copy=False
    )
    frame.attrs["units"] = [record.leads[n].units for n in chosen]
    return frame


def to_wfdb(record: Record, start: int, stop: int | None, leads: LeadChoice) -> wfdb.Record:
    import wfdb

    chosen, ticks = positions(record, leads), record._spec.ticks
    start, stop = record._window(start, stop, [])
    specs = [record._spec.leads[n] for n in chosen]
    # WFDB has no lead slower than its frames, so a slow one makes the frames longer.
    parts = math.gcd(*(spec.per_frame for spec in specs))
    parts = parts if parts % ticks else ticks
    first, last = start * parts // ticks, -(-stop * parts // ticks)
    widths, fs = [spec.per_frame // parts for spec in specs], record.fs * (parts / ticks)
    signals = read_frames(record, chosen, widths, first, last)
    plain = set(widths) == {1}
    date, time = start_after(record, first / fs)
    baselines = [record.leads[n].baseline for n in chosen]
    return wfdb.Record(
        p_signal=np.stack(signals, axis=1) if plain else None,
        e_p_signal=None if plain else signals or None,
        record_name=record.name.rpartition("/")[2].partition(".")[0],
        n_sig=len(chosen),
        fs=int(fs) if fs.is_integer() else fs,
        sig_len=last - first,
        base_time=time,
        base_date=date if time else None,
        fmt=[next(str(bits) for bits in (16, 24, 32) if min(spec.bits, 32) <= bits) for spec in specs],
        samps_per_frame=widths,
        adc_gain=[record.leads[n].gain for n in chosen],
        baseline=[None if baseline is None else round(baseline) for baseline in baselines],
        units=[spec.units or "NU" for spec in specs],
        adc_res=[spec.bits for spec in specs],
        sig_name=[spec.name for spec in specs],
        comments=[*record.comments, *filter(None, [loss_note(record, chosen)])],
    )


def positions(record: Record, leads: LeadChoice) -> list[int]:
    """The positions of `leads`, whatever their rates."""
    if leads is None:
        return list(range(len(record.leads)))
    if isinstance(leads, str) or not isinstance(leads, Iterable):
        return record._choose(leads)
    return [record._position(lead) for lead in leads] or record._choose([])


def read_frames(
    record: Record, chosen: Sequence[int], widths: Sequence[int], first: int, stop: int
) -> list[Values]:
    """Each lead's physical values over some frames, of which it has `widths` samples in each."""
    signals: dict[int, Values] = {}
    for width in set(widths):
        places = [place for place, own in enumerate(widths) if own == width]
        values = record.read(first * width, stop * width, leads=[chosen[place] for place in places])
        signals.update(zip(places, values.T, strict=True))
    return [signals[place] for place in range(len(chosen))]


def start_after(record: Record, seconds: float) -> tuple[datetime.date | None, datetime.time | None]:
    """The date and the time of day so long after the record's start, as far as they are known."""
    date, time = record.start_date, record.start_time
    if time is None:
        return date, None
    try:
        moment = datetime.datetime.combine(date or datetime.date.min, time) + datetime.timedelta(0, seconds)
    except OverflowError:
        return None, None
    return date and moment.date(), moment.time()


def loss(record: Record, chosen: Sequence[int]) -> str | None:
    """The loss that was asked for, if any of these leads is lossy."""
    lossy = any(record.leads[n].is_lossy for n in chosen)
    return options.describe(record._reader.bundle.coding) if lossy else None


def loss_note(record: Record, chosen: Sequence[int]) -> str | None:
    """The comment by which `pack` knows a lossy copy."""
    words = loss(record, chosen)
    return words and f"{options.LOSS_NOTE} ({words})"
