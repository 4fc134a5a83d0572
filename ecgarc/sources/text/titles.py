"""Finds the sampling rates that the lines above a table may state."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ecgarc.sources.text import words

BETWEEN = r"""[\s"':=,;|]"""
"""What may stand between a key and its value."""

_GROUPED = r"[1-9]\d?(?:[ '’\u2009\u202f]\d{3}(?:[.,]\d+)?|,\d{3}\.\d+|\.\d{3},\d+)"
_AMOUNT = rf"(?:({_GROUPED})|(\d{{1,9}}(?:[.,]\d+)?(?:e[-+]?\d{{1,2}})?))(?![.,]?\d)\s*(k?)"
_RATE = re.compile(
    r"(?:(?<![a-z])(?:sampl(?:e|ing)[ _-]?(?:rate|freq\w*)|fs|srate)|messrate|abtast\w+|chantillonnage|muestreo"
    rf"|campionamento)(?: ?[(\[]hz[)\]]|_hz)?{BETWEEN}+{_AMOUNT}",
    re.I,
)
# A watch writes the unit out, whatever the language of the key.
_HERTZ = re.compile(rf"^(?!.*(?:filt|pass|notch|mains))\D*{_AMOUNT}(?:hertz|hercios|герц|赫兹|ヘルツ)", re.I)
# 1.000 may be a thousand, but nothing here is sampled at 360,000 Hz. A sound card's rates are the highest.
_MAYBE_THOUSANDS = re.compile(r"(?:[1-9]|1\d)[.,]\d{3}|20[.,]000|22[.,]050|44[.,]100|48[.,]000")
_ONE_A_COLUMN = re.compile(r"(\d{3,}),\1")


def rates(lines: Iterable[str]) -> tuple[float, ...]:
    """Every reading of every rate, each once."""
    matches = (found for line in lines for found in [*_RATE.finditer(line)] or _HERTZ.finditer(line))
    return tuple(dict.fromkeys(rate for found in matches for rate in _readings(*found.groups()) if rate))


def of_interval(amount: str, unit: str) -> tuple[float, ...]:
    """The rate of an interval that is written with six digits or so."""
    seconds = float(amount.replace(",", ".")) * (words.seconds(unit) or 0)
    return (float(f"{1 / seconds:.5g}"),) if seconds else ()


def _readings(grouped: str | None, plain: str, kilo: str) -> list[float]:
    if grouped:
        plain = re.sub(r"\D", "", grouped, count=1)
    elif repeated := _ONE_A_COLUMN.fullmatch(plain):
        plain = repeated[1]
    rate = float(plain.replace(",", "."))
    if kilo:
        return [rate * 1000]
    return [rate, round(rate * 1000)] if _MAYBE_THOUSANDS.fullmatch(plain) else [rate]
