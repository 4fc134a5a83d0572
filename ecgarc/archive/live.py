"""Writes a recording while it is being made."""

from __future__ import annotations

import contextlib
import datetime
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Self

import numpy as np
import numpy.typing as npt

from ecgarc import errors
from ecgarc.archive import atomic, batches, beats, digests, intake, lossy, options
from ecgarc.archive.destinations import Destination, PathLike, as_destination
from ecgarc.archive.ledger import Ledger
from ecgarc.archive.spans import StreamCoder
from ecgarc.container.writer import ContainerWriter, build_header
from ecgarc.errors import InputError
from ecgarc.model import MAX_BLOCK_SAMPLES, MAX_SPAN_SAMPLES, MISSING, NO_TIME, Bundle, File, Samples
from ecgarc.sources.wfdb import compose

_DEFAULT_BLOCK_SECONDS = 30


class Writer:
    """Takes one record's samples as they arrive, and writes an archive to a path or a binary stream.

    Each block is written as soon as it is full, and survives a kill from then on. `flush` also writes the samples
    that are waiting. Until `close`, the archive is unfinished: it reads as usual, and `verify` says so.

    Integer samples are stored as they are, and `gain` and `baseline` say what they mean: physical = (stored -
    baseline) / gain. Float samples are physical values, which must lie on that grid. With `resolution` instead, all
    samples are physical and are rounded to that step. NaN and `ecgarc.MISSING` mark missing samples.

    `bits` is the ADC's resolution. At 16 or fewer, the record unpacks to 16-bit WFDB, and samples must fit that.
    The bounds and the other options are those of `pack`. Shorter blocks arrive sooner, and take more bytes.
    """

    def __init__(
        self,
        output: PathLike | IO[bytes],
        *,
        fs: float,
        leads: str | Sequence[str],
        units: str | Sequence[str] = "mV",
        gain: intake.PerLead = None,
        baseline: intake.PerLead = None,
        resolution: intake.PerLead = None,
        bits: int = 32,
        name: str | None = None,
        comments: str | Sequence[str] = (),
        start: datetime.datetime | None = None,
        block_seconds: float = _DEFAULT_BLOCK_SECONDS,
        level: str = "default",
        codec: str | None = None,
        param: Mapping[str, object] | None = None,
        max_prdn: float | None = None,
        max_prd: float | None = None,
        max_rms: str | None = None,
        max_error: str | None = None,
        detector: str | None = None,
        force: bool = False,
    ) -> None:
        target, names = as_destination(output), intake.lead_names(leads)
        scales = intake.stated_scales(len(names), gain, baseline, resolution)
        self._draft = draft = intake.draft(target, name, fs, names, units, scales, bits, comments, start)
        self._rounding = resolution is not None
        chosen = options.settle(level, codec, param, (max_prdn, max_prd, max_rms, max_error), None, detector)
        if not (isinstance(block_seconds, int | float) and 1 <= block_seconds < 1e9):
            raise InputError(f"block_seconds must be at least 1, not {block_seconds!r}.")
        self._block = max(
            1, min(round(block_seconds * draft.fs), MAX_BLOCK_SAMPLES, MAX_SPAN_SAMPLES // len(names))
        )
        found, self._header = compose.describe(draft, None), compose.header(draft)
        contents = zip(found.names, (b"", self._header), strict=True)
        files = tuple(File(file, NO_TIME, len(content), content) for file, content in contents)
        bundle, notes = lossy.mark(
            Bundle(files, tuple(found.streams), tuple(found.records), chosen.coding), {}
        )
        if options.is_lossy(chosen.coding) and not bundle.is_lossy(bundle.records[0]):
            notes.append(options.NOTHING_LOSSY)
        for note in (*found.warnings, *notes):
            errors.warn(note)
        self._coder, self._detector = StreamCoder(bundle, 0, lossy.uses(bundle)), chosen.detector
        self._ledger, self._watches = Ledger(bundle), beats.watches(bundle)[0]
        self._batcher = batches.Batcher(bundle.streams[0])
        self._waiting: list[Samples] = []
        self._n_waiting = self._n_written = 0
        self._hasher = digests.Hasher()
        self._path = target if isinstance(target, Path) else None
        self._closed = False
        self._takes_floats: bool | None = None
        self._out = self._begin(target, bundle, force)

    @property
    def n_samples(self) -> int:
        """How many samples of each lead it has been given."""
        return self._n_written + self._n_waiting

    def write(self, samples: npt.ArrayLike) -> None:
        """Add samples of shape (samples, leads), or (samples,) for one lead. If they are refused, none is added."""
        self._check_open()
        table = intake.as_table(samples, len(self._draft.signals))
        rows = np.stack(
            intake.stored(table, self._draft.signals, self._draft.storage, rounding=self._rounding)
        )
        if (rows != MISSING).any():
            self._keep_to_one_type(table.dtype.kind == "f")
        self._waiting.append(rows)
        self._n_waiting += len(table)
        if self._n_waiting >= self._block:
            with self._writing():
                self._drain(self._n_waiting - self._n_waiting % self._block)

    def flush(self) -> None:
        """Write the waiting samples as a short block, and sync a path to its disk."""
        self._check_open()
        with self._writing():
            self._drain(self._n_waiting)
            self._sync()

    def close(self) -> None:
        """Write the rest and the index, and mark the archive as finished. A stream stays open."""
        if self._closed:
            return
        self.flush()
        with self._writing():
            self._look(self._batcher.finish())
            header = digests.of_file(io.BytesIO(self._header))
            self._out.seal([self._hasher.digest(), header], self._ledger.rows(self._detector))
            self._out.finish()
            self._sync()
            if self._path:
                self._out.commit()
                self._sync()
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self, output: Destination, bundle: Bundle, force: bool) -> ContainerWriter:
        def started(file: IO[bytes]) -> ContainerWriter:
            out = ContainerWriter(file)
            out.begin(bundle, build_header(bundle))
            file.flush()
            return out

        if not isinstance(output, Path):
            with atomic.writing("the stream"):
                return started(atomic.whole_writes(output))
        # Even an unfinished archive appears with its whole header.
        with atomic.new_file(output, force=force) as file:
            out = started(file)
        with atomic.writing(output):
            out.file = atomic.Unbuffered(output, "r+")
            atomic.lock(out.file, output)
            out.file.seek(out.position)
        return out

    def _drain(self, count: int) -> None:
        if not count:
            return
        samples = np.concatenate(self._waiting, axis=1)
        self._waiting, self._n_waiting = [samples[:, count:].copy()], samples.shape[1] - count
        for at in range(0, count, self._block):
            channels = list(samples[:, at : min(at + self._block, count)].copy())
            raw = self._coder.bodies[0].render(channels, self._n_written, b"")
            span = self._coder.code(self._n_written, channels, channels, [raw])
            self._ledger.add_span(
                0, span.frames, span.blocks, self._out.add_span(0, span.frames, span.content)
            )
            self._ledger.add_tallies(0, span.tallies)
            self._out.file.flush()
            self._hasher.write(raw)
            self._look(self._batcher.add(batches.Stretch(self._n_written, span.frames, channels)))
            self._n_written += span.frames

    def _look(self, ready: Iterable[batches.Batch]) -> None:
        for batch in ready:
            stream = self._coder.stream
            self._ledger.add_sightings(
                {w: beats.look(stream, w, batch, self._detector) for w in self._watches}
            )

    def _sync(self) -> None:
        self._out.file.flush()
        if self._path:
            os.fsync(self._out.file.fileno())

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """After a failure a frame may be half written, so nothing more may follow it."""
        try:
            with atomic.writing(self._path or "the stream"):
                yield
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        self._closed = True
        if self._path:
            self._out.file.close()

    def _keep_to_one_type(self, is_float: bool) -> None:
        """Integers are stored values and floats physical ones, so a change of type would silently change the scale."""
        scaled = any((signal.gain, signal.baseline) != (1, 0) for signal in self._draft.signals)
        if scaled and not self._rounding and self._takes_floats not in (None, is_float):
            before = "floats, as physical values" if self._takes_floats else "integers, as stored values"
            raise InputError(f"This Writer has been given {before}. Give it the same type throughout.")
        self._takes_floats = is_float

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("This Writer is closed. Make a new one for a new recording.")
