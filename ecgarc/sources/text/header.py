"""Reads the names of columns, their units and the rate from the lines above a table.

Those lines may hold a person's name and birth date, so nothing is taken from them but what is looked for.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from typing import NamedTuple

from ecgarc.sources.leads import LEAD_NAME, millivolts
from ecgarc.sources.text import exports, sniff, titles, words
from ecgarc.sources.text.params import MOST_COLUMNS
from ecgarc.sources.text.sniff import Table

_MOST_LINES = 256
_MOST_CHARACTERS = 200
# The micro sign in GBK, Shift JIS, Korean and DOS code pages.
_LEGACY_MICRO = re.compile(rb"(?:\xa6\xcc|\x83\xca|\xa5\xec|\xe6)(?=V)")
_BREAK = re.compile(rb" ?[\r\n]+ ?")
_RULES = b" \t\r\n\"'-=,;|"
_PLAIN_FORMS = str.maketrans("（）［］\u00a0", "()[] ")

_ENTRY = re.compile(rf"""[#\s"']*([^\t"':=,;|]+){titles.BETWEEN}+([^\t"',;|]+)""")
_LEAD_KEY = re.compile(
    r"lead|ableitung|d[ée]riva(?:tion|ci[óo]n|zione|ção)|afleiding|avledning|отведение", re.I
)
_PERSONAL_KEY = re.compile(r"name|.*birth|geburtsdatum", re.I)
_FULL_NAME = re.compile(r"[^\W\d_]+[,.]?(?: [^\W\d_]+\.?)+")
_WITH_UNIT = re.compile(
    r"(.*?)\s*[(\[]\s*([^(\[]*?)\s*[)\]]|(.+?)(?:[_/ ]| in )([muµμn] ?[vs]|s|sec|seconds)", re.I
)


class Label(NamedTuple):
    name: str = ""
    unit: str = ""


class Header(NamedTuple):
    labels: list[Label]
    """One for each column."""
    line: int | None
    """The last line of the names and units, if the table has any."""
    rates: tuple[float, ...]
    """Several if the lines disagree, or if a number can be read in two ways."""
    lead: Label
    """A name and a unit that are stated apart from the columns, as a watch does."""
    is_guessed: bool
    """Whether a name is in an unknown code page."""


def read_header(table: Table, n_filled: int) -> Header:
    """`n_filled` counts the columns up to the last one that has values."""
    top = [_decode(line).strip() for line in table.lines[: table.first][-_MOST_LINES:]]
    if export := exports.read(top, table.width):
        columns = (export.columns + [("", "")] * table.width)[: table.width]
        labels = [Label(_printable(name), _unit(_printable(unit))) for name, unit in columns]
        return Header(labels, None, export.rates, Label(), False)
    above = [
        (number, line)
        for number, line in enumerate(table.lines[: table.first])
        if line.strip(_RULES) and not line.startswith((b"```", b"sep="))
    ][-_MOST_LINES:]
    texts = [_decode(line).strip() for _, line in above]
    names, units = _names_and_units(table, above[-2:], n_filled)
    n_notes = len(above) - bool(names) - bool(units)
    cells = itertools.zip_longest(names, units[: len(names) or None], [""] * table.width, fillvalue="")
    labels = [_label(name, unit) for name, unit, _ in cells]
    notes = [re.sub(r"\s\s+", "\t", text)[:_MOST_CHARACTERS] for text in texts[:n_notes]]
    lead = unit = ""
    for entry in filter(None, map(_ENTRY.match, notes)):
        key, value = entry[1].strip(), entry[2].strip()
        if millivolts(value):
            unit = words.as_unit(value) or ""
        elif _LEAD_KEY.fullmatch(key):
            lead = _printable(value)
    is_guessed = not all(_is_utf8(line) for _, line in above[n_notes:]) and not all(
        label.name.isascii() for label in labels
    )
    line = above[-1][0] if names or units else None
    return Header(
        labels, line, titles.rates(notes) or _rate_of_interval(units), Label(lead, unit), is_guessed
    )


def _names_and_units(
    table: Table, last: list[tuple[int, bytes]], n_filled: int
) -> tuple[list[str], list[str]]:
    """From the last two lines above the table. Either list may be empty."""
    upper, lower = [[], [], *(_cells(line, table, n_filled) for _, line in last)][-2:]
    if lower and _are_units(lower, alone=not upper):
        return upper, lower
    # Only its distance tells a title from the name of a single column.
    if len(lower) == 1 and last[-1][0] + 1 < table.first:
        label = _label(lower[0], "")
        return (lower if label.unit or LEAD_NAME.fullmatch(label.name) else []), []
    return lower, []


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def _decode(data: bytes) -> str:
    text = data.decode() if _is_utf8(data) else _LEGACY_MICRO.sub(b"\xb5", data).decode("cp1252", "replace")
    return unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:_MOST_CHARACTERS]


