"""What a path, a URL or a file object holds: one .ecgz file, or a folder of them."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

from ecgarc._words import listing
from ecgarc.archive import atomic
from ecgarc.archive.destinations import PathLike, identity
from ecgarc.container import remote
from ecgarc.container.store import FileStore, PathStore, Store
from ecgarc.errors import InputError

SUFFIX = ".ecgz"
MANIFEST = "ecgz-manifest.json"
"""Lists a folder's archives, so that a missing one shows."""
JOURNAL = "ecgz-unfinished"
"""Lies in a folder of archives while it is being written."""
REPLACEMENT = ".ecgz-new"
"""The subfolder in which archives wait until they can all replace the old ones."""

Location: TypeAlias = PathLike | IO[bytes]
Opener: TypeAlias = Callable[[], Store]

INTERRUPTED = "the run that writes it is still at work or was stopped; the same `ecgarc pack` will finish it"
_MOST_MANIFEST_BYTES = 1 << 28


@dataclass(frozen=True)
class Holdings:
    name: str
    stores: dict[str, Opener]
    """By name within the folder. A single archive has the name ""."""
    lack: str | None = None
    """Why the folder isn't all that was packed."""
    is_unfinished: bool = False
    """Whether the folder is being added to or replaced. What it holds is readable meanwhile."""
    listed: Sequence[str] = ()
    """By its manifest."""

    @property
    def is_folder(self) -> bool:
        return "" not in self.stores

    def size(self) -> int:
        total = 0
        for opener in self.stores.values():
            with contextlib.closing(opener()) as store:
                total += store.size
        return total

    def check_not_own(self, outputs: Iterable[Path]) -> None:
        """Even --force doesn't let an output replace the archive that it is made from."""
        if existing := [path for path in outputs if path.is_file()]:
            own = {identity(Path(self.name, key)) for key in (*self.stores, MANIFEST)}
            for path in existing:
                if identity(path) in own:
                    raise InputError(f"{path} is the archive itself. Choose another name.")


def locate(location: Location, storage_options: Mapping[str, Any] | None = None) -> Holdings:
    if not isinstance(location, str | os.PathLike):
        if isinstance(location, io.TextIOBase) or not hasattr(location, "seek"):
            raise InputError("An archive is opened from a path, a URL, or a seekable file in binary mode.")
        if hasattr(location, "seekable") and not location.seekable():
            raise InputError(
                "This file can't seek. Save it first, or read it in order with ecgarc.read_stream."
            )
        return Holdings(shown(location), {"": functools.partial(FileStore, location, shown(location))})
    opener: Callable[[str], Opener]
    if remote.is_url(location):
        url, options = str(location).rstrip("/"), storage_options or {}
        names = remote.listing(url, options)
        opener = lambda key: functools.partial(remote.open_store, f"{url}/{key}" if key else url, options)  # noqa: E731
    else:
        path = Path(location)
        names = files_in(path) if path.is_dir() else None
        opener = lambda key: functools.partial(PathStore, (path / key).absolute(), str(path / key))  # noqa: E731
    return (
        Holdings(shown(location), {"": opener("")})
        if names is None
        else _folder(shown(location), names, opener)
    )


def shown(location: Location) -> str:
    if isinstance(location, str | os.PathLike):
        return remote.shown(str(location)) if remote.is_url(location) else str(location)
    name = getattr(location, "name", None)
    return name if isinstance(name, str) else "the archive"


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def own_paths(output: Path) -> list[Path]:
    """What a source that `output` lies in must leave out. A folder may also hold files that are the user's."""
    if not output.is_dir():
        return [output]
    names = files_in(output)
    own = [
        n
        for n in names
        if n.endswith(SUFFIX) or n in (MANIFEST, JOURNAL) or atomic.is_partial_name(Path(n).name)
    ]
    return (
        [output]
        if len(own) == len(names)
        else [output / name for name in (*own, MANIFEST, JOURNAL, REPLACEMENT)]
    )


def read_manifest(opener: Opener) -> list[str] | None:
    """None if it is damaged."""
    with (
        contextlib.closing(opener()) as store,
        contextlib.suppress(ValueError, TypeError, KeyError, RecursionError),
    ):
        names = json.loads(store.read(0, _MOST_MANIFEST_BYTES))["archives"]
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return names
    return None


def write_manifest(folder: Path, names: Iterable[str]) -> None:
    with atomic.new_file(folder / MANIFEST, force=True) as file:
        file.write(json.dumps({"archives": sorted(names)}, indent=0).encode() + b"\n")


def _folder(name: str, files: list[str], opener: Callable[[str], Opener]) -> Holdings:
    listed = read_manifest(opener(MANIFEST)) if MANIFEST in files else []
    expected = set(listed or ())
    # macOS keeps a file's attributes beside it, under its name after "._".
    found = [
        file
        for file in files
        if file in expected
        or (
            file.endswith(SUFFIX)
            and not file.startswith(f"{REPLACEMENT}/")
            and not Path(file).name.startswith("._")
        )
    ]
    lack = None
    if listed is None:
        lack = f"its {MANIFEST} is damaged; remove that to use the archives that are there"
    elif absent := sorted(expected.difference(found)):
        lack = f"it lacks {listing(absent, 1)}; if that is meant, remove its {MANIFEST}"
    elif JOURNAL in files and MANIFEST not in files:
        lack = INTERRUPTED
    elif not found:
        raise InputError(f"{name} holds no {SUFFIX} files. To make an archive of it, use `ecgarc pack`.")
    return Holdings(
        name,
        {file: functools.partial(_member, opener(file)) for file in found},
        lack,
        JOURNAL in files,
        listed or (),
    )


def _member(opener: Opener) -> Store:
    store = opener()
    store.is_member = True
    return store
