"""Packs an array in one call."""

from __future__ import annotations

import contextlib
import datetime
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import numpy.typing as npt

from ecgarc._parallel import thread_count
from ecgarc.archive import intake, options, spans
from ecgarc.archive.destinations import PathLike, as_destination
from ecgarc.archive.shelf import Shelf
from ecgarc.container import directory, layouts
from ecgarc.errors import InputError
from ecgarc.model import MISSING, NO_TIME, Values
from ecgarc.operations.feedback import Feedback
from ecgarc.operations.pack import PackReport, check_output, make_report, volumes
from ecgarc.operations.pack.groups import Outcome, Settings
from ecgarc.sources import grid
from ecgarc.sources import registry as sources
from ecgarc.sources.contract import Found, Hints
from ecgarc.sources.folder import Entry, Folder
from ecgarc.sources.leads import default_name
from ecgarc.sources.wfdb import compose


def write(
    output: PathLike | IO[bytes],
    samples: npt.ArrayLike,
    *,
    fs: float,
    leads: str | Sequence[str] | None = None,
    units: str | Sequence[str] = "mV",
    gain: intake.PerLead = None,
    baseline: intake.PerLead = None,
    resolution: intake.PerLead = None,
    name: str | None = None,
    comments: str | Sequence[str] = (),
    start: datetime.datetime | None = None,
    level: str = "default",
    codec: str | None = None,
    param: Mapping[str, object] | None = None,
    max_prdn: float | None = None,
    max_prd: float | None = None,
    max_rms: str | None = None,
    max_error: str | None = None,
    filter: str | Sequence[str] | None = None,
    detector: str | None = None,
    parity: float | str | None = None,
    append: bool = False,
    jobs: int | None = None,
    force: bool = False,
) -> PackReport:
    """Write `samples`, of shape (samples, leads) or (samples,), as a record. It unpacks to WFDB.

    Floats are physical values in `units`, with NaN for a missing one. They are kept exactly if they lie on a grid;
    otherwise give the `resolution` to round them to. Integers are stored as they are, and `gain` and `baseline` say
    what they mean: physical = (stored - baseline) / gain. The record is named after `output` unless it has a `name`.

    The bounds and the other options are those of `pack`. With `append`, the record joins those of an existing archive.
    """
    target = as_destination(output)
    chosen = options.settle(level, codec, param, (max_prdn, max_prd, max_rms, max_error), filter, detector)
    if (
        leads is None
        and hasattr(samples, "columns")
        and all(isinstance(each, str) for each in samples.columns)
    ):
        leads = list(samples.columns)
    given = None if leads is None else intake.lead_names(leads)
    table = intake.as_table(samples, len(given) if given else None)
    names = given or intake.lead_names(list(map(default_name, range(table.shape[1]))))
    if table.dtype.kind == "f" and gain is None and resolution is None and baseline is None:
        scales = [_found_scale(column, lead) for column, lead in zip(table.T, names, strict=True)]
    else:
        scales = intake.stated_scales(len(names), gain, baseline, resolution)
    draft = intake.draft(target, name, fs, names, units, scales, 32, comments, start)
    channels = intake.stored(table, draft.signals, 32, rounding=resolution is not None)
    if all(
        np.abs(channel, where=channel != MISSING, out=np.zeros_like(channel)).max(initial=0) < 2**15
        for channel in channels
    ):
        draft = draft._replace(bits=16)
    found = compose.describe(draft, len(table))
    sums = [spans.channel_sum(channel) for channel in channels if channel.size]
    signal_file = sources.bodies(found.streams[0])[0].render(channels, 0, b"") if len(table) else b""
    folder = _Memory(
        dict(zip(found.names, (signal_file, compose.header(draft, len(table), sums)), strict=True))
    )
    settings = Settings(chosen, Hints(), frozenset(), layouts.SELECTION, check_output(target, parity, append))
    extends = (
        _length(target, found, force) if append and isinstance(target, Path) and target.exists() else None
    )
    outcome, feedback = Outcome(), Feedback()
    task = volumes.Task(target, [(found, None)], force, extends)
    volumes.write(folder, [task], settings, thread_count(jobs), feedback, lambda _, done: outcome.add(done))
    return make_report(target, outcome, 0, chosen, feedback)


def _found_scale(column: Values, lead: str) -> grid.Formula:
    usable = column.dtype in (np.float32, np.float64)
    scale = grid.find_formula(np.ascontiguousarray(column if usable else column.astype(np.float64)))
    if scale is None:
        raise intake.off_grid(lead)
    return scale


def _length(archive: Path, found: Found, force: bool) -> int:
    if archive.is_dir():
        raise InputError(f"{archive} is a folder. Give the name of one archive.")
    with contextlib.closing(Shelf(archive)) as shelf:
        keys = [(directory.RECORD, found.records[0].name), *((directory.FILE, name) for name in found.names)]
        if not force and any(shelf.find(*key) for key in keys):
            raise InputError(
                f"{archive} already has {keys[0][1]}. Give another name, or force=True to replace it."
            )
        return volumes.finished_length(next(shelf.volumes()))


class _Memory(Folder):
    """Files that exist nowhere else."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        super().__init__(Path())
        self._files = files
        self.entries.update({name: Entry(len(content), NO_TIME, False, 0) for name, content in files.items()})

    def open(self, name: str) -> IO[bytes]:
        return io.BytesIO(self._files[name])

    def check_unchanged(self, name: str) -> None:
        """Nothing else can reach them."""
