"""The command line: arguments, progress, tables and exit codes."""

from __future__ import annotations

import gc
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from ecgarc import errors
from ecgarc._processes import collect_seldom
from ecgarc._version import __version__
from ecgarc.cli import output
from ecgarc.cli.comparing import compare
from ecgarc.cli.exporting import export, plot
from ecgarc.cli.inspecting import codecs, index, info
from ecgarc.cli.packing import pack, unpack
from ecgarc.cli.repairing import repair
from ecgarc.cli.verifying import verify

_INTERRUPTED = 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ecgarc")
def cli() -> None:
    """Archive ECG recordings, read them at random, and prove that the archive is faithful.

    \b
    Exit status: 0 done, with or without warnings; 1 damage or a mismatch found;
    2 wrong usage or unusable input; 3 finished, but some data was lost.
    """


for _command in (pack, unpack, verify, info, index, export, plot, compare, codecs, repair):
    cli.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # Ending by an exception lets partial output be removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    collect_seldom()
    status = run(arguments)
    # Searching Numba's objects for garbage at exit would slow every command.
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    logger, notices = logging.getLogger("ecgarc"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", errors.Warning)
            warnings.showwarning = _show_warning
            return cli.main(arguments, "ecgarc", standalone_mode=False) or 0
    except click.ClickException as error:
        usage = io.StringIO()
        error.show(usage)
        output.say(*usage.getvalue().rstrip("\n").split("\n"), file=sys.stderr)
        return output.UNUSABLE
    except errors.Error as error:
        output.note(f"error: {error}")
        return output.DAMAGE if isinstance(error, errors.CorruptArchiveError) else output.UNUSABLE
    except (click.Abort, KeyboardInterrupt):
        output.note("Interrupted.")
        return _INTERRUPTED
    except Exception as error:
        if os.environ.get("ECGARC_DEBUG"):
            raise
        output.note(f"error: {_unforeseen(error)}")
        return output.UNUSABLE
    finally:
        logger.removeHandler(notices)


def _unforeseen(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Try again with fewer --jobs."
    if isinstance(error, OSError):
        return (
            f"{error.filename or 'A read or write'}: {error.strerror or error}. Check the path and the disk."
        )
    return f"ecgarc has a fault: {error!r}. Set ECGARC_DEBUG=1 to see where, and report it."


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    output.note(f"warning: {message}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        output.note(record.getMessage())
