"""The `verify` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ecgarc._words import counted
from ecgarc.cli import arguments, output

if TYPE_CHECKING:
    from ecgarc.operations.verify import VerifyReport

_LEADS_SHOWN = 10


@click.command()
@click.argument("archives", metavar="ARCHIVE...", nargs=-1, required=True)
@click.option("--against", metavar="SOURCE", multiple=True, help="What was packed. Repeat it for each path.")
@click.option("--report", metavar="OUT.html", help="Also write the findings as one self-contained page.")
@arguments.jobs_option
@arguments.scheduler_option
@arguments.force_option
@arguments.json_option
def verify(archives: tuple[str, ...], against: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Check archives, and name all that is wrong with them.

    Alone, it checks every byte's CRC, the directory and the index, and decodes everything. That proves that each
    lossless file still has its source's SHA-256, and that each lossy span still gives the samples that were checked
    at packing. With --against it also proves that this source is the one that was packed, and measures every lossy
    block from it again.
    """
    from ecgarc.operations.verify import verify

    locations = [arguments.archive_location(archive) for archive in archives]
    with output.progress_bar("Verifying") as progress:
        report = verify(locations, against=against or None, progress=progress, **options)
    output.tell(report, _lines(report), as_json=as_json)
    return output.DONE if report.ok else output.DAMAGE


def _lines(report: VerifyReport) -> list[str]:
    from ecgarc.operations.examine import TRY_PARITY
    from ecgarc.operations.verify.remeasure import beats_sentence

    lines = []
    if report.leads:
        heads = (
            "record",
            "lead",
            "PRDN %",
            "PRD %",
            "RMS",
            "max error",
            "unit",
            "% of bound",
            "worst block at",
        )
        rows = (
            (
                lead.record,
                lead.lead,
                *(lead.metrics[key] for key in ("prdn", "prd", "rms", "max_error")),
                lead.units or "",
                lead.bound_used and 100 * lead.bound_used,
                "" if (start := lead.metrics["worst_block_start"]) != start else output.clock(start),
            )
            for lead in report.leads[:_LEADS_SHOWN]
        )
        origin = "measured from the source" if report.beats else "from the index"
        shown = min(_LEADS_SHOWN, len(report.leads))
        lines += [
            f"The worst {shown} of {counted(report.lossy_leads, 'lossy lead')}, {origin}:",
            *output.table(heads, rows),
        ]
    if report.beats:
        lines.append(beats_sentence(report.beats))
    lines += map(str, report.problems)
    lines += [warning for warning in report.warnings if warning == TRY_PARITY]
    lines.append(f"Checked {', '.join(report.checked)}.")
    what = f"{counted(report.records, 'record')} in {counted(report.files, 'file')}"
    if not report.ok:
        return [*lines, f"FAILED: {counted(len(report.problems), 'problem')}. Keep your originals."]
    return [
        *lines,
        f"OK: {what}, {f'{report.lossy_records:,} LOSSY' if report.lossy_records else 'lossless'}.",
    ]
