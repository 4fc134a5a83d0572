"""The `pack` and `unpack` commands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ecgarc._words import counted, listing
from ecgarc.cli import arguments, output
from ecgarc.cli.output import size

if TYPE_CHECKING:
    from ecgarc.operations.pack import PackReport

_LEADS_NAMED = 24


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "-o", "--output", "target", metavar="OUT", help="By default NAME.ecgz, after the source. - is stdout."
)
@click.option("--per-record", is_flag=True, help="Write a folder with an archive for each record.")
@click.option(
    "--level", type=click.Choice(["default", "max"]), default="default", help="max is smaller and slower."
)
@click.option(
    "--max-prdn", metavar="PERCENT", help="Lossy: bound the error against the signal about its mean. Try 2."
)
@click.option(
    "--max-prd", metavar="PERCENT", help="Lossy: bound the error against the stored values, offset and all."
)
@click.option("--max-rms", metavar="AMPLITUDE", help="Lossy: bound the RMS error, such as 10uV.")
@click.option(
    "--max-error", metavar="AMPLITUDE", help="Lossy: bound every sample's error, such as 25uV or 2adu."
)
@click.option("--codec", metavar="NAME", help="Use this codec for ECG leads. See `ecgarc codecs`.")
@click.option(
    "--param", metavar="KEY=VALUE", multiple=True, callback=arguments.key_values, help="For the codec."
)
@click.option(
    "--filter", metavar="NAME", multiple=True, help="Lossy: denoise, baseline, savgol, notch50 or notch60."
)
@arguments.fs_option
@arguments.units_option
@click.option(
    "--detector", metavar="NAME", help="For R-peaks: multilead (the default), pan-tompkins or martinez."
)
@click.option(
    "--parity", metavar="PERCENT", help="Add this much erasure coding for `ecgarc repair`, such as 5%."
)
@click.option("--append", is_flag=True, help="Add new files to an existing archive, and skip unchanged ones.")
@click.option(
    "--shard-size", metavar="SIZE", help="Write a folder of archives, each of this much source, such as 4GB."
)
@arguments.jobs_option
@arguments.scheduler_option
@arguments.force_option
@arguments.json_option
def pack(paths: tuple[str, ...], target: str | None, as_json: bool, **options: Any) -> None:
    """Pack folders, files or WFDB records into an archive.

    It is lossless unless you give a bound, a filter or a lossy codec. Every block is decoded and checked before it
    is written, and sources are never changed.
    """
    from ecgarc.operations.pack import pack

    sources = [arguments.saved_stdin() if path == arguments.STANDARD_STREAM else path for path in paths]
    piped = target == arguments.STANDARD_STREAM
    with output.progress_bar("Packing") as progress:
        report = pack(sources, arguments.binary_stdout() if piped else target, progress=progress, **options)
    output.tell(report, _pack_lines(report), as_json=as_json, piped=piped)


def _pack_lines(report: PackReport) -> list[str]:
    line = (
        f"Packed {counted(report.records, 'record')} in {counted(report.files, 'file')} into {report.output}"
    )
    if report.files:
        line += f": {size(report.source_bytes)} to {size(report.archive_bytes)}"
        if report.samples:
            line += f", {8 * report.archive_bytes / report.samples:.2f} bits a sample"
    lines = [f"{line}, {'LOSSY' if report.leads_made_lossy else 'lossless'}." if report.files else f"{line}."]
    if report.leads_made_lossy:
        named = listing(
            (f"{name} ({count:,})" for name, count in report.leads_made_lossy.items()), _LEADS_NAMED
        )
        lines.append(f"Lossy leads, with their numbers of records: {named}.")
        blocks = counted(report.lossy_blocks + report.fallback_blocks, "block")
        lines.append(f"Of their {blocks}, {report.fallback_blocks:,} fell back to lossless.")
    if report.unchanged_files:
        lines.append(f"Already packed, and unchanged: {counted(report.unchanged_files, 'file')}.")
    return lines


@click.command()
@click.argument("archive")
@click.argument("records", metavar="[RECORD]...", nargs=-1)
@click.option("-o", "--output", "target", metavar="DIR", help="By default a folder named after the archive.")
@click.option("--salvage", is_flag=True, help="Recover all that is intact from a damaged archive.")
@arguments.jobs_option
@arguments.scheduler_option
@arguments.force_option
@arguments.json_option
def unpack(archive: str, records: tuple[str, ...], target: str | None, as_json: bool, **options: Any) -> int:
    """Write an archive's files out again, or those of some records.

    Each lossless file is checked against its SHA-256. Nothing appears until all is written.
    """
    from ecgarc.operations.unpack import unpack

    if target == arguments.STANDARD_STREAM:
        raise click.UsageError("unpack writes a folder. To send a record to stdout, use `ecgarc export`.")
    with output.progress_bar("Unpacking") as progress:
        report = unpack(
            arguments.archive_location(archive), target, records=records or None, progress=progress, **options
        )
    if as_json:
        output.say_json(report)
    else:
        what = f"{counted(report.records, 'record')} in {counted(report.files, 'file')}"
        output.say(*(f"Lost: {loss}" for loss in report.losses))
        output.say(f"Unpacked {what} ({size(report.output_bytes)}) into {report.output}.")
        if report.lossy_records:
            output.say(
                f"LOSSY: the samples of {counted(report.lossy_records, 'record')} aren't the originals."
            )
    return output.LOSS if report.losses else output.DONE
