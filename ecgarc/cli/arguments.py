"""Arguments and options that several commands share."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

import click

STANDARD_STREAM = "-"

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
force_option = click.option("--force", is_flag=True, help="Replace what is already there.")
fs_option = click.option(
    "--fs", type=float, metavar="HZ", help="The sampling rate of files that don't state one."
)
units_option = click.option(
    "--units", metavar="UNIT", help="The unit of files that don't state one, such as mV."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, shard by shard."
)
jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Threads to use. By default one a core, at most 16.",
)


def window_options(default_end: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    start = click.option("--from", "start", metavar="TIME", help="In seconds, m:ss or h:mm:ss. By default 0.")
    stop = click.option("--to", "stop", metavar="TIME", help=f"By default {default_end}.")
    leads = click.option("--leads", metavar="LEADS", help="Names, or positions from 0, such as II,V5 or 0,1.")
    return lambda command: start(stop(leads(command)))


def archive_location(text: str) -> str | IO[bytes]:
    """An archive on stdin is saved for the length of the command, since reading it needs to seek."""
    if text != STANDARD_STREAM:
        return text
    spool = click.get_current_context().with_resource(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(binary_stdin(), spool)
    return spool


def saved_stdin() -> Path:
    """Save stdin as a file whose suffix tells its format."""
    stream = binary_stdin()
    start = stream.read(8)
    marks = {b"0       ": "edf", b"\xffBIOSEMI": "bdf", b"\x93NUMPY": "npy", b"MATLAB": "mat"}
    suffix = next((suffix for mark, suffix in marks.items() if start.startswith(mark)), "csv")
    path = Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory()), f"stdin.{suffix}")
    with path.open("wb") as file:
        file.write(start)
        shutil.copyfileobj(stream, file)
    return path


def binary_stdin() -> IO[bytes]:
    if sys.stdin.isatty():
        raise click.UsageError("`-` reads from stdin, which is a terminal. Pipe a file into it, or name one.")
    return sys.stdin.buffer


def binary_stdout() -> IO[bytes]:
    if sys.stdout.isatty():
        raise click.UsageError(
            "`-` writes binary data to stdout, which is a terminal. Redirect it, or name a file."
        )
    return sys.stdout.buffer


def key_values(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    for key, sign, _ in pairs:
        if not sign:
            raise click.BadParameter(f"{key!r} should look like KEY=VALUE. `ecgarc codecs` lists the keys.")
    return {key.strip(): value for key, _, value in pairs}
