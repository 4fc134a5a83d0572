"""Draws an excerpt on ECG paper. Lengths are in millimetres, from the page's top left corner."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecgarc.archive import convert
from ecgarc.archive.record import Lead, Record
from ecgarc.errors import InputError
from ecgarc.model import Floats
from ecgarc.operations.excerpt import Excerpt, captions, legible, timestamp
from ecgarc.operations.pictures import INK, MM_PER_INCH, MUTED, round_up
from ecgarc.sources.annotations import Annotations
from ecgarc.sources.leads import millivolts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MM_PER_SECOND, MM_PER_MV = 25, 10
ROW_SECONDS = 10
MOST_MILLIVOLTS = 12
"""An ECG lead with a wider range is scaled to fit."""

_SQUARE = 5
_MARGIN, _HEAD, _AXIS, _GUTTER = 5, 14, 8, 10
_FITTED_HEIGHT, _ERROR_HEIGHT = 25, 10
_NARROWEST, _TALLEST = 150, 3000
_MOST_SETS, _LONGEST_TEXT = 4, 40
_MM_PER_CHARACTER = 1.6
_FINE, _BOLD, _ORIGINAL, _ERROR, _PEAK, _NOTE = (
    "#fbe3e0",
    "#f1b0aa",
    "#3d9bff",
    "#b3261e",
    "#0b8043",
    "#6a3fb5",
)
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}


class _Lane(NamedTuple):
    """One trace's place in a row."""

    label: str
    fs: float
    traces: list[tuple[Floats, str, float]]
    """The values, colour and line width of each, from back to front."""
    height: float
    scale: float
    """Millimetres for one of the values' units."""
    zero: float
    """How far below the lane's top the value 0 lies."""
    calibrated: bool = False
    marks: Annotations | None = None


def draw(
    figure: Figure, excerpt: Excerpt, original: Record | None = None, *, titled: bool = True
) -> list[str]:
    """Fill `figure`, and return the names of the leads in volts that were too tall for the true scale."""
    duration = excerpt.frames / excerpt.fs
    n_rows = max(1, math.ceil(duration / ROW_SECONDS - 1e-9))
    _check_height(excerpt, n_rows, 3 * _SQUARE * len(excerpt.positions))
    sets = excerpt.annotations()
    # Some databases have a set for each lead, named after it.
    by_lead = {lead.name.lower(): sets.pop(lead.name.lower(), None) for lead in excerpt.record.leads}
    bands = [band for name, marks in list(sets.items())[:_MOST_SETS] for band in _bands(name, marks)]
    sources: Sequence[Floats | None] = (
        replace(excerpt, record=original).read() if original else [None] * len(excerpt.positions)
    )
    lanes, too_tall, signals = [], [], list(zip(excerpt.leads, excerpt.read(), sources, strict=True))
    # One magnification for all leads lets their errors be compared by eye.
    worst = max(0 if source is None else _error(lead, source - values)[1] for lead, values, source in signals)
    for lead, values, source in signals:
        lanes.append(_signal_lane(lead, values, source)._replace(marks=by_lead[lead.name.lower()]))
        if _true_scale(lead) and not lanes[-1].calibrated:
            too_tall.append(lead.name)
        if source is not None and lead.is_lossy:
            lanes.append(_error_lane(lead, source - values, worst))
    height = _SQUARE * (1 + len(bands)) + sum(lane.height for lane in lanes)
    _check_height(excerpt, n_rows, height)
    width = _GUTTER + _SQUARE * math.ceil(min(duration, ROW_SECONDS) * MM_PER_SECOND / _SQUARE - 1e-9)
    top = _HEAD if titled else _HEAD - _SQUARE
    sheet = _Sheet(figure, max(width + 2 * _MARGIN, _NARROWEST), top + n_rows * (height + _AXIS))
    if titled:
        sheet.title(excerpt)
    peaks = excerpt.r_peaks()
    sheet.key(top - 3, compared=original is not None, has_peaks=bool(peaks.size))
    for row in range(n_rows):
        y, begin = top + row * (height + _AXIS), row * ROW_SECONDS
        sheet.grid(y, width, height)
        sheet.times(y + height + 3, excerpt.start + begin, min(duration - begin, ROW_SECONDS))
        for name, times, texts in bands:
            sheet.text(_MARGIN + 1, y + 2.5, legible(name)[:5], color=_NOTE, size=6.5)
            sheet.marks(y + 2.5, times - begin, texts)
            y += _SQUARE
        shown = _across(peaks[(begin <= peaks) & (peaks < begin + ROW_SECONDS)] - begin)
        sheet.axes.plot(shown, np.full(shown.size, y + 2.5), "v", color=_PEAK, markersize=3.5, gid="r-peaks")
        y += _SQUARE
        for lane in lanes:
            sheet.lane(y, lane, begin)
            y += lane.height
    return too_tall


