"""All that reaches the terminal passes here, so no text from a record can send it control codes."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

DONE, DAMAGE, UNUSABLE, LOSS = range(4)


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(*lines: str, file: IO[str] | None = None) -> None:
    stream = file or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    _write(
        stream,
        "".join(
            printable(line).encode(encoding, "backslashreplace").decode(encoding) + "\n" for line in lines
        ),
    )


def discard_stdout() -> None:
    """For when the reader, such as `head`, has all that it wants. The exit status still tells the result."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _write(stream: IO[str], text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        if stream is sys.stdout:
            discard_stdout()


def note(line: str) -> None:
    say(line, file=sys.stderr)


def say_json(value: object, file: IO[str] | None = None) -> None:
    text = json.dumps(_plain(value), indent=2, allow_nan=False)
    _write(file or sys.stdout, text.replace("\x7f", "\\u007f") + "\n")


def tell(report: object, lines: list[str], *, as_json: bool, piped: bool = False) -> None:
    """Where the output itself is on stdout, the result goes to stderr."""
    stream = sys.stderr if piped else sys.stdout
    if as_json:
        say_json(report, stream)
    else:
        say(*lines, file=stream)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Text is set to the left and numbers to the right."""
    body = list(rows)
    is_text = [any(isinstance(row[n], str) for row in body) for n in range(len(heads))]
    cells = [
        list(heads),
        *([printable(cell) if isinstance(cell, str) else number(cell) for cell in row] for row in body),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            c.ljust(w) if text else c.rjust(w) for c, w, text in zip(row, widths, is_text, strict=True)
        ).rstrip()
        for row in cells
    ]


def number(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    if isinstance(value, int) or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.0f} {unit}" if unit == "bytes" else f"{count:.1f} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 1), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{rest:04.1f}".removesuffix(".0")
    return f"{hours}:{minutes:02d}:{tail}" if hours else f"{minutes}:{tail}"


@contextlib.contextmanager
def progress_bar(verb: str) -> Iterator[Callable[[int, int], None] | None]:
    """A bar on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = (
        progress.TextColumn(verb),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    terminal = console.Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(verb, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
