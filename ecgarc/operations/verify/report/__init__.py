"""The findings of `verify` as one HTML page that needs no other file and no network."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ecgarc.archive import atomic
from ecgarc.archive.locations import Location, locate
from ecgarc.operations import original
from ecgarc.operations.selection import Selection
from ecgarc.operations.verify.report import facts, page, strips

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport


def write_report(
    result: VerifyReport, locations: Sequence[Location], source: Selection | None, path: Path, *, force: bool
) -> None:
    """Damage never stops the page: it shows what can still be read."""
    located = [locate(location) for location in locations]
    for holdings in located:
        holdings.check_not_own([path])
    if source:
        original.check_not_source(path, source.folder, source.names)
    names = [holdings.name for holdings in located]
    with atomic.new_file(path, force=force) as file:
        records = facts.records(result, locations)
        worst = strips.worst(result, locations, source.folder if source else None)
        file.write(page.render(result, names, records, worst, has_source=source is not None).encode())
