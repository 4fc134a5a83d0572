"""One row for each record, from the index and from what `verify` found."""

from __future__ import annotations

import collections
import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ecgarc.archive import figures
from ecgarc.archive.locations import Location, locate
from ecgarc.container.index import RecordRow
from ecgarc.container.volume import Volume
from ecgarc.errors import Error
from ecgarc.operations.verify.checking import LeadResult
from ecgarc.sources.leads import millivolts

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport

FAILED, LOSSY, LOSSLESS = "FAILED", "lossy", "lossless"


class Row(NamedTuple):
    """None stands for a figure that doesn't apply or isn't known."""

    name: str
    state: str
    duration: float | None = None
    leads: int | None = None
    beats: int | None = None
    heart_rate: float | None = None
    bits_per_sample: float | None = None
    worst_lead: str | None = None
    prdn: float | None = None
    prd: float | None = None
    microvolts: float | None = None
    """The largest error in any lead."""
    bound_used: float | None = None
    beats_changed: int | None = None


def records(result: VerifyReport, locations: Sequence[Location]) -> list[Row]:
    """The failed ones first, then by falling PRDN."""
    failed = {problem.record for problem in result.problems if problem.record is not None}
    changes = {each.record: each.moved + each.lost + each.added for each in result.beats}
    leads = collections.defaultdict(list)
    for lead in result.leads:
        leads[lead.record].append(lead)
    rows = []
    for indexed in _index_rows(locations):
        lossy = any(lead.lossy for lead in indexed.leads)
        row = _sizes(indexed, FAILED if indexed.name in failed else LOSSY if lossy else LOSSLESS)
        if lossy and indexed.name in leads:
            row = _with_errors(row, leads[indexed.name])._replace(beats_changed=changes.get(indexed.name))
        rows.append(row)
    rows += [Row(name, FAILED) for name in failed.difference(row.name for row in rows)]
    return sorted(rows, key=lambda row: (row.state != FAILED, -_largest([row.prdn], 0), row.name))


def _index_rows(locations: Sequence[Location]) -> Iterator[RecordRow]:
    for opener in (opener for location in locations for opener in locate(location).stores.values()):
        with contextlib.suppress(Error), contextlib.closing(opener()) as store:
            yield from Volume(store).rows()


def _sizes(row: RecordRow, state: str) -> Row:
    metrics = figures.record_metrics(row)
    bits = figures.bits_per_sample(row.leads)
    return Row(
        row.name, state, metrics["duration"], len(row.leads), row.peaks.size, metrics["heart_rate"], bits
    )


def _with_errors(row: Row, leads: list[LeadResult]) -> Row:
    """`leads` come worst first."""
    return row._replace(
        worst_lead=leads[0].lead,
        prdn=leads[0].metrics["prdn"],
        prd=leads[0].metrics["prd"],
        microvolts=_largest([microvolts(lead) for lead in leads]),
        bound_used=100 * _largest([lead.bound_used for lead in leads]),
    )


def microvolts(lead: LeadResult) -> float:
    """Its largest error. NaN if it has no unit."""
    return 1000 * lead.metrics["max_error"] * (millivolts(lead.units or "") or math.nan)


def _largest(values: list[float | None], default: float = math.nan) -> float:
    return max((value for value in values if value is not None and not math.isnan(value)), default=default)
