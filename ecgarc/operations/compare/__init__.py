"""Runs the codecs on one of the user's own records."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ecgarc._words import listing
from ecgarc.archive.archive import Archive
from ecgarc.archive.destinations import PathLike, as_destination, label
from ecgarc.archive.locations import SUFFIX
from ecgarc.archive.record import LeadChoice, Record
from ecgarc.codecs import registry
from ecgarc.errors import InputError
from ecgarc.operations import original, pictures, selection
from ecgarc.operations.compare import curves
from ecgarc.operations.compare.trials import Bench, Trial
from ecgarc.operations.excerpt import Excerpt, Time, timestamp
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.pack import pack
from ecgarc.sources.folder import Folder

DISTORTIONS = (1.0, 2.0, 5.0, 10.0)
"""The bounds on PRDN, in percent, at which every codec is tried."""
_USUAL_SAMPLES = 1 << 18
_MOST_SAMPLES = 1 << 25


@dataclass(frozen=True, kw_only=True)
class CompareReport:
    """What `compare` measured."""

    record: str
    leads: list[str]
    fs: float
    start: float
    stop: float
    duration: float
    """The window, and the whole record's length, in seconds."""
    error_unit: str
    """Of `rms` and `max_error`: "uV", or "adu" for integer steps where a lead has no unit."""
    defaults: list[Trial]
    """Each codec as `pack --codec` runs it. `wavelet` has no default, and gets a PRDN of 2%."""
    bounded: list[Trial]
    """Each codec within a PRDN of 1, 2, 5 and 10%."""
    output: str | None
    warnings: list[str]


def compare(
    source: PathLike,
    output: PathLike | IO[bytes] | None = None,
    *,
    codecs: str | Sequence[str] | None = None,
    start: Time = None,
    stop: Time = None,
    leads: LeadChoice = None,
    fs: float | None = None,
    units: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> CompareReport:
    """Code `source`, which is a file or a WFDB record's name, with every codec or with those in `codecs`.

    Sizes are those of real blocks, and errors come from decoding them. By default it takes the ECG leads, and with
    no `stop` at most 262,144 samples of them in all. `output` is a .png, .svg or .pdf for a rate-distortion plot.
    """
    chosen, path, feedback = _codec_ids(codecs), selection.as_paths(source)[0], Feedback(progress)
    target = None if output is None else as_destination(output)
    with contextlib.ExitStack() as stack:
        figure = None if target is None else stack.enter_context(pictures.picture(target, force=force))
        record = stack.enter_context(_packed(path, fs, units, feedback))
        if isinstance(target, Path):
            original.check_not_source(target, Folder(path.parent), record._archive.files)
        excerpt = _excerpt(record, start, stop, leads, feedback)
        bench, defaults, bounded = Bench(excerpt), [], []
        feedback.total = len(chosen) * len(DISTORTIONS)
        for codec in chosen:
            for bound in DISTORTIONS:
                bounded.append(bench.run(codec, bound))
                feedback.advance(1)
            defaults.append(bench.run(codec, 2.0 if codec == registry.WAVELET else None))
        if figure:
            window = f"{timestamp(excerpt.start)} to {timestamp(excerpt.end)}"
            curves.draw(figure, f"{record.name}   {window}", defaults, bounded)
    return CompareReport(
        record=record.name,
        leads=[lead.name for lead in excerpt.leads],
        fs=excerpt.fs,
        start=excerpt.start,
        stop=excerpt.end,
        duration=record.duration,
        error_unit=bench.unit,
        defaults=defaults,
        bounded=bounded,
        output=None if target is None else label(target),
        warnings=feedback.warnings,
    )


def _codec_ids(codecs: str | Sequence[str] | None) -> list[int]:
    given = [codecs] if isinstance(codecs, str) else codecs or ()
    names = [name.strip() for text in given for name in text.split(",")]
    return list(dict.fromkeys(map(registry.find, names)) or registry.ENTRIES)


@contextlib.contextmanager
def _packed(path: Path, fs: float | None, units: str | None, feedback: Feedback) -> Iterator[Record]:
    """Going through a lossless archive gives exactly the samples that `pack` would code."""
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, and compare takes one record. Name a file or a WFDB record in it."
        )
    if path.name.endswith(SUFFIX):
        raise InputError(
            f"{path} is an archive, and compare takes a source. Unpack or export a record first."
        )
    with tempfile.TemporaryDirectory(prefix="ecgarc-") as scratch:
        target = Path(scratch, f"record{SUFFIX}")
        feedback.warnings += pack(path, target, fs=fs, units=units).warnings
        with Archive(target) as archive:
            name = next((name for name in (path.name, path.stem, *archive) if name in archive), None)
            if name is None:
                raise InputError(
                    f"{path} holds no record. Name a WFDB record, or an EDF, text, MATLAB or .npy file."
                )
            yield archive[name]


def _excerpt(record: Record, start: Time, stop: Time, leads: LeadChoice, feedback: Feedback) -> Excerpt:
    if leads is None and record.leads:
        ecg = [lead for lead in record.leads if lead.is_ecg]
        if not ecg:
            names = listing(lead.name for lead in record.leads)
            raise InputError(f"{record.name} has no ECG lead. Choose with --leads from {names}.")
        leads = [lead for lead in ecg if lead.fs == ecg[0].fs]
        if others := [lead.name for lead in ecg if lead.fs != ecg[0].fs]:
            feedback.warn(f"For its other rate, {listing(others)} is left out. Choose it with --leads.")
    excerpt = Excerpt.of(record, start, stop, leads)
    count = len(record._choose(excerpt.positions))
    if stop is None:
        seconds = _USUAL_SAMPLES / count / excerpt.fs
        return excerpt.at_most(seconds // 10 * 10 or seconds)
    if excerpt.frames * count > _MOST_SAMPLES:
        raise InputError(
            f"compare holds its window in memory. Choose at most {_MOST_SAMPLES // count // excerpt.fs:,.0f} s of "
            f"{record.name} with --from and --to."
        )
    return excerpt
