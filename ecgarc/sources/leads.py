"""Units of voltage, and the one rule for which leads are ECG."""

from __future__ import annotations

import functools
import re

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_PREFIXES = {"µ": "u", "μ": "u", "micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v"}

_ECG = re.compile(r"ecg|ekg")
# Stems that mark another signal wherever they start a word, and short names that must be a whole word.
_OTHER_STEMS = (
    "resp|breath|flow|airflow|thor|abd|snor|nasal|press|pleth|ppg|spo|sao|oxy|temp|trig|stim|status|mark|event|"
    "annot|sync|eeg|eog|emg|egg|erg|eda|gsr|pcg|acc|gyr|magnet|pulse|time|count|batt|sound|audio|mic|light|posi"
)
_OTHER_WORDS = r"abp|art|bp|nbp|nibp|pap|cvp|icp|lap|rap|uap|uc|co|etco|hr|rr|sti|dig|nseq|chin|loc|roc"
_SCALP = r"fp[12z]|af[\dz]|f[1-9z]|fc[\dz]|ft\d+|cz|cp[\dz]|t[3-8]|tp\d+|p[1-9z]|po[\dz]|o[12z]|c[1-6] ?- ?[amopc]\d"
_OTHER = re.compile(rf"(?<![a-z])(?:{_OTHER_STEMS}|(?:{_OTHER_WORDS})(?![a-z])|(?:{_SCALP})(?![a-z\d]))")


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
    return bool(_ECG.search(name)) or not _OTHER.search(name)
