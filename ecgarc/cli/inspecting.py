"""The `info`, `index` and `codecs` commands."""

from __future__ import annotations

import textwrap
from typing import Any

import click

from ecgarc._words import counted
from ecgarc.cli import arguments, output
from ecgarc.cli.output import clock, number, size

_RECORDS_SHOWN = 50
_CHOICES_SHOWN = 8


@click.command()
@click.argument("archive")
@click.argument("record", required=False)
@arguments.json_option
def info(archive: str, record: str | None, as_json: bool) -> None:
    """Describe an archive, or one of its records. It decodes no samples."""
    from ecgarc.operations.info import describe_archive, describe_record

    location = arguments.archive_location(archive)
    if record is None:
        facts = describe_archive(location, None if as_json else _RECORDS_SHOWN)
    else:
        facts = describe_record(location, record)
    if as_json:
        output.say_json(facts)
    else:
        output.say(*(_archive_lines(facts) if record is None else _record_lines(facts)))


def _archive_lines(facts: dict[str, Any]) -> list[str]:
    records = facts["records"]
    lines = [
        f"{facts['archive']}: {counted(facts['n_records'], 'record')} in {counted(facts['n_files'], 'file')}, "
        f"format version {facts['format_version']}",
        f"{size(facts['archive_bytes'])} for {size(facts['source_bytes'])} of source"
        + (f", {facts['bits_per_sample']:.2f} bits a sample" if facts["samples"] else "")
        + (f", with {facts['parity_percent']:g}% parity" if facts["parity_percent"] else ""),
    ]
    losses = "; ".join(dict.fromkeys(record["loss"] for record in records if record["loss"]))
    lossy = (
        f"LOSSY: {counted(facts['n_lossy_records'], 'record')} can't be restored exactly. {losses}".rstrip()
    )
    lines.append(lossy if facts["lossy"] else "Lossless, as packed. `ecgarc verify` checks it.")
    if not facts["finished"]:
        lines.append(
            "UNFINISHED: its writer is still at work, or was stopped. This is what it had committed."
        )
    if records:
        heads = ("record", "duration", "Hz", "leads", "beats", "bpm", "storage")
        rows = (
            (
                r["name"],
                clock(r["duration"]),
                r["fs"],
                len(r["lead_names"]),
                r["beats"],
                r["heart_rate"],
                _state(r),
            )
            for r in records
        )
        lines += ["", *output.table(heads, rows)]
    if len(records) < facts["n_records"]:
        lines.append(f"and {facts['n_records'] - len(records):,} more, which --json and `ecgarc index` list")
    return lines


def _state(record: dict[str, Any]) -> str:
    return "PARTLY LOST" if record["has_lost_data"] else "lossy" if record["lossy"] else "lossless"


def _record_lines(facts: dict[str, Any]) -> list[str]:
    heads = ("lead", "unit", "Hz", "gain", "bits a sample", "CR", "PRDN %", "RMS", "max error")
    keys = ("bits_per_sample", "cr", "prdn", "rms", "max_error")
    leads = (
        (x["name"], x["units"] or "", x["fs"], x["gain"], *map(x["metrics"].get, keys))
        for x in facts["leads"]
    )
    files = ((file["name"], file["size"], file["storage"]) for file in facts["files"])
    return [
        f"{facts['name']}: {clock(facts['duration'])}, {facts['n_samples']:,} frames at {facts['fs']:g} Hz",
        f"LOSSY: {facts['loss']}" if facts["lossy"] else "Lossless",
        *["PARTLY LOST: `ecgarc verify` says where."] * facts["has_lost_data"],
        f"{counted(facts['beats'], 'beat')} ({facts['detector']}), {number(facts['heart_rate'])} a minute, "
        f"SDNN {number(facts['sdnn'])} ms, RMSSD {number(facts['rmssd'])} ms",
        f"Annotations: {', '.join(facts['annotations']) or 'none'}",
        *(f"# {comment}" for comment in facts["comments"]),
        "",
        *output.table(heads, leads),
        "",
        *output.table(("file", "bytes", "stored by"), files),
    ]


@click.command()
@click.argument("archive")
@click.option("-o", "--output", "target", metavar="OUT.h5", required=True, help="The HDF5 file to write.")
@arguments.force_option
@arguments.json_option
def index(archive: str, target: str, force: bool, as_json: bool) -> None:
    """Write the R-peaks and all metrics as one plain HDF5 file."""
    from ecgarc.operations.index import write_index

    if target == arguments.STANDARD_STREAM:
        raise click.UsageError("HDF5 can't be written to a pipe. Name a file.")
    report = write_index(arguments.archive_location(archive), target, force=force)
    output.tell(
        report, [f"Wrote the index of {counted(report.records, 'record')} to {target}."], as_json=as_json
    )


@click.command()
@arguments.json_option
def codecs(as_json: bool) -> None:
    """List the codecs and their parameters."""
    from ecgarc.operations.info import describe_codecs

    described = describe_codecs()
    if as_json:
        output.say_json({"codecs": described})
        return
    for codec in described:
        output.say(f"{codec['name']} (id {codec['id']}): {codec['summary']}")
        for each in codec["parameters"]:
            choices = ", ".join(each["choices"][:_CHOICES_SHOWN]) + ", ..." * (
                len(each["choices"]) > _CHOICES_SHOWN
            )
            text = f"{each['name']}={each['default']}  {each['help']}" + (f" ({choices})" if choices else "")
            output.say(*textwrap.wrap(text, 100, initial_indent="    ", subsequent_indent="        "))
