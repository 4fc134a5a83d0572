"""The `compare` command."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import click

from ecgarc.cli import arguments, output

if TYPE_CHECKING:
    from ecgarc.operations.compare import CompareReport
    from ecgarc.operations.compare.trials import Trial


@click.command()
@click.argument("record")
@click.option("--codecs", metavar="NAMES", multiple=True, help="Such as wavelet,fan. By default all.")
@click.option(
    "-o",
    "--output",
    "target",
    metavar="OUT.png",
    help="Also draw rate against distortion: .png, .svg or .pdf.",
)
@arguments.window_options("as far as 262,144 samples reach: 6 minutes of 2 leads at 360 Hz")
@arguments.fs_option
@arguments.units_option
@arguments.force_option
@arguments.json_option
def compare(record: str, target: str | None, as_json: bool, **options: Any) -> None:
    """Try every codec on one of your own records.

    RECORD is a file or a WFDB record, as for pack. Sizes are those of real blocks, and errors come from decoding
    them.
    """
    from ecgarc.operations.compare import compare

    source = arguments.saved_stdin() if record == arguments.STANDARD_STREAM else record
    piped = target == arguments.STANDARD_STREAM
    with output.progress_bar("Comparing") as progress:
        result = compare(source, arguments.binary_stdout() if piped else target, progress=progress, **options)
    output.tell(result, _lines(result), as_json=as_json, piped=piped)


def _lines(result: CompareReport) -> list[str]:
    unit = result.error_unit
    window = f"{output.clock(result.start)} to {output.clock(result.stop)} of {output.clock(result.duration)}"
    heads = (
        "codec",
        "bytes",
        "bits a sample",
        "CR",
        "PRDN %",
        "PRD %",
        "WEDD %",
        f"RMS {unit}",
        f"max {unit}",
    )
    defaults = (
        (t.codec + _mark(t), t.size, t.bits_per_sample, t.cr, t.prdn, t.prd, t.wedd, t.rms, t.max_error)
        for t in result.defaults
    )
    groups = [list(group) for _, group in itertools.groupby(result.bounded, lambda trial: trial.codec)]
    bounded = ((own[0].codec, *(f"{t.bits_per_sample:6.3f}{_mark(t)}" for t in own)) for own in groups)
    lines = [
        f"{result.record}: {', '.join(result.leads)} at {result.fs:g} Hz, {window}",
        "",
        "At their defaults"
        + ", and wavelet within a PRDN of 2%" * any(t.max_prdn for t in result.defaults)
        + ":",
        *output.table(heads, defaults),
        "",
        "Bits a sample, within a PRDN of:",
        *output.table(("codec", *(f"{trial.max_prdn:5g}%" for trial in groups[0])), bounded),
    ]
    if any(trial.fallback_blocks for trial in result.defaults + result.bounded):
        lines += [
            "",
            "[n/m]: n of m blocks fell back to lossless, because the codec couldn't keep to the bound.",
        ]
    return lines + [f"Drew the plot in {result.output}."] * (result.output not in (None, "-"))


def _mark(trial: Trial) -> str:
    return f" [{trial.fallback_blocks}/{trial.blocks}]" if trial.fallback_blocks else ""
