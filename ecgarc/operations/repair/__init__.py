"""Writes a sound archive from a damaged one: exactly where its parity allows, and otherwise from what is left."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ecgarc._parallel import thread_count
from ecgarc.archive import atomic, locations
from ecgarc.archive.damage import Problem
from ecgarc.archive.destinations import PathLike, as_path, identity
from ecgarc.archive.locations import Location
from ecgarc.container import directory, parity
from ecgarc.container.layouts import Totals
from ecgarc.container.store import FileStore, Store
from ecgarc.container.volume import blaming, is_stranger, refuse_stranger
from ecgarc.errors import InputError
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.repair.rewriting import Rewriter
from ecgarc.operations.verify.checking import Findings, check_volume

# An archive is scanned for parity, scanned for its contents, and decoded.
_PASSES = 3


@dataclass(frozen=True, kw_only=True)
class RepairReport:
    """What `repair` wrote."""

    output: str
    exact: bool
    """Whether the output is known to be the original, byte for byte. A rebuilt one may be so without proof."""
    records: int
    files: int
    archive_bytes: int
    actions: list[str]
    """What was done, in sentences."""
    losses: list[Problem]
    """What couldn't be recovered."""


@dataclass
class _Part:
    """What became of one archive."""

    exact: bool = False
    totals: Totals = field(default_factory=Totals)
    size: int = 0
    actions: list[str] = field(default_factory=list)
    losses: list[Problem] = field(default_factory=list)


def repair(
    archive: Location,
    output: PathLike,
    *,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> RepairReport:
    """Write a repaired copy of an archive, or of a folder of archives, to `output`. The input is never changed.

    Parity restores the original bytes. Beyond its reach, all that is intact is kept, the directory and the index are
    made again, and the report's `losses` list the rest. A record that lost a part stays readable around the gap, and
    `verify` goes on naming it.
    """
    holdings, target, feedback = locations.locate(archive), as_path(output), Feedback(progress)
    stores, is_folder, threads = holdings.stores, holdings.is_folder, thread_count(jobs)
    _refuse_input(archive, list(stores), target)
    feedback.total = _PASSES * holdings.size()
    parts = []
    if holdings.lack:
        parts.append(_Part(losses=[Problem(holdings.name, holdings.lack)]))
    with _new_folder(target, force) if is_folder else contextlib.nullcontext(target) as root:
        for key, opener in stores.items():
            with contextlib.closing(opener()) as store:
                found = parity.trace(store, feedback.advance)
                if not any(stretch.stop for stretch in found.stretches) and is_stranger(store):
                    refuse_stranger(store)
                    parts.append(_Part(losses=[Problem(store.name, "nothing of an archive is left in it")]))
                    continue
                with atomic.new_file(root / key, force=force) as file, blaming(store.name):
                    parts.append(
                        _repair_volume(store, found, file, (root / key).parent, threads, feedback.advance)
                    )
        if is_folder:
            locations.write_manifest(root, holdings.listed or stores)
    feedback.advance(feedback.total)
    totals = directory.total(part.totals for part in parts)
    return RepairReport(
        output=str(target),
        exact=all(part.exact for part in parts),
        records=totals.records,
        files=totals.files,
        archive_bytes=sum(part.size for part in parts),
        actions=[action for part in parts for action in part.actions],
        losses=[loss for part in parts for loss in part.losses],
    )


def _repair_volume(
    store: Store,
    found: parity.Trace,
    file: IO[bytes],
    scratch: Path,
    threads: int,
    advance: Callable[[int], object],
) -> _Part:
    part = _Part()

    def note(action: str) -> None:
        part.actions.append(f"{store.name}: {action}.")

    def check() -> Findings:
        return check_volume(lambda: FileStore(file, store.name), None, threads, advance)

    is_whole = found.stretches == [(0, store.size, 0)]
    mended = parity.mend(store, found, file) if found.plans or is_whole else None
    if mended and mended.restored_bytes:
        note(f"restored {mended.restored_bytes:,} bytes from the parity")
    if mended and not mended.is_proven:
        note("the damage is more than the parity can mend")
    findings = check() if mended and mended.is_proven else None
    if mended and findings and not findings.problems:
        is_copy = is_whole and not mended.restored_bytes and findings.archive_bytes == store.size
        note("it is sound, and was copied" if is_copy else "its bytes are the original ones again")
        part.exact, part.totals, part.size = True, findings.totals, findings.archive_bytes
        return part
    with contextlib.ExitStack() as stack:
        if found.plans:
            # Beside the output, since the system's temporary folder may be too small.
            image = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            file.seek(0)
            shutil.copyfileobj(file, image)
            store = FileStore(image, store.name)
        file.seek(0)
        file.truncate()
        rewriter = Rewriter(store, file, threads, note, advance)
        rewriter.run()
    part.totals, part.size, part.losses = rewriter.out.totals, rewriter.out.position, rewriter.losses
    if findings and not part.losses:
        # What passed every CRC and was wrong all the same may have been carried over.
        part.losses = check().problems
    return part


def _refuse_input(archive: Location, keys: list[str], target: Path) -> None:
    """Neither --force nor a link lets an output take the place of an input."""
    if isinstance(archive, str | os.PathLike):
        inputs = {identity(Path(archive, key)) for key in keys}
        is_within = Path(os.path.realpath(target)).is_relative_to(os.path.realpath(archive))
        if is_within and "" not in keys:
            raise InputError(f"{target} is within the folder being repaired. Choose another place.")
    else:
        inputs = set()
        with contextlib.suppress(AttributeError, OSError):
            inputs.add(identity(archive.fileno()))
    for key in keys:
        if identity(target / key) in inputs - {None}:
            raise InputError(
                f"{target / key} is the archive itself, which is never changed. Choose another name."
            )


@contextlib.contextmanager
def _new_folder(target: Path, force: bool) -> Iterator[Path]:
    """A new folder appears whole or not at all. In one that exists, each archive does."""
    with atomic.writing(target):
        if os.path.lexists(target):
            if not target.is_dir():
                raise InputError(f"{target} is a file. A folder of archives is repaired into a folder.")
            if not force and any(target.iterdir()):
                raise atomic.taken(target)
            yield target
            return
        partial = atomic.partial_name(target)
        partial.mkdir(parents=True)
        try:
            yield partial
            partial.rename(target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        atomic.sync_folder(target.parent)
