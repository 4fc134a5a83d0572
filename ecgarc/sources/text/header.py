"""Reads the names of columns, their units and the rate from the lines above a table.

Those lines may hold a person's name and birth date, so nothing is taken from them but what is looked for.
"""

from __future__ import annotations

import json
import re
import unicodedata
from typing import NamedTuple

from ecgarc.sources.leads import millivolts
from ecgarc.sources.text import sniff, words
from ecgarc.sources.text.params import MOST_COLUMNS
from ecgarc.sources.text.sniff import Table

_MOST_LINES = 256
_MOST_CHARACTERS = 200
# The micro sign in GBK, Shift JIS, Korean and DOS code pages.
_LEGACY_MICRO = re.compile(rb"(?:\xa6\xcc|\x83\xca|\xa5\xec|\xe6)(?=V)")
_PLAIN_FORMS = str.maketrans("（）［］\u00a0", "()[] ")

_BETWEEN = r"""[\s"':=,;|]"""
_AMOUNT = r"(\d{1,9}(?:[.,]\d+)?(?:e[-+]?\d{1,2})?)(?![.,]?\d)\s*(k?)"
_RATE = re.compile(
    r"(?:(?<![a-z])(?:sampl(?:e|ing)[ _-]?(?:rate|freq\w*)|fs|srate)|messrate|abtast\w+|chantillonnage|muestreo"
    rf"|campionamento)(?: ?[(\[]hz[)\]]|_hz)?{_BETWEEN}+{_AMOUNT}",
    re.I,
)
# A watch writes the unit out, whatever the language of the key.
_HERTZ = re.compile(rf"^(?!.*(?:filt|pass|notch|mains))\D*{_AMOUNT}(?:hertz|hercios|герц|赫兹|ヘルツ)", re.I)
_ENTRY = re.compile(rf"""[#\s"']*([^\t"':=,;|]+){_BETWEEN}+([^\t"',;|]+){_BETWEEN}*""")
_LEAD_KEY = re.compile(
    r"lead|ableitung|d[ée]riva(?:tion|ci[óo]n|zione|ção)|afleiding|avledning|отведение", re.I
)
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
    fs: float | None
    is_guessed: bool
    """Whether a name is in an unknown code page."""


def read_header(table: Table, n_filled: int) -> Header:
    """`n_filled` counts the columns up to the last one that has values."""
    above = [
        (number, line)
        for number, line in enumerate(table.lines[: table.first])
        if line.strip(b" \t\r\n\"'-=`" + table.separator) and not re.match(rb"```|sep=|\s*[-=,;]+\s*$", line)
    ][-_MOST_LINES:]
    texts = [_decode(line).strip() for _, line in above]
    if found := _open_signals(texts, table.width):
        return found
    rows: list[list[str]] = []
    for _, line in reversed(above[-2:]):
        if (cells := _cells(line, table, n_filled)) is None:
            break
        rows.insert(0, cells)
        if not _are_units(cells):
            break
    names, units = (
        [*rows, [], []][:2] if len(rows) != 1 or not _are_units(rows[0], alone=True) else ([], *rows)
    )
    width = max(table.width, len(names))
    names, units = names + [""] * width, units + [""] * width
    labels = [_label(names[column], units[column]) for column in range(width)]
    notes = [text[:_MOST_CHARACTERS] for text in texts[: len(texts) - len(rows)]]
    entries = [found_entry.groups() for found_entry in map(_ENTRY.fullmatch, notes) if found_entry]
    for key, value in entries:
        if millivolts(value):
            labels = [
                x if x.unit or words.TIME_NAME.search(x.name) else _label(x.name, value) for x in labels
            ]
        elif n_filled == 1 and _LEAD_KEY.fullmatch(key.strip()) and not labels[0].name:
            labels[0] = labels[0]._replace(name=value.strip())
    is_guessed = any(not _is_utf8(line) for _, line in above[len(above) - len(rows) :]) and not all(
        label.name.isascii() for label in labels
    )
    return Header(labels, above[-1][0] if rows else None, _rate(notes), is_guessed)


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def _decode(data: bytes) -> str:
    text = data.decode() if _is_utf8(data) else _LEGACY_MICRO.sub(b"\xb5", data).decode("cp1252", "replace")
    return unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)


def _cells(line: bytes, table: Table, n_filled: int) -> list[str] | None:
    """The cells of a line that has one for each column."""
    line = re.sub(rb"^[#%] (?=\S)", b"", line)
    cells = sniff.split(line, table.separator)
    if table.separator == b" " and len(cells) != table.width:
        cells = re.split(rb"\s{2,}|\t|(?<=[)\]]) ", line.strip())
    while cells and not cells[-1]:
        cells.pop()
    texts = ["".join(filter(str.isprintable, _decode(cell)))[:_MOST_CHARACTERS] for cell in cells]
    if n_filled == 1:
        # Above a single column, a line of two parts is a key and its value.
        is_name = len(texts) == 1 and not re.search(r"[,;:=\t]", _decode(cells[0])) and not _rate(texts)
        return texts if is_name else None
    is_entry = len(texts) == 2 and (_rate([" ".join(texts)]) or re.fullmatch(r"name|.*birth", texts[0], re.I))
    return texts if n_filled <= len(texts) <= MOST_COLUMNS and not is_entry else None


def _are_units(cells: list[str], alone: bool = False) -> bool:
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
    if not unit and len(name) > 1 and words.seconds(name):
        return Label(name, name)
    known = words.as_unit(unit)
    return Label(name, unit if known is None else known)


def _rate(notes: list[str]) -> float | None:
    for note in notes:
        if found := _RATE.search(note) or _HERTZ.search(note):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
    return None


def _open_signals(texts: list[str], width: int) -> Header | None:
    """Its second line is JSON with an entry for each device."""
    for text in (text for text in texts if text.startswith("# {")):
        try:
            devices = list(json.loads(text[2:]).values())
            names = []
            for device in devices:
                sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
                names += [_sensor_name(str(name), str(sensors.get(name, "RAW"))) for name in device["column"]]
            fs = float(devices[0]["sampling rate"])
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            continue
        return Header([Label(name) for name in (names + [""] * width)[:width]], None, fs, False)
    return None


def _sensor_name(column: str, sensor: str) -> str:
    name = column if sensor.startswith(("RAW", "CUSTOM")) else f"{column} {sensor}"
    return "".join(filter(str.isprintable, name))[:_MOST_CHARACTERS]