def _cells(line: bytes, table: Table, n_filled: int) -> list[str]:
    """The cells of a line that has one for each column, and otherwise none."""
    line = re.sub(rb"^[#%] (?=\S)", b"", line)
    line = _BREAK.sub(b" ", line.rstrip(b"\r\n"))
    cells = sniff.split(line, table.separator)
    if table.separator == b" " and len(cells) != table.width:
        cells = re.split(rb"\s{2,}|\t|(?<=[)\]]) ", line.strip())
    while cells and not cells[-1]:
        cells.pop()
    texts = [_printable(re.sub(r"^'(.*)'$", r"\1", _decode(cell))) for cell in cells]
    if n_filled == 1:
        # Above a single column, a line of two parts is a key and its value.
        is_entry = len(texts) > 1 or bool(re.search(rb"[,;:=\t]", line.strip(_RULES)) or titles.rates(texts))
    else:
        is_entry = len(texts) > 1 and _is_entry(texts[0], texts[1], is_alone=len(texts) == 2)
    return texts if n_filled <= len(texts) <= MOST_COLUMNS and not is_entry else []


def _is_entry(key: str, value: str, is_alone: bool) -> bool:
    """Whether the first two cells of a line are a key and its value, and not the names of two columns."""
    if re.fullmatch(words.UNIT_KEY, key, re.I) and millivolts(value):
        return True
    if words.KEY.fullmatch(key.encode()) and words.NUMBER_LIKE.fullmatch(value.encode()):
        return True
    is_personal = _PERSONAL_KEY.fullmatch(key) or (
        words.PERSON_NAME.search(key) and _FULL_NAME.fullmatch(value)
    )
    return is_alone and bool(is_personal or titles.rates([f"{key} {value}"]))


def _are_units(cells: list[str], alone: bool) -> bool:
    """With no names above them, only voltages tell units from names."""
    units = [words.as_unit(cell.strip("()[] ")) for cell in cells]
    if any(unit and millivolts(unit) and unit != "V" for unit in units):
        return not alone or None not in units
    bracketed = all(cell[:1] in "([" for cell in cells)
    return not alone and (bracketed or None not in units)


def _label(name: str, unit: str) -> Label:
    unit = unit.strip("()[] ")
    if found := _WITH_UNIT.fullmatch(name):
        stem, own = (part for part in found.groups() if part is not None)
        if (known := words.as_unit(own.replace(" ", "")) or words.as_unit(own)) is not None:
            return Label(stem, known or words.as_unit(unit) or "")
        # After the name of a lead, an unknown word is a remark such as "filtered".
        if re.fullmatch(r"\S{1,12}", own) and not any(map(LEAD_NAME.fullmatch, (stem, own))):
            return Label(stem, own)
    if not unit and len(name) > 1 and (words.seconds(name) or millivolts(name)):
        return Label(name, words.as_unit(name) or "")
    return Label(name, _unit(unit))


def _unit(text: str) -> str:
    known = words.as_unit(text)
    return text if known is None else known


def _rate_of_interval(units: list[str]) -> tuple[float, ...]:
    """rdsamp gives the period, to six digits, as the unit of its sample numbers."""
    found = re.fullmatch(r"\(?(\d{1,3}\.\d{1,12}) sec\)?", units[0]) if units else None
    return titles.of_interval(found[1], "s") if found else ()
