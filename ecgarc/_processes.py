"""Helper processes, for work that is mostly Python and so gains nothing from threads.

They are plain children that take pickled calls on a pipe. `multiprocessing` would either fork a process that has
threads, or import the user's main script again.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from ecgarc.errors import StorageError

_Result = TypeVar("_Result")
_START = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from ecgarc._processes import serve; serve()"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_seldom() -> None:
    """For a process of our own. Loading Numba makes many objects and no garbage, and searching them takes long."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


class Helpers:
    """Starts one process for each thread that calls at the same time."""

    def __init__(self) -> None:
        self._started: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        try:
            child = self._idle.pop()
        except IndexError:
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", _START], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            self._started.append(child)
            _send(child.stdin, sys.path)
        try:
            _send(child.stdin, (function, arguments))
            result, error = pickle.load(child.stdout)  # type: ignore[arg-type]
        except (OSError, EOFError, pickle.UnpicklingError):
            raise StorageError(
                "A helper process died, perhaps for lack of memory. Try again with --jobs 1."
            ) from None
        self._idle.append(child)
        if error:
            raise error
        return result

    def close(self) -> None:
        for child in self._started:
            child.kill()
            with contextlib.suppress(OSError), child:
                pass


def serve() -> None:
    """Answer calls until the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()
    # Whatever a library prints must not get between the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            answer: tuple[object, Exception | None]
            try:
                answer = function(*arguments), None
            except Exception as error:
                answer = None, error
            _send(answers, answer)
    os._exit(0)


def _send(pipe: Any, value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
