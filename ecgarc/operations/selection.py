"""From the paths that a user gives to the folder and the files that they mean."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgarc.archive.destinations import PathLike
from ecgarc.errors import InputError
from ecgarc.sources import discovery
from ecgarc.sources.folder import Folder


class Selection(NamedTuple):
    folder: Folder
    names: list[str]
    named: frozenset[str]
    """The files that were given one by one."""
    skipped: dict[str, str]
    """What can't be stored, each with the reason."""
    is_whole: bool
    """Whether it is all of one folder."""


def as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given or "" in given:
        raise InputError("No source was given. Name a folder, a file or a WFDB record.")
    return [_existing(Path(path)) for path in given]


def default_stem(paths: Sequence[Path]) -> str:
    only = _absolute(paths[0]) if len(paths) == 1 else _root(paths)
    return (only.name if only.is_dir() else only.stem) or "archive"


def select(paths: Sequence[Path], ignore: Collection[Path] = ()) -> Selection:
    """Names are relative to a folder that is given alone, and otherwise to the folder that holds all `paths`."""
    is_whole = len(paths) == 1 and paths[0].is_dir()
    folder = Folder(paths[0] if is_whole else _root(paths), ignore)
    names: dict[str, None] = {}
    named = set()
    for path in paths:
        name = "" if is_whole else _absolute(path).relative_to(folder.root).as_posix()
        if path.is_dir():
            # A folder's own entry tells `verify` that all of it was packed.
            if folder.has_folder(name):
                names[name] = None
            names |= dict.fromkeys(folder.walk(name))
        else:
            folder.admit(name)
            if name not in folder.entries:
                raise InputError(
                    f"{path} isn't a regular file, or is the output itself. Give a file or a folder."
                )
            named.add(name)
            names |= dict.fromkeys(discovery.with_companions(folder, name))
    skipped = {name: folder.skipped[name] for name in names if name in folder.skipped}
    ordered = sorted(names, key=lambda name: name.split("/"))
    return Selection(
        folder, [name for name in ordered if name in folder.entries], frozenset(named), skipped, is_whole
    )


def _existing(path: Path) -> Path:
    """A WFDB record's name stands for its header."""
    for candidate in (path, Path(f"{path}.hea"), Path(f"{path}.HEA")):
        if os.path.exists(candidate):  # noqa: PTH110
            return candidate
    raise InputError(f"There is no folder, file or WFDB record called {path}. Check the path.")


def _absolute(path: Path) -> Path:
    """A link to a file keeps its own name."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _root(paths: Sequence[Path]) -> Path:
    try:
        return Path(os.path.commonpath([_absolute(path).parent for path in paths]))
    except ValueError:
        raise InputError("The sources are on different drives. Pack them one at a time.") from None
