"""Spreads a source over a folder of archives, and lets an interrupted run carry on."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ecgarc._version import __version__
from ecgarc.archive import atomic
from ecgarc.archive.shelf import JOURNAL, SHARD, SUFFIX
from ecgarc.errors import InputError
from ecgarc.operations.appending import Addition
from ecgarc.operations.volumes import Settings, Task
from ecgarc.sources import discovery
from ecgarc.sources.folder import Folder

OTHER_FILES = "_other-files"

_SIZE = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*([kmgt]?)(i?)b?\s*", re.IGNORECASE)


def parse_size(size: int | str) -> int:
    match = _SIZE.fullmatch(str(size))
    value = (
        float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2].lower() or " ")
        if match
        else 0
    )
    if not 1000 <= value < 2**63:
        raise InputError(f"The shard size must be at least 1kB and look like 4GB or 500MB, not {size!r}.")
    return int(value)


def by_record(additions: Sequence[Addition]) -> dict[str, list[Addition]]:
    """Records that share a file share an archive. Files that belong to no record go into one more."""
    parts: dict[str, list[Addition]] = {}
    spellings: dict[str, str] = {}
    for addition in additions:
        stem = discovery.record_name(addition.group) or OTHER_FILES
        # Names that differ only in case would be one file on Windows or macOS.
        parts.setdefault(spellings.setdefault(stem.casefold(), stem) + SUFFIX, []).append(addition)
    return parts


def by_size(
    folder: Folder, additions: Sequence[Addition], most: int, series: int
) -> dict[str, list[Addition]]:
    """Shards are cut by source bytes, which are known beforehand, so any worker can write any shard."""
    shards: list[list[Addition]] = []
    room = 0
    for addition in additions:
        size = sum(folder.entries[name].size for name in addition.group.names)
        if not shards or size > room:
            shards.append([])
            room = most
        shards[-1].append(addition)
        room -= size
    prefix = f"shard{series if series > 1 else ''}"
    return {f"{prefix}-{n:05d}-of-{len(shards):05d}{SUFFIX}": shard for n, shard in enumerate(shards, 1)}


def shards_in(output: Path) -> list[Path]:
    return [path for path in output.glob(f"*{SUFFIX}") if SHARD.fullmatch(path.name)]


class Journal:
    """Marks a folder of archives as unfinished, and lists those that this run, or an interrupted one, has made."""

    def __init__(self, output: Path, folder: Folder, settings: Settings) -> None:
        self._output, self._folder = output, folder
        self._settings = repr((__version__, settings._replace(named=frozenset())))
        self._stamps: dict[str, str] = {}
        self._claimed: set[str] = set()

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        path = self._output / JOURNAL
        with atomic.writing(self._output):
            if self._output.exists() and not self._output.is_dir():
                raise InputError(
                    f"{self._output} is a file, and this run writes a folder. Choose another name."
                )
            is_new = not self._output.exists()
            self._output.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as self._file:
                atomic.lock(self._file, self._output)
                self._file.seek(0)
                for line in self._file.read().splitlines():
                    name, _, stamp = line.decode("ascii", "replace").partition(" ")
                    self._claimed.add(name)
                    self._stamps[name] = stamp or self._stamps.get(name, "")
                if self._claimed:
                    self.remove_leftovers()
                try:
                    yield
                except BaseException:
                    if not self._claimed:
                        path.unlink()
                        if is_new:
                            self._output.rmdir()
                    raise
            path.unlink()
            atomic.sync_folder(self._output)

    def remove_leftovers(self) -> None:
        """Remove what a killed process was in the middle of."""
        for leftover in self._output.rglob(".*.partial"):
            if atomic.is_partial_name(leftover.name) and leftover.is_file():
                leftover.unlink()

    def owns(self, target: Path) -> bool:
        """Whether an interrupted run set out to write `target`."""
        return self._key(target) in self._claimed

    def claim(self, targets: Sequence[Path]) -> None:
        self._claimed.update(map(self._key, targets))
        self._write("".join(f"\n{self._key(target)}" for target in targets))
        os.fsync(self._file.fileno())
        atomic.sync_folder(self._output)

    def has(self, task: Task) -> bool:
        """Whether the task's archive is there, made from the same files with the same options."""
        target = Path(str(task.target))
        return target.is_file() and self._stamps.get(self._key(target)) == self._stamp(task)

    def note(self, task: Task) -> None:
        self._write(f"\n{self._key(Path(str(task.target)))} {self._stamp(task)}")

    def _write(self, text: str) -> None:
        self._file.write(text.encode())
        self._file.flush()

    def _key(self, target: Path) -> str:
        return _digest(target.relative_to(self._output).as_posix())

    def _stamp(self, task: Task) -> str:
        status = Path(str(task.target)).stat()
        files = [(name, self._folder.entries[name]) for group, _ in task.groups for name in group.names]
        return _digest(repr((self._settings, files, status.st_size, status.st_mtime_ns)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogateescape")).hexdigest()[:32]
