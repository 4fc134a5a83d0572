"""The text header of an EDF, EDF+ or BDF file. The patient field is never read."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import re
from decimal import Decimal
from fractions import Fraction
from typing import IO, NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources.leads import default_name

_BLOCK = 256
_WIDTHS = {b"0": 2, b"\xffBIOSEMI": 3}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "units": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_TRIPLE = re.compile(rb" ?(\d\d?)\D ?(\d\d?)\D ?(\d\d?)")
_START_DATE = re.compile(rb"Startdate (?:X|(\d\d)-(\w{3})-(\d{4}))\b")
_MONTHS = re.findall(rb"...", b"JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC")
_FIRST_YEAR = 1985


class Signal(NamedTuple):
    label: str
    units: str
    samples: int
    """In each data record."""
    digital: tuple[int, int] | None
    calibration: tuple[float, float] | None
    """The gain and baseline."""

    @property
    def is_text(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


class Header(NamedTuple):
    size: int
    width: int
    """Bytes in a sample."""
    stated_records: int | None
    duration: Decimal
    """Of a data record, in seconds."""
    discontinuous: bool
    date: datetime.date | None
    time: datetime.time | None
    signals: list[Signal]
    """Those that have any samples."""

    @property
    def record_bytes(self) -> int:
        return self.width * sum(signal.samples for signal in self.signals)

    @property
    def leads(self) -> list[Signal]:
        return [signal for signal in self.signals if not signal.is_text]

    @property
    def counts(self) -> list[int]:
        """Each lead's samples in a data record."""
        return [lead.samples for lead in self.leads]


def sample_width(start: bytes) -> int | None:
    """None if a file that starts so is neither EDF nor BDF."""
    return _WIDTHS.get(start[:8].strip(b" \0"))


def decode(text: bytes) -> str:
    """The header should be ASCII and annotations UTF-8, but Latin-1 is common in both."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def read(file: IO[bytes], file_size: int) -> Header:
    """Raises InputError with a clause that quotes nothing, since a shifted header could show a name."""
    head = file.read(_BLOCK)
    width, n_signals = sample_width(head), _integer(head[252:256])
    if width is None or n_signals is None or n_signals < 0:
        raise InputError("it has no EDF or BDF header")
    size = _BLOCK * (1 + n_signals)
    if file_size < size:
        raise InputError("it ends inside its header")
    columns = {name: [file.read(n) for _ in range(n_signals)] for name, n in _SIGNAL_FIELDS.items()}
    signals = [_signal({name: column[n] for name, column in columns.items()}) for n in range(n_signals)]
    duration, stated = _number(head[244:252]), _integer(head[236:244])
    if duration is None or not (duration == 0 or 1e-9 <= duration <= 1e9):
        raise InputError("the duration of its data records is unreadable or out of range")
    stated_size = _integer(head[184:192]) or 0
    return Header(
        stated_size if size < stated_size <= file_size else size,
        width,
        stated if stated is not None and stated >= 0 else None,
        abs(duration),
        head[192:197] in (b"EDF+D", b"BDF+D"),
        _date(head[88:168], head[168:176]),
        _time(head[176:184]),
        _named([signal for signal in signals if signal.samples]),
    )


def _named(signals: list[Signal]) -> list[Signal]:
    positions = itertools.accumulate((not signal.is_text for signal in signals), initial=0)
    return [
        signal._replace(label=signal.label or default_name(position))
        for signal, position in zip(signals, positions, strict=False)
    ]


def _signal(fields: dict[str, bytes]) -> Signal:
    samples = _integer(fields["samples"])
    if samples is None or samples < 0:
        raise InputError("a signal's number of samples is unreadable")
    low, high = _integer(fields["digital_min"]), _integer(fields["digital_max"])
    bottom, top = _number(fields["physical_min"]), _number(fields["physical_max"])
    digital = calibration = None
    if low is not None and high is not None and low != high:
        digital = (min(low, high), max(low, high))
        if bottom is not None and top is not None and bottom != top:
            # Fractions keep a gain such as 200 whole.
            gain = (high - low) / (Fraction(top) - Fraction(bottom))
            if 1e-80 < abs(gain) < 1e80:
                calibration = (float(gain), float(low - Fraction(bottom) * gain))
    return Signal(_text(fields["label"]), _text(fields["units"]), samples, digital, calibration)


def _text(field: bytes) -> str:
    return decode(field.partition(b"\0")[0]).strip()


def _number(field: bytes) -> Decimal | None:
    text = _text(field).replace(",", ".")
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def _integer(field: bytes) -> int | None:
    value = _number(field)
    return int(value) if value is not None and abs(value) < 2**32 and value == int(value) else None


def _date(recording: bytes, field: bytes) -> datetime.date | None:
    """EDF+ repeats the date with its century, or has an X there if the date is made up."""
    if plus := _START_DATE.match(recording):
        if not plus[1]:
            return None
        with contextlib.suppress(ValueError):
            return datetime.date(int(plus[3]), _MONTHS.index(plus[2].upper()) + 1, int(plus[1]))
    if match := _TRIPLE.match(field):
        day, month, year = map(int, match.groups())
        with contextlib.suppress(ValueError):
            return datetime.date(_FIRST_YEAR + (year - _FIRST_YEAR) % 100, month, day)
    return None


def _time(field: bytes) -> datetime.time | None:
    if match := _TRIPLE.match(field):
        with contextlib.suppress(ValueError):
            return datetime.time(int(match[1]), int(match[2]), int(match[3]))
    return None
