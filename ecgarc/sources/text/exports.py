"""Reads the headers of programs that describe their columns in a way of their own."""

from __future__ import annotations

import json
import re
from typing import NamedTuple

from ecgarc.sources.text import titles, words

_INTERVAL = r"(\d{1,9}(?:[.,]\d{1,20})?(?:[eE]-\d{1,2})?) ?(\w+)"
_BIOPAC = re.compile(rf"^{_INTERVAL}/sample\n(\d{{1,3}}) channels?\n", re.M)


class Export(NamedTuple):
    columns: list[tuple[str, str]]
    """The name and the unit of each, from the first on."""
    rates: tuple[float, ...]


def read(lines: list[str], width: int) -> Export | None:
    """`lines` are those above the table, with the empty ones."""
    return _open_signals(lines) or _biopac(lines, width) or _lab_chart(lines, width)


def _open_signals(lines: list[str]) -> Export | None:
    """Its second line is JSON with an entry for each device."""
    for line in (line for line in lines if line.startswith("# {")):
        try:
            devices = list(json.loads(line[2:]).values())
            names = []
            for device in devices:
                sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
                names += [_sensor_name(str(name), str(sensors.get(name, "RAW"))) for name in device["column"]]
            fs = float(devices[0]["sampling rate"])
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            continue
        return Export([(name, "") for name in names], (fs,))
    return None


def _sensor_name(column: str, sensor: str) -> str:
    return column if sensor.startswith(("RAW", "CUSTOM")) else f"{column} {sensor}"


def _biopac(lines: list[str], width: int) -> Export | None:
    """The interval, the number of channels, two lines for each one's name and unit, and the columns' heads."""
    text = "\n".join(lines)
    if not (found := _BIOPAC.search(text)):
        return None
    rest, count = text[found.end() :].split("\n"), int(found[3])
    if len(rest) <= 2 * count or width < count:
        return None
    columns = list(zip(rest[: 2 * count : 2], rest[1 : 2 * count : 2], strict=True))
    first_head = re.split(r"[\s,;]", rest[2 * count])[0]
    times = [] if first_head.startswith("CH") else [("time", first_head if words.seconds(first_head) else "")]
    return Export(times + columns, titles.of_interval(found[1], found[2]))


def _lab_chart(lines: list[str], width: int) -> Export | None:
    """Lines of `Key=` and a value for each channel. `Range=` is the amplifier's, and gives no unit of the values."""
    entries = {key: values.split("\t") for key, _, values in (line.partition("=\t") for line in lines)}
    names, interval = entries.get("ChannelTitle"), re.fullmatch(_INTERVAL, entries.get("Interval", [""])[0])
    if not names or not interval or len(names) > width:
        return None
    units = [unit.strip("*") for unit in entries.get("UnitName", [])] + [""] * len(names)
    n_before = width - len(names)
    before = [("time", "")] + [("date", "")] * (n_before - 1) if n_before else []
    return Export(before + list(zip(names, units, strict=False)), titles.of_interval(*interval.groups()))
