"""The spellings that tables use for numbers, missing values, units and the names of columns."""

from __future__ import annotations

import re

from ecgarc.sources.leads import millivolts

ABSENT = (b"-", b"--", b"?", b"nan", b"-nan", b"na", b"n/a", b"#n/a", b"null", b"none")
"""In lower case, and none longer than seven bytes."""
MINUS_SIGN = "−".encode()

DIGIT = re.compile(rb"\d")
NUMBER = re.compile(
    rb"(?:[-+]|%b)?(?:\d{1,40}(?:[.,]\d{0,60})?|[.,]\d{1,60})(?:[eE][-+]?\d{1,3})?" % MINUS_SIGN
)
CLOCK = re.compile(rb"[^:]{0,40}?(?<!\d)(\d{1,5}):(\d\d)(?::(\d\d))?([.,]\d{1,9})?(?![\d:]).{0,24}")
NUMBER_LIKE = re.compile(
    rb"\(?[-+]?(?:\d{1,3}(?:(?:[.,' ]|\xc2?\xa0|\xe2\x80\xaf)\d{3}){1,6}|\d{1,20})(?:[.,]\d{1,20})?"
    rb"(?:\)|-| ?(?:[mu]|\xc2?\xb5)?[Vs])?"
)
"""Also with brackets, a trailing minus, thousands separators or a unit."""
SPOILT = re.compile(rb"#[A-Z/0]+[!?]|[-+]?(?i:inf(?:inity)?)|\D{1,20} -?\d+[.,]\d+|(?:\xef\xbc[\x8b-\x99])+")
"""What stands in a number's place, and is no column's name: an error, a remark, or full-width digits."""

KEY = re.compile(rb"[A-Za-z][^=:]{0,60}[=:]")
"""The first cell of a line such as `Range=`, whose values may look like a row's."""

TIME_NAME = re.compile(
    r"time|zeit|temps|tiempo|tempo|tijd|elapsed|время|时间|時間|시간|^(?:t|ts|clock)$", re.I
)
DATE_NAME = re.compile(r"date|datum|fecha|day|month|year", re.I)
COUNT_NAME = re.compile(
    r"(?:samples?|frame|row)?[ _]?(?:#|n|no\.?|nr\.?|num|number|index|idx|n?seq|count|counter)?|unnamed: 0",
    re.I,
)
CHANNEL_NAME = re.compile(
    r"(?:ch|chan|channel|sig|signal|values?|data|voltage|amplitude|adc|a)?[ _]?\d*", re.I
)
KEY_NAME = re.compile(r"(?:lead|ch|chan|channel|sensor|variable)[ _]?(?:no|nr|num|number|idx|index)?", re.I)
"""The column of a long table that says which lead a row belongs to."""
PERSON_NAME = re.compile(
    r"(?<![a-z])(?:id|age|sex|gender|dob|nom|nombre|nome|naam)(?![a-z])|(?-i:[a-z]I[Dd]$)|^(?:sur|vor|nach)?name$"
    r"|[ _]name$|^file|^(?:patient|subject).{0,7}$|^record(?:ing)?s?$|diagnos|birth|geburt|naissance|nacimiento",
    re.I,
)
"""The columns of a table of patients or recordings, and the keys of personal details."""

UNIT_KEY = "units?|einheit|unité|unità|unidade?|eenheid|enhet|единица|单位|単位"

_SECONDS = (
    (1.0, r"s|secs?|seconds?|sek|sekunden|secondes|segundos"),
    (1e-3, r"ms|msecs?|millis|milliseconds?|millisekunden"),
    (1e-6, r"[uµμ]s|usecs?|micros|microseconds?"),
    (1e-9, r"ns|nanos|nanoseconds?"),
    (60.0, r"min|minutes"),
    (3600.0, r"hours"),
)
_NO_UNIT = re.compile(
    r"-?|adu|adc|raw|counts?|lsb|a\.?u\.?|samples?|sample interval|.*mm:ss.*|[\d.]+ sec", re.I
)
_OTHER_UNIT = re.compile(
    r"%|mmhg|cmh2o|k?pa|bpm|nu|m?g|k?hz|k?ohms?|[mu]?a|m?l|[cm]?m|db|(?:°|deg ?)[cf]?|celsius|\w{1,4}/[\w^²]{1,4}",
    re.I,
)
_VOLTS = {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}


def seconds(unit: str) -> float | None:
    return next((size for size, names in _SECONDS if re.fullmatch(names, unit, re.I)), None)


def as_unit(text: str) -> str | None:
    """The unit that `text` spells, empty if it says that there is none, and None if it is another word."""
    if size := millivolts(text):
        return text if text in ("µV", "μV") else _VOLTS[size]
    if _NO_UNIT.fullmatch(text):
        return ""
    return text if seconds(text) or _OTHER_UNIT.fullmatch(text) else None


def is_absent(cell: bytes) -> bool:
    return not cell or cell.lower() in ABSENT


def is_value(cell: bytes) -> bool:
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def to_float(number: bytes) -> float:
    return float(number.replace(b",", b".").replace(MINUS_SIGN, b"-"))
