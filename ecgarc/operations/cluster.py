"""Runs the functions of the local path on a Dask cluster, whose workers see the same files under the same paths."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from ecgarc import _extras
from ecgarc._parallel import thread_count
from ecgarc._version import __version__
from ecgarc.archive.locations import Location
from ecgarc.errors import Error, InputError, StorageError
from ecgarc.operations.feedback import Feedback

_Result = TypeVar("_Result")
_CONNECT_SECONDS = 10


class Workers(NamedTuple):
    threads: int
    """For each archive."""
    scheduler: str | None

    @classmethod
    def of(cls, jobs: int | None, scheduler: str | None) -> Workers:
        """A cluster runs a call on each of its threads, so each call takes just one unless told otherwise."""
        return cls(thread_count(1 if scheduler and jobs is None else jobs), scheduler)

    def check_reach(self, *locations: Location) -> None:
        if self.scheduler and not all(isinstance(location, str | os.PathLike) for location in locations):
            raise InputError("A cluster can't reach a stream or a file object. Give a path.")


def run(
    address: str, function: Callable[..., _Result], calls: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, _Result]]:
    """Yield the number and the result of each call as it ends. If a worker dies, Dask repeats its calls."""
    distributed = _extras.need("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StorageError(
            f"Can't reach a Dask scheduler at {address}: {error}. Check the address."
        ) from None
    with client:
        futures = {
            client.submit(_call, __version__, function, _Opaque(call), pure=False): n
            for n, call in enumerate(calls)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                raise StorageError(
                    "Several Dask workers died on the same shard. Give them more memory."
                ) from None
            except (distributed.CancelledError, ImportError) as error:
                raise StorageError(
                    f"The Dask cluster gave up: {error!r}. Check that its workers have ecgarc."
                ) from None


def each(
    workers: Workers, function: Callable[..., _Result], calls: Sequence[tuple[Any, ...]], feedback: Feedback
) -> list[_Result]:
    """Return `function(*call, threads, advance)` for each call, in order, from this machine or from the cluster."""
    if workers.scheduler is None:
        return [function(*call, workers.threads, feedback.advance) for call in calls]
    results = {}
    for number, result in run(
        workers.scheduler, function, [(*call, workers.threads, _ignore) for call in calls]
    ):
        results[number] = result
        feedback.advance(feedback.total // len(calls))
    return [results[number] for number in range(len(calls))]


def _ignore(size: int) -> None:
    """A worker's progress shows only when its call ends."""


class _Opaque:
    """Keeps Dask from searching the arguments for tasks and rebuilding their tuples."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(version: str, function: Callable[..., _Result], call: _Opaque) -> _Result:
    if version != __version__:
        raise Error(
            f"A Dask worker has ecgarc {__version__}, and this is {version}. Install the same on all."
        )
    return function(*call.arguments)