def _check_height(excerpt: Excerpt, n_rows: int, row_height: float) -> None:
    most = int(_TALLEST // (row_height + _AXIS))
    if n_rows > most:
        shorter = f"a window of at most {most * ROW_SECONDS} s with --from and --to, or " * (most > 0)
        raise InputError(
            f"At {MM_PER_SECOND} mm/s, this much of {excerpt.record.name} needs over {_TALLEST / 1000:g} m of "
            f"paper. Choose {shorter}fewer --leads."
        )


def _bands(name: str, marks: Annotations) -> list[tuple[str, Floats, list[str]]]:
    """A line of labels, and above it one of notes, so that neither hides the other."""
    noted = [n for n, note in enumerate(marks.notes) if note]
    lines = [("", marks.seconds[noted], [marks.notes[n] for n in noted]), (name, marks.seconds, marks.labels)]
    return [line for line in lines if line[2]]


def _true_scale(lead: Lead) -> float:
    """Millimetres for one of an ECG lead's units. 0 for another signal, or if the unit is unknown."""
    return MM_PER_MV * (millivolts(lead.units or "") or 0) * lead.is_ecg


def _signal_lane(lead: Lead, values: Floats, source: Floats | None) -> _Lane:
    traces = [(values, INK, 0.7)] if source is None else [(source, _ORIGINAL, 1.3), (values, INK, 0.55)]
    finite = np.concatenate([trace[np.isfinite(trace)] for trace, _, _ in traces])
    name = legible(lead.name)[:_LONGEST_TEXT]
    if not finite.size:
        return _Lane(f"{name}: no samples here", lead.fs, [], 3 * _SQUARE, 1, 0, calibrated=True)
    low, high, scale = float(finite.min()), float(finite.max()), _true_scale(lead)
    if scale and (high - low) * scale <= MOST_MILLIVOLTS * MM_PER_MV:
        height = _SQUARE * max(4, math.ceil((high - low) * scale / _SQUARE + 1))
        return _Lane(name, lead.fs, traces, height, scale, (height + 2 + (high + low) * scale) / 2, True)
    scale = (_FITTED_HEIGHT - 7) / (high - low) if high > low else 0
    label = f"{name}: {low:.4g} to {high:.4g} {legible(lead.units or '')[:_LONGEST_TEXT]}".rstrip()
    zero = (_FITTED_HEIGHT + 3 + (high + low) * scale) / 2
    return _Lane(f"{label}, scaled to fit", lead.fs, traces, _FITTED_HEIGHT, scale, zero)


def _error(lead: Lead, difference: Floats) -> tuple[Floats, float, str]:
    """The errors, the largest of them, and their unit."""
    unit = millivolts(lead.units or "")
    errors = difference * unit * 1000 if unit else difference
    return errors, float(np.abs(errors).max(initial=0, where=np.isfinite(errors))), "µV" if unit else "units"


def _error_lane(lead: Lead, difference: Floats, worst: float) -> _Lane:
    errors, largest, name = _error(lead, difference)
    square = round_up(worst)
    label = f"error, up to {largest:.3g} {name} ({square:g} {name} a large square)" if largest else "no error"
    traces = [(errors, _ERROR, 0.4)]
    return _Lane(label, lead.fs, traces, _ERROR_HEIGHT + _SQUARE, _SQUARE / square, _ERROR_HEIGHT)


def _across(seconds: Any) -> Any:
    """From a time in the row to the page."""
    return _MARGIN + _GUTTER + MM_PER_SECOND * seconds


class _Sheet:
    def __init__(self, figure: Figure, width: float, height: float) -> None:
        # The excess keeps rounding from costing the picture a pixel.
        figure.set_size_inches(width / MM_PER_INCH + 1e-9, height / MM_PER_INCH + 1e-9)
        self.axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        self.axes.set_axis_off()
        self._width = width

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        self.axes.text(x, y, text, verticalalignment="center", zorder=4, **style)

    def title(self, excerpt: Excerpt) -> None:
        record = excerpt.record
        loss = convert.loss(record, excerpt.positions)
        state = f"LOSSY: {legible(loss)}" if loss else "lossless"
        name = legible(record.name)
        name = name if len(name) <= _LONGEST_TEXT else f"…{name[-_LONGEST_TEXT:]}"
        window = f"{timestamp(excerpt.start)} to {timestamp(excerpt.end)}"
        self.text(_MARGIN, 5, f"{name}   {window}", size=10, weight="bold")
        self.text(self._width - _MARGIN, 5, state, ha="right", color=_ERROR if loss else MUTED)

    def key(self, y: float, *, compared: bool, has_peaks: bool) -> None:
        self.text(
            self._width - _MARGIN, y, f"{MM_PER_SECOND} mm/s, {MM_PER_MV} mm/mV", ha="right", color=MUTED
        )
        entries = [("▼ R-peak", _PEAK)] * has_peaks + [
            ("— archived", INK),
            ("— original", _ORIGINAL),
        ] * compared
        for n, (text, colour) in enumerate(entries):
            self.text(_MARGIN + 22 * n, y, text, color=colour)

    def grid(self, y: float, width: float, height: float) -> None:
        for step, colour, weight in ((1, _FINE, 0.45), (_SQUARE, _BOLD, 0.5)):
            style: dict[str, Any] = {"colors": colour, "linewidths": weight, "zorder": 0}
            self.axes.vlines(_MARGIN + np.arange(0, width + 0.5, step), y, y + height, **style)
            self.axes.hlines(y + np.arange(0, height + 0.5, step), _MARGIN, _MARGIN + width, **style)

    def times(self, y: float, start: float, duration: float) -> None:
        for second in range(math.ceil(start - 1e-6), math.floor(start + duration + 1e-6) + 1):
            x = _across(second - start)
            self.axes.plot([x, x], [y - 3, y - 2], color=MUTED, linewidth=0.5)
            self.text(x, y, timestamp(second), ha="center", color=MUTED, size=7)

    def marks(self, y: float, times: Floats, texts: Sequence[str]) -> None:
        """Each annotation in the row gets a tick, and its text where the one before leaves room."""
        shown = np.flatnonzero((times >= 0) & (times < ROW_SECONDS))
        places = _across(times[shown])
        self.axes.vlines(places, y + 1.6, y + 2.5, colors=_NOTE, linewidths=0.5)
        free = 0.0
        for n, x in zip(shown.tolist(), places.tolist(), strict=True):
            text = legible(texts[n])[:_LONGEST_TEXT]
            left = min(x - _MM_PER_CHARACTER / 2, self._width - _MM_PER_CHARACTER * len(text))
            if left >= free:
                self.text(left, y, text, color=_NOTE, size=7)
                free = left + _MM_PER_CHARACTER * len(text)

    def lane(self, y: float, lane: _Lane, begin: float) -> None:
        style = {"weight": "bold"} if lane.calibrated else {"size": 7}
        self.text(_MARGIN + 1, y + 2.5, lane.label, bbox=_BACKING, **style)
        if lane.marks:
            self.marks(y + 2.5, lane.marks.seconds - begin, captions(lane.marks))
        if lane.calibrated and lane.traces:
            foot = y + _SQUARE * math.ceil(lane.height / 2 / _SQUARE + 1)
            heights = foot - MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
            self.axes.plot(_MARGIN + np.array([1, 2, 2, 7, 7, 8]), heights, color=INK, linewidth=0.7)
        for values, colour, weight in lane.traces:
            first, stop = (math.ceil(edge * lane.fs - 1e-6) for edge in (begin, begin + ROW_SECONDS))
            part = values[first:stop]
            x = _across((first + np.arange(part.size)) / lane.fs - begin)
            self.axes.plot(x, y + lane.zero - lane.scale * part, color=colour, linewidth=weight, gid="trace")
