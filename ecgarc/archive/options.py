"""Checks what the user asks of the packer."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ecgarc.codecs import registry
from ecgarc.dsp.filters import FILTERS
from ecgarc.dsp.qrs import DETECTORS
from ecgarc.errors import InputError
from ecgarc.model import Amount, Bounds, Coding
from ecgarc.sources.leads import millivolts

DEFAULT_DETECTOR = "multilead"
LEVELS = ("default", "max")
SMALLEST = "auto"
"""Stands for the codec where each block takes the smaller of `wavelet` and `lpc`."""
STEPS = "adu"
NOTHING_LOSSY = "No lead was made lossy: there is no ECG lead that may change. All is stored exactly."
LOSS_NOTE = "ecgarc: lossy copy"

_AMOUNT = re.compile(r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(\S*)\s*")


class Options(NamedTuple):
    coding: Coding
    detector: str = DEFAULT_DETECTOR


def settle(
    level: str,
    codec: str | None,
    param: Mapping[str, object] | None,
    limits: tuple[float | None, float | None, str | None, str | None],
    filter: str | Sequence[str] | None,
    detector: str | None,
) -> Options:
    """Check the keywords that `pack`, `write` and `Writer` share. `limits` are in the order of `Bounds`."""
    prdn, prd, rms, largest = limits
    bounds = Bounds(
        _percentage(prdn, "PRDN"),
        _percentage(prd, "PRD"),
        _amount(rms, "RMS error"),
        _amount(largest, "largest error"),
    )
    if param is not None and not isinstance(param, Mapping):
        raise InputError(f"param must map names to values, such as {{'threshold': 4}}, not {param!r}.")
    names = (filter,) if isinstance(filter, str) else tuple(filter or ())
    for name in names:
        _choose(name, list(FILTERS), "filter")
    _choose(level, LEVELS, "level")
    _choose(detector or DEFAULT_DETECTOR, list(DETECTORS), "detector")
    if codec == "wavelet" and not bounds:
        raise InputError("The wavelet codec needs a bound on the error, such as --max-prdn 2.")
    if param and codec is None:
        raise InputError("Parameters belong to a codec. Name one with --codec; `ecgarc codecs` lists them.")
    settled = {} if codec is None else registry.load(registry.find(codec)).settle(param or {})
    stated = tuple((key, str(value)) for key, value in settled.items())
    coding = Coding(codec or (SMALLEST if bounds else "lpc"), level, stated, bounds, names)
    return Options(coding, detector or DEFAULT_DETECTOR)


def is_lossy(coding: Coding) -> bool:
    if coding.filters:
        return True
    limits = [
        bound.value if isinstance(bound, Amount) else bound for bound in coding.bounds if bound is not None
    ]
    return all(limits) if limits else coding.codec != "lpc"


def describe(coding: Coding) -> str:
    """The loss that was asked for, in a few words."""
    labels = ("PRDN <= {:g}%", "PRD <= {:g}%", "RMS error <= {}", "error <= {}")
    terms = [
        label.format(bound) for label, bound in zip(labels, coding.bounds, strict=True) if bound is not None
    ]
    terms += [f"filter {name}" for name in coding.filters]
    return ", ".join(terms + ([] if coding.codec == SMALLEST else [f"codec {coding.codec}"]))


def _choose(name: str, known: Sequence[str], what: str) -> None:
    if name not in known:
        raise InputError(f"There is no {what} {name!r}. Choose from: {', '.join(known)}.")


def _percentage(value: float | str | None, what: str) -> float | None:
    if value is None:
        return None
    try:
        number = float(str(value).strip().removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number <= 100:
        raise InputError(f"The bound on {what} is a percentage from 0 to 100, such as 2, not {value!r}.")
    return number


def _amount(text: str | None, what: str) -> Amount | None:
    if text is None:
        return None
    match = _AMOUNT.fullmatch(str(text))
    if (
        match is None
        or float(match[1]) > 1e12
        or (match[2].lower() != STEPS and millivolts(match[2]) is None)
    ):
        raise InputError(
            f"The bound on the {what} needs a number and a unit, such as 25uV, 0.1mV or 2adu, not {text!r}."
        )
    unit = {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}.get(millivolts(match[2]) or 0, STEPS)
    return Amount(float(match[1]), unit)
