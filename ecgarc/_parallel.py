"""Work on threads. The kernels and the libraries release the GIL, and results never depend on the count."""

from __future__ import annotations

import collections
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from ecgarc.errors import InputError

_Item = TypeVar("_Item")

# Past this, the one thread that reads and writes can't keep the others busy, and each costs memory.
_MOST_BY_DEFAULT = 16
_MOST_WAITING = 256
_LARGE_BLOCK = 30 << 20


class Job(NamedTuple):
    work: Callable[[], Any] | None
    """Runs on any thread."""
    commit: Callable[[Any], object]
    """Runs on the caller's thread, in order, with the result of `work`."""


def step(action: Callable[[], object]) -> Job:
    """A job that only needs its turn."""
    return Job(None, lambda _: action())


def thread_count(jobs: int | None) -> int:
    if jobs is None:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(usable or 1, _MOST_BY_DEFAULT)
    if isinstance(jobs, bool) or not hasattr(jobs, "__index__") or jobs < 1:
        raise InputError(f"jobs must be a whole number from 1 up, not {jobs!r}.")
    return int(jobs)


def run_in_order(jobs: Iterable[Job], threads: int) -> None:
    """Only a few jobs are taken ahead of the one being committed, which bounds memory."""
    _keep_freed_memory()
    if threads == 1:
        for job in jobs:
            job.commit(job.work() if job.work else None)
        return
    waiting: collections.deque[tuple[Job, Future[Any] | None]] = collections.deque()
    working = 0

    def commit_next() -> None:
        nonlocal working
        job, future = waiting.popleft()
        working -= future is not None
        job.commit(future.result() if future else None)

    pool = ThreadPoolExecutor(threads, "ecgarc")
    try:
        for job in jobs:
            waiting.append((job, pool.submit(job.work) if job.work else None))
            working += job.work is not None
            while waiting and (
                working > 2 * threads + 1 or len(waiting) > _MOST_WAITING or not waiting[0][1]
            ):
                commit_next()
        while waiting:
            commit_next()
    finally:
        pool.shutdown(cancel_futures=True)


def spread(action: Callable[[_Item], object], items: Sequence[_Item], threads: int) -> None:
    """Call `action` on each item, on the caller's thread and on helpers that outlive the call."""
    _keep_freed_memory()
    left = collections.deque(items)

    def drain() -> None:
        try:
            while True:
                try:
                    item = left.popleft()
                except IndexError:
                    return
                action(item)
        finally:
            left.clear()

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(threads, len(items)) - 1)]
    try:
        drain()
    finally:
        # A helper that hasn't started has nothing left to do, and may be queued behind this very call.
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error


@functools.cache
def _keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc reuses smaller ones instead of faulting their pages in anew."""
    bytes(_LARGE_BLOCK)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(64, "ecgarc-read")
