"""Chooses the signal among a MAT-file's variables, and finds its rate, names and units beside it."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from typing import IO, NamedTuple

from ecgarc.errors import InputError
from ecgarc.sources.arrays import records as arrays
from ecgarc.sources.arrays.layouts import MOST_LEADS
from ecgarc.sources.arrays.looks import could_be_signal, look
from ecgarc.sources.arrays.matrix import SHAPES, Matrix, orient
from ecgarc.sources.arrays.records import Label
from ecgarc.sources.contract import AmbiguousError, Found, Hints
from ecgarc.sources.folder import Folder
from ecgarc.sources.leads import is_ecg, millivolts
from ecgarc.sources.matlab import info, variables
from ecgarc.sources.matlab.deflated import DeflatedView
from ecgarc.sources.matlab.variables import Array, Variable

# Names are matched in lower case, without underscores.
_RATE = re.compile(r"(ecg|ekg)?(fs|sfreq|srate|samp(le|ling)?(rate|freq(uency)?))(hz|ecg|ekg)?")
_NAMES = re.compile(r"labels?|leads|channels|(lead|chan(nel)?|ch|sig(nal)?)(names?|labels?)")
_UNITS = re.compile(r"units?")
_GAIN = re.compile(r"(adc)?gains?|scal(e|ing)(factors?)?|lsb")
_BASELINE = re.compile(r"base(lines?)?|adc(zeros?|offsets?)")
_SIGNAL = re.compile(r"val|.*(ecg|ekg).*")
_TIME = re.compile(r"t|tm|ts|times?|timestamps?")
_SECONDS = {"s": 1, "ms": 1e3}


class _Candidate(NamedTuple):
    path: tuple[str, ...]
    matrix: Matrix

    @property
    def is_named(self) -> bool:
        """Whether the file calls it an ECG."""
        return any(_SIGNAL.fullmatch(_key(part)) for part in self.path)


def describe(folder: Folder, names: Sequence[str], hints: Hints) -> Found:
    name, *others = sorted(names, key=lambda each: not each.lower().endswith(".mat"))
    with folder.open(name) as file:
        listed = variables.read(file, folder.entries[name].size)
        val = next((each.value for each in listed if each.path == ("val",)), None)
        if others and isinstance(val, Array) and (stated := info.read(folder, others[0])):
            found = _with_info(name, file, val, stated, hints)
        else:
            found = _alone(name, file, listed, hints)
    files = tuple(range(len(names)))
    records = [record._replace(files=files) for record in found.records]
    return dataclasses.replace(found, names=[name, *others], records=records)


def _with_info(name: str, file: IO[bytes], val: Array, stated: info.Info, hints: Hints) -> Found:
    if len(val.shape) != 2 or val.shape[0] != len(stated.labels):
        raise InputError(
            "its .info file doesn't describe each row of val, with tabs between its name, gain and base"
        )
    if not val.size or val.shape[0] > MOST_LEADS:
        raise InputError(f"val is empty or has more than {MOST_LEADS} rows")
    matrix = _matrix(val, (val.shape[1], val.shape[0], True))._replace(marked=val.type.kind != "f")
    found = arrays.describe("matlab", name, file, [matrix], stated.labels, hints, fs=stated.fs, declared=True)
    record = found.records[0]._replace(start_date=stated.start_date, start_time=stated.start_time)
    return dataclasses.replace(found, records=[record])


def _alone(name: str, file: IO[bytes], listed: list[Variable], hints: Hints) -> Found:
    candidates = _candidates(file, listed)
    if not candidates:
        return Found(
            [name], why_no_record=f"it holds no signal outside cell and struct arrays that is {SHAPES}"
        )
    named = [each for each in candidates if each.is_named]
    main = max(named or candidates, key=lambda each: each.matrix.frames)
    chosen = [each for each in named or candidates if each.matrix.frames == main.matrix.frames]
    if sum(each.matrix.n_leads for each in chosen) > MOST_LEADS:
        chosen = [main]
    others = [each.path for each in candidates if each not in chosen and _is_smooth(file, each)]
    listed = _without_other_signals(listed, chosen, others)
    labels = [label for each in chosen for label in _labels(each, listed, alone=len(chosen) == 1)]
    warnings = []
    if (hints.units or any(label.units for label in labels)) and _are_counts(file, listed, chosen):
        # Writers disagree on whether a gain multiplies or divides. What was no voltage must not pass for an ECG.
        labels = [x._replace(units="adu" if x.units and not millivolts(x.units) else "") for x in labels]
        unit = "the unit of --units" if hints.units else "no unit"
        warnings.append(
            f"{name} has a gain or a baseline that isn't applied, so its integers are read with {unit}."
        )
    fs, matrices = _rate(listed, chosen, hints), [each.matrix for each in chosen]
    found = arrays.describe("matlab", name, file, matrices, labels, hints, fs=fs, declared=bool(named))
    if left := [repr(".".join(path)) for path in others]:
        more = ", ..." * (len(left) > 5)
        warnings.append(
            f"{name} has more signals, which aren't leads of its record: {', '.join(left[:5])}{more}."
        )
    return dataclasses.replace(found, warnings=warnings) if found.records else found


def _are_counts(file: IO[bytes], listed: list[Variable], chosen: list[_Candidate]) -> bool:
    """Whether a calibration stands beside whole numbers. Fractions have been through it already."""
    return any(
        any(
            not isinstance(value, list) and value != neutral
            for pattern, neutral in ((_GAIN, 1), (_BASELINE, 0))
            for value in _nearest(listed, pattern, each.path)
        )
        and all(seen.whole for seen in look(file, each.matrix))
        for each in chosen
    )


def _without_other_signals(
    listed: list[Variable], chosen: list[_Candidate], others: list[tuple[str, ...]]
) -> list[Variable]:
    """What a struct says is about its own signal, if it holds one or is named after one."""
    foreign = _structs(others) | {x for x in _structs(each.path for each in listed) if not is_ecg(x[-1], "")}
    foreign -= _structs(each.path for each in chosen)
    return [each for each in listed if foreign.isdisjoint(_structs([each.path]))]


def _structs(paths: Iterable[tuple[str, ...]]) -> set[tuple[str, ...]]:
    return {path[:depth] for path in paths for depth in range(1, len(path))}


def _is_smooth(file: IO[bytes], candidate: _Candidate) -> bool:
    return any(each.smooth for each in look(file, candidate.matrix))


def _candidates(file: IO[bytes], listed: list[Variable]) -> list[_Candidate]:
    found = []
    for path, value in listed:
        if isinstance(value, Array) and not _TIME.fullmatch(_key(path[-1])):
            form = orient(value.shape, column_major=True)
            if form and could_be_signal(look(file, matrix := _matrix(value, form))):
                found.append(_Candidate(path, matrix))
    return found


def _matrix(array: Array, form: tuple[int, int, bool]) -> Matrix:
    if array.stream:
        return Matrix(array.type, *form, *array.stream, DeflatedView, array.offset)
    return Matrix(array.type, *form, array.offset, array.size)


def _key(name: str) -> str:
    return name.lower().replace("_", "")


def _nearest(
    listed: list[Variable], pattern: re.Pattern[str], path: tuple[str, ...]
) -> list[Array | float | list[str]]:
    """The values whose names match, from the innermost struct around `path` that has any."""
    matches = [each for each in listed if pattern.fullmatch(_key(each.path[-1]))]
    for depth in reversed(range(len(path))):
        inside = [each for each in matches if each.path[:depth] == path[:depth]]
        if inside:
            return [each.value for each in inside if len(each.path) == min(len(x.path) for x in inside)]
    return []


def _rate(listed: list[Variable], chosen: list[_Candidate], hints: Hints) -> float | None:
    rates = {rate for each in chosen for rate in _stated_rates(listed, each.path)}
    if len(rates) > 1 and hints.fs is None:
        raise AmbiguousError("it states several sampling rates, so give the right one with --fs")
    return rates.pop() if len(rates) == 1 else None


def _stated_rates(listed: list[Variable], path: tuple[str, ...]) -> set[float]:
    rates = {value for value in _nearest(listed, _RATE, path) if isinstance(value, float)}
    # BIOPAC states the interval between samples instead.
    beside = {each.path[-1]: each.value for each in listed if each.path[:-1] == path[:-1]}
    interval, unit = beside.get("isi"), beside.get("isi_units")
    if interval and isinstance(interval, float) and isinstance(unit, list) and "".join(unit) in _SECONDS:
        rates.add(_SECONDS["".join(unit)] / interval)
    return {rate for rate in rates if 0 < rate < math.inf}


def _labels(candidate: _Candidate, listed: list[Variable], alone: bool) -> list[Label]:
    """Lists of names and units are believed only where there is one matrix that they can refer to."""
    count = candidate.matrix.n_leads

    def texts(pattern: re.Pattern[str], lengths: set[int]) -> list[str]:
        values = _nearest(listed, pattern, candidate.path) if alone else []
        return next((value for value in values if isinstance(value, list) and len(value) in lengths), [])

    stem = ".".join(candidate.path)
    # A matrix lends its leads its name only where that tells them from others, or from an ECG.
    numbered = [""] * count if alone and is_ecg(stem, "") else [f"{stem} {n}" for n in range(count)]
    names = texts(_NAMES, {count}) or ([stem] if count == 1 else numbered)
    units = texts(_UNITS, {1, count}) or [""]
    return [
        Label(name, units[n % len(units)], shares_units=len(units) < count) for n, name in enumerate(names)
    ]
