"""The findings of `verify` as one HTML page that needs no other file and no network."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ecgarc.archive import atomic, shelf
from ecgarc.archive.shelf import Location
from ecgarc.errors import InputError
from ecgarc.operations import original
from ecgarc.operations.report import facts, page, strips
from ecgarc.operations.selection import Selection

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport


def write_report(
    result: VerifyReport, locations: Sequence[Location], source: Selection | None, path: Path, *, force: bool
) -> None:
    """Damage never stops the page: it shows what can still be read."""
    _check_not_archive(path, locations)
    if source:
        original.check_not_source(path, source.folder, source.names)
    names = [str(each) if isinstance(each, str | os.PathLike) else "a stream" for each in locations]
    with atomic.new_file(path, force=force) as file:
        records = facts.records(result, locations)
        worst = strips.worst(result, locations, source.folder if source else None)
        file.write(page.render(result, names, records, worst, has_source=source is not None).encode())


def _check_not_archive(path: Path, locations: Sequence[Location]) -> None:
    """It goes by the files, since an archive may be too damaged to open."""
    for location in locations:
        with contextlib.suppress(OSError):
            if isinstance(location, str | os.PathLike) and any(
                path.samefile(Path(location, name)) for name in shelf.stores(location)
            ):
                raise InputError(f"{path} is the archive itself. Choose another name for the report.")
