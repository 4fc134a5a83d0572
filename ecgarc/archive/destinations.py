"""Checks the place that a caller gives for output."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import IO, TypeAlias

from ecgarc.container.remote import is_url
from ecgarc.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Destination: TypeAlias = Path | IO[bytes]


def as_path(output: PathLike) -> Path:
    if not isinstance(output, str | os.PathLike):
        raise InputError("This output can't go to a stream. Give a path.")
    if is_url(output):
        raise InputError("Output goes to a local or mounted path. Write it there, and then upload it.")
    if output == "" or "\0" in str(output):
        raise InputError(f"{output!r} can't name the output. Give a path.")
    return Path(output)


def as_destination(output: PathLike | IO[bytes]) -> Destination:
    if isinstance(output, str | os.PathLike):
        return as_path(output)
    if isinstance(output, io.TextIOBase) or not hasattr(output, "write"):
        raise InputError("The output must be a path, or a stream in binary mode such as sys.stdout.buffer.")
    return output


def label(destination: Destination) -> str:
    """How a report names it."""
    return str(destination) if isinstance(destination, Path) else "-"


def identity(file: Path | int) -> tuple[int, int] | None:
    """The same for every name and descriptor of one file. None if there is no such file."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
