"""The `repair` command."""

from __future__ import annotations

from typing import Any

import click

from ecgarc._words import counted
from ecgarc.cli import arguments, output
from ecgarc.cli.output import size


@click.command()
@click.argument("archive")
@click.option(
    "-o", "--output", "target", metavar="OUT", required=True, help="Where to write the new archive."
)
@arguments.jobs_option
@arguments.force_option
@arguments.json_option
def repair(archive: str, target: str, as_json: bool, **options: Any) -> int:
    """Write a repaired copy of a damaged or unfinished archive, or of a folder of them.

    With enough parity (`pack --parity`) the copy is the original, byte for byte. Otherwise it has all that is intact,
    with a new directory and index. Each loss is listed, and the exit status is then 3. ARCHIVE is never changed.
    """
    from ecgarc.operations.repair import repair

    if target == arguments.STANDARD_STREAM:
        raise click.UsageError("repair needs to seek in its output. Name a file or a folder.")
    with output.progress_bar("Repairing") as progress:
        report = repair(arguments.archive_location(archive), target, progress=progress, **options)
    if as_json:
        output.say_json(report)
    else:
        what = f"{counted(report.records, 'record')} in {counted(report.files, 'file')} ({size(report.archive_bytes)})"
        verdict = "It is the original, byte for byte." if report.exact else "No data was lost."
        if report.losses:
            verdict = "DATA WAS LOST, as listed above. Keep the damaged archive, and any other copy."
        output.say(*report.actions, *(f"Lost: {loss}" for loss in report.losses))
        output.say(f"Wrote {what} to {report.output}. {verdict}")
    return output.LOSS if report.losses else output.DONE
