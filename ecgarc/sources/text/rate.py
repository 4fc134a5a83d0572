"""Settles a table's rate and gaps from its header, its stamps and the user's flag."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from ecgarc.container.rules import MAX_RATE, MIN_RATE
from ecgarc.errors import InputError
from ecgarc.sources.contract import SAME_RATE, AmbiguousError
from ecgarc.sources.text.params import CLOCKS
from ecgarc.sources.text.roles import USUAL_RATES, Field, Sketch

if TYPE_CHECKING:
    from ecgarc.sources.text.timing import Axis

NO_RATE = "it has no time column and states no sampling rate; give the rate with --fs"
_UNITS = {"seconds": 1, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_UNIX_TIMES = (9e8, 5e9)
# A device's clock may be this far from its nominal rate and still show where the gaps are.
_SAME_CLOCK = 0.02
_MOST_GAP_ROWS = 1 << 27
_MOST_NAMED_RATES = 4
_CLOCK_CHANGES = {1: "an hour, as when summer time ends", 12: "12 hours, as one with no AM or PM does"}


class Rate(NamedTuple):
    fs: float
    gaps: list[tuple[int, int]]
    remarks: list[str]
    """Clauses for warnings."""


class _Reading(NamedTuple):
    fs: float
    axis: Axis
    unit: float

    def allows(self, fs: float) -> bool:
        low, high = self.axis.periods or (0, 0)
        return math.isclose(fs, self.fs, rel_tol=SAME_RATE) or low <= 1 / fs / self.unit <= high

    @property
    def is_vague(self) -> bool:
        low, high = self.axis.periods or (1, 1)
        return high > (1 + _SAME_CLOCK) * low


def settle(table: Sketch, axes: dict[int, Axis], n_rows: int, given: float | None) -> Rate:
    rates, remarks = table.header.rates, []
    stated = rates[0] if len(rates) == 1 else None
    # A clock is the last choice: it is often the phone's, and coarser than the sensor's own count.
    order = sorted(
        axes, key=lambda n: (not table.fields[n].seconds, table.fields[n].style.notation in CLOCKS)
    )
    times = [(table.fields[n], axes[n]) for n in order if not table.fields[n].is_count]
    reading = next(filter(None, (_read(field, axis, stated or given) for field, axis in times)), None)
    if reading and len(rates) > 1 and len(shown := list(filter(reading.allows, rates))) == 1:
        stated = shown[0]
    if stated is not None and not MIN_RATE <= stated <= MAX_RATE:
        raise InputError("the sampling rate that it states is out of range")
    if stated:
        fs = stated
        if reading and not reading.allows(stated) and not math.isclose(reading.fs, fs, rel_tol=_SAME_CLOCK):
            remarks.append(f"it states {fs:g} Hz, which is used, but its times show {reading.fs:g} Hz")
    elif reading:
        fs = given if given and reading.is_vague and reading.allows(given) else reading.fs
        if reading.axis.periods is None:
            remarks.append(f"its times drift, so their mean rate of {fs:g} Hz is used")
        elif reading.is_vague and fs != given:
            remarks.append(f"its times are too few to fix the rate, so {fs:g} Hz is used; --fs gives another")
    elif given:
        fs = given
    elif rates:
        raise AmbiguousError(f"{_several(rates)}; give the right one with --fs")
    else:
        raise AmbiguousError(_why_no_rate(times))
    if len(rates) > 1 and not any(math.isclose(fs, each, rel_tol=_SAME_CLOCK) for each in rates):
        remarks.append(f"{_several(rates)}, but {fs:g} Hz is used")
    if times and not any(axis.is_even for _, axis in times) and n_rows > 1:
        remarks.append(f"{_uneven(times[0][1])}, so its rows are taken as consecutive samples at {fs:g} Hz")
    counts = (axes[n] for n in order if axes[n].is_even and axes[n].period() == 1)
    axis = reading.axis if reading else next(counts, None)
    gaps = axis.gaps(float(axis.period())) if axis else []
    if sum(length for _, length in gaps) > max(_MOST_GAP_ROWS, 20 * n_rows):
        jump = f"its times jump too far for a gap at row {max(gaps, key=lambda gap: gap[1])[0] + 1}"
        if not (stated or given):
            raise AmbiguousError(f"{jump}; give --fs to take its rows as consecutive samples")
        return Rate(fs, [], [*remarks, f"{jump}, so its rows are taken as consecutive samples"])
    if axis and axis.hour_gaps:
        remarks.append(
            f"its clock skips exactly an hour at row {axis.hour_gaps[0] + 1}, which is read as missing samples "
            "but may be the start of summer time"
        )
    return Rate(fs, gaps, remarks)


def _read(field: Field, axis: Axis, expected: float | None) -> _Reading | None:
    """The rate that a column of times shows, if it is even and its unit is beyond doubt."""
    if not axis.is_even or not (period := axis.period()):
        return None
    for unit in [field.seconds] if field.seconds else _UNITS.values():
        fs = float(1 / (period * Fraction(str(unit))))
        is_unix = _UNIX_TIMES[0] < field.values[0] * unit < _UNIX_TIMES[1]
        is_usual = USUAL_RATES[0] <= fs <= USUAL_RATES[1] and (unit == 1 or is_unix)
        is_expected = expected and math.isclose(fs, expected, rel_tol=_SAME_CLOCK)
        if (field.seconds or is_usual or is_expected) and MIN_RATE <= fs <= MAX_RATE:
            return _Reading(fs, axis, unit)
    return None


def _several(rates: tuple[float, ...]) -> str:
    named = " or ".join(f"{rate:g}" for rate in rates[:_MOST_NAMED_RATES])
    return f"its title lines could mean a rate of {named} Hz"


def _uneven(axis: Axis) -> str:
    if axis.fault_row and axis.hours_back in _CLOCK_CHANGES:
        return f"at row {axis.fault_row + 1} its clock goes back {_CLOCK_CHANGES[axis.hours_back]}"
    return "its times are uneven" + (f" at row {axis.fault_row + 1}" if axis.fault_row else "")


def _why_no_rate(times: list[tuple[Field, Axis]]) -> str:
    for _, axis in times:
        if axis.is_even and (period := axis.period()):
            rates = {name: 1 / (float(period) * unit) for name, unit in _UNITS.items()}
            likely = [
                f" (in {name} it would show {fs:g} Hz)"
                for name, fs in rates.items()
                if USUAL_RATES[0] <= fs < USUAL_RATES[1]
            ]
            return f"its time column has no unit{''.join(likely)}; give the rate with --fs"
    if times:
        return f"{_uneven(times[0][1])}; give --fs to take its rows as consecutive samples"
    return NO_RATE
