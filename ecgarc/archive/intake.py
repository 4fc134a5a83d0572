"""Checks the arrays and descriptions that Python callers hand in, and turns them into stored integers."""

from __future__ import annotations

import datetime
import math
import numbers
import posixpath
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc.archive.destinations import Destination
from ecgarc.archive.locations import SUFFIX
from ecgarc.container.rules import MAX_RATE, MIN_RATE, is_safe_name
from ecgarc.errors import InputError, warn
from ecgarc.model import MAX_CHANNELS, MISSING, Samples, Values
from ecgarc.sources.grid import Formula
from ecgarc.sources.wfdb.compose import Draft, Signal
from ecgarc.sources.wfdb.files import is_portable_name

PerLead: TypeAlias = float | Sequence[float] | None

# A float that was computed from a stored integer in another way may be off by its last bits.
_ROUNDING_ULPS = 4


def as_table(samples: npt.ArrayLike, n_leads: int | None = None) -> Values:
    """As (samples, leads). A masked entry becomes a missing one."""
    try:
        table = np.asarray(samples)
    except ValueError:
        raise InputError("The samples must form a table with a column for each lead.") from None
    if table.dtype.kind not in "iuf" or table.ndim not in (1, 2):
        raise InputError(
            f"Samples must be numbers of shape (samples, leads), not {table.dtype} of shape {table.shape}."
        )
    if isinstance(samples, np.ma.MaskedArray):
        absent = np.nan if table.dtype.kind == "f" else np.int64(MISSING)
        table = np.where(np.ma.getmaskarray(samples), absent, table)
    if table.ndim == 1 and table.size and (n_leads or 1) > 1:
        raise InputError(
            f"Samples must have the shape (samples, {n_leads}), even one row of them, not {table.shape}."
        )
    if table.dtype.kind == "f" and np.isinf(table).any():
        raise InputError(
            "A sample is infinite, which no integer can stand for. Use NaN for one that is missing."
        )
    if table.ndim == 1:
        table = table[:, None] if table.size or not n_leads else table.reshape(0, n_leads)
    if table.shape[1] != (n_leads or table.shape[1]) or (
        n_leads is None and not 0 < table.shape[1] <= max(1, len(table))
    ):
        wanted = n_leads or "leads"
        raise InputError(
            f"Samples must have the shape (samples, {wanted}), not {table.shape}. Transpose them?"
        )
    return table


def draft(
    output: Destination,
    name: str | None,
    fs: float,
    leads: Sequence[str],
    units: str | Sequence[str],
    scales: Sequence[Formula],
    bits: int,
    comments: str | Sequence[str],
    start: datetime.datetime | None,
) -> Draft:
    if name is None:
        stem = output.name.removesuffix(SUFFIX) if isinstance(output, Path) else ""
        name = re.sub(r"[^-\w]", "_", stem, flags=re.ASCII) or "record"
    if (
        not isinstance(name, str)
        or not is_safe_name(name)
        or not name.isprintable()
        or re.search(r"[ #\\]", posixpath.basename(name))
    ):
        raise InputError(
            f"{name!r} can't name a record. Use a relative name with no spaces, such as 'ward3/bed12'."
        )
    if not is_portable_name(posixpath.basename(name)):
        warn(
            f"Once unpacked, {name} won't open in WFDB readers, whose names have only letters, digits, - and _."
        )
    if not (isinstance(bits, int) and 1 <= bits <= 32):
        raise InputError(f"bits must be from 1 to 32, not {bits!r}.")
    if start is not None and not isinstance(start, datetime.datetime):
        raise InputError(f"start must be a datetime, not {start!r}.")
    each_unit = _per_lead(units, len(leads), "units")
    lines = [
        line
        for text in ([comments] if isinstance(comments, str) else comments)
        for line in str(text).splitlines()
    ]
    for text in (*leads, *each_unit, *(line.replace("\t", " ") for line in lines)):
        if not isinstance(text, str) or not text.isprintable():
            raise InputError(f"Lead names, units and comments must be printable text, not {text!r}.")
    signals = [
        Signal(lead, unit, *scale.grid, scale.product)
        for lead, unit, scale in zip(leads, each_unit, scales, strict=True)
    ]
    return Draft(name, rate(fs), signals, bits, lines, start)


def rate(fs: float) -> float:
    if not _is_number(fs) or not MIN_RATE <= fs <= MAX_RATE:
        raise InputError(f"The sampling rate must be a positive number of hertz, not {fs!r}.")
    return float(fs)


def lead_names(leads: str | Sequence[str]) -> list[str]:
    names = [leads] if isinstance(leads, str) else list(leads) if hasattr(leads, "__iter__") else []
    if not 0 < len(names) <= MAX_CHANNELS:
        raise InputError(f"leads must be from 1 to {MAX_CHANNELS} names, such as ['II', 'V5'].")
    return names


def stated_scales(count: int, gain: PerLead, baseline: PerLead, resolution: PerLead) -> list[Formula]:
    """The gain and baseline of each lead, as the caller gave them."""
    if gain is not None and resolution is not None:
        raise InputError("Give either gain, for samples that are on its grid, or resolution, to round them.")
    scale, what = (1 if gain is None else gain, "gain") if resolution is None else (resolution, "resolution")
    scales = []
    for value, zero in zip(
        _per_lead(scale, count, what),
        _per_lead(0 if baseline is None else baseline, count, "baseline"),
        strict=True,
    ):
        if not (_is_number(value) and 1e-30 < (abs(value) if resolution is None else value) < 1e30):
            raise InputError(f"The {what} must be a number other than 0, not {value!r}.")
        if not (_is_number(zero) and abs(zero) < 2**31):
            raise InputError(f"The baseline must be a stored value, not {zero!r}.")
        scales.append(Formula(float(value if resolution is None else f"{1 / value:.15g}"), float(zero)))
    return scales


def stored(table: Values, signals: Sequence[Signal], storage: int, *, rounding: bool) -> list[Samples]:
    """Integers are stored values, and floats are physical ones. With `rounding`, all are physical."""
    channels = []
    for column, signal in zip(table.T, signals, strict=True):
        is_float = column.dtype.kind == "f"
        absent = np.isnan(column) if is_float else column == np.int64(MISSING)
        values = present = column[~absent]
        if is_float or rounding:
            with np.errstate(over="ignore"):
                values = np.rint(present.astype(np.float64) * signal.gain + signal.baseline)
        if values.size and not -(1 << storage - 1) < values.min() <= values.max() < 1 << storage - 1:
            raise InputError(
                f"Lead {signal.name} has a value that doesn't fit {storage} bits at the gain {signal.gain:g}."
            )
        if is_float and not rounding:
            size = np.abs(present.astype(np.float64)) + abs(signal.baseline / signal.gain)
            error = np.abs((values - signal.baseline) / signal.gain - present)
            if (error > _ROUNDING_ULPS * np.finfo(column.dtype).eps * size).any():
                raise off_grid(signal.name)
        channel = np.full(len(column), MISSING, np.int32)
        channel[~absent] = values
        channels.append(channel)
    return channels


def off_grid(lead: str) -> InputError:
    return InputError(
        f"Lead {lead} has floats that lie on no grid that can be stored. Give the step to round them to, "
        "such as resolution=0.001."
    )


def _per_lead(value: Any, count: int, what: str) -> list[Any]:
    values = [value] * count if isinstance(value, str) or np.ndim(value) == 0 else list(value)
    if len(values) != count:
        raise InputError(
            f"{what} has {len(values)} entries for {count} leads. Give one for all, or one for each."
        )
    return values


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
