"""What all formats say alike of a lead: its name if it has none, its unit of voltage, and whether it is ECG."""

from __future__ import annotations

import functools
import re

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_PREFIXES = {"µ": "u", "μ": "u", "micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v"}

LEAD_NAME = re.compile(r"e[ck]g.*|(?:lead|ml)[ _-]?\w{1,3}|lead|i{1,3}|av[rlf]|v[1-9]", re.I)

_ECG = re.compile(r"ecg|ekg")
# What is worked out from an ECG is not one, whatever else its name says.
_DERIVED = re.compile(
    r"(?<![a-z])(?:resp|rate|qual|status|mark|trig|imped|annot|label|class|categor|target|mask|flag|predict|"
    r"art[ei]fact|[pqrst]?(?:peak|onset|offset)|phase|leads?.?off|beat.?(?:type|label|class)|"
    r"(?:hrv?|rri?|edr|bpm|sqi|beats?|valid)(?![a-z])|"
    # A cart's long strip is called "Rhythm II".
    r"rhythm(?![\W_]*(?:strip|lead|e[ck]g|(?:i{1,3}|av[rlf]|v\d)(?![a-z]))))"
)
# Stems that mark another signal wherever they start a word, and short names that must be a whole word.
_OTHER_STEMS = (
    "resp|breath|flow|airflow|thor|abd|snor|nasal|press|pleth|ppg|spo|sao|oxy|temp|trig|stim|status|mark|event|"
    "annot|sync|eeg|eog|emg|egg|erg|eda|gsr|pcg|acc|gyr|magnet|pulse|time|count|batt|sound|audio|mic|light|posi|"
    "effort|therm|cann?ul|oral|oro|tidal|cpap|[cpx]flow|leak|ptaf|rip|rib|body|activ|hypno|stage|photic|tib|"
    "submen|mental|masset|eye|[hvlr]eog|exg|imped|qual|rate|heartrate|index|elapsed"
)
_OTHER_WORDS = (
    "rsp|abp|art|bp|nbp|nibp|pap|cvp|icp|lap|rap|uap|uc|co|etco|hr|rr|sti|dig|nseq|chin|loc|roc|"
    "[lr]?leg|[lr]?chin|^[lr]at$|plm[lr]?|sum|pos|air|new air|ox|pr|ibi|edr|dc|gnd"
)
_SCALP = (
    r"fp[12z]|af[\dz]|f(?:[1-9z]|10)|fc[\dz]|ft\d+|cz|cp[\dz]|t(?:[3-9]|10)|tp\d+|p(?:[1-9z]|10)|po[\dz]|"
    r"o[12z]|iz|(?:c[1-6]|e[12]) ?[-:/_]? ?(?:[amopcf]\d|ref|le)"
)
_OTHER = re.compile(
    rf"(?<![a-z])(?:{_OTHER_STEMS}|(?:{_OTHER_WORDS})(?![a-z])|(?:{_SCALP})(?![a-z\d]))"
    # "Chest" alone is a breathing belt, but "chest lead" and "Chest V1" are not.
    r"|^(?:chest|[em][12]|(?:left|right) leg)$"
)


def default_name(position: int) -> str:
    """For a lead that its source leaves unnamed, by its position in the record, counted from 0."""
    return f"signal {position}"


@functools.lru_cache(maxsize=256)
def millivolts(units: str) -> float | None:
    """How many millivolts one of `units` is, or None if it is no voltage."""
    key = units.strip().lower()
    for spelling, short in _PREFIXES.items():
        key = key.replace(spelling, short)
    return _MILLIVOLTS.get(key)


@functools.lru_cache(maxsize=1024)
def is_ecg(name: str, units: str) -> bool:
    """A lead in volts or with no unit is ECG, unless its name marks it as something else."""
    if units.strip() and millivolts(units) is None:
        return False
    name = name.lower()
    return not _DERIVED.search(name) and bool(_ECG.search(name) or not _OTHER.search(name))
