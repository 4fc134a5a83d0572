"""The `export` and `plot` commands."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

from ecgarc._words import counted
from ecgarc.cli import arguments, output

if TYPE_CHECKING:
    from ecgarc.operations.export import ExportReport
    from ecgarc.operations.plot import PlotReport


@click.command()
@click.argument("archive")
@click.argument("record")
@click.option(
    "-o",
    "--output",
    "target",
    metavar="OUT",
    required=True,
    help="Its suffix sets the format: .csv, .edf, .bdf, .hea (WFDB), .npy or .h5. - is stdout.",
)
@arguments.window_options("the record's end")
@click.option(
    "--format", metavar="NAME", help="Where no suffix tells it: csv (the default on stdout), edf, bdf or npy."
)
@click.option("--notes", is_flag=True, help="Give a CSV a column of annotations.")
@arguments.force_option
@arguments.json_option
def export(archive: str, record: str, target: str, as_json: bool, **options: Any) -> None:
    """Write a record, or a part of it, as CSV, EDF+, WFDB, NumPy or HDF5.

    It warns of all that the format can't keep. For the files as they were packed, use `ecgarc unpack`.
    """
    from ecgarc.operations.export import export

    piped = target == arguments.STANDARD_STREAM
    place: Any = target
    if piped:
        place = sys.stdout.buffer if options["format"] in (None, "csv") else arguments.binary_stdout()
    location = arguments.archive_location(archive)
    with output.progress_bar("Exporting") as progress:
        try:
            report = export(location, record, place, progress=None if piped else progress, **options)
        except BrokenPipeError:
            output.discard_stdout()
            return
    lines = [] if piped else [f"Exported {_what(report)} to {', '.join(report.files)}."]
    if report.loss:
        lines.append(f"LOSSY: the samples aren't the originals ({report.loss}).")
    output.tell(report, lines, as_json=as_json, piped=piped)


@click.command()
@click.argument("archive")
@click.argument("record")
@click.option(
    "-o", "--output", "target", metavar="OUT.png", required=True, help="A .png, .svg or .pdf. - is stdout."
)
@arguments.window_options("10 s later. A longer window wraps")
@click.option("--against", metavar="SOURCE", help="Also draw the original from here, and the error.")
@arguments.force_option
@arguments.json_option
def plot(archive: str, record: str, target: str, as_json: bool, **options: Any) -> None:
    """Draw a strip on ECG paper, with R-peaks and annotations.

    Printed at its actual size, it has 25 mm/s and 10 mm/mV.
    """
    from ecgarc.operations.plot import plot

    piped = target == arguments.STANDARD_STREAM
    place = arguments.binary_stdout() if piped else target
    report = plot(arguments.archive_location(archive), record, place, **options)
    output.tell(
        report, [] if piped else [f"Drew {_what(report)} in {report.output}."], as_json=as_json, piped=piped
    )


def _what(report: ExportReport | PlotReport) -> str:
    leads = counted(len(report.leads), "lead")
    return f"{leads} of {report.record}, {output.clock(report.start)} to {output.clock(report.stop)},"
