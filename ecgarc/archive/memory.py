"""Refuses a result that can't fit in memory, before any of it is allocated."""

from __future__ import annotations

import functools
import os

from ecgarc.errors import InputError

_ASSUMED_MEMORY = 1 << 36


def check(size: int, what: str, advice: str) -> None:
    if size > _limit():
        raise InputError(f"{what} would take {size / 1e9:,.1f} GB, more than this machine's memory. {advice}")


@functools.cache
def _limit() -> int:
    try:
        import resource

        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    except (ImportError, ValueError, OSError):
        return _ASSUMED_MEMORY
    # The program and its libraries need a good part of a capped address space.
    return installed if allowed == resource.RLIM_INFINITY else min(installed, allowed // 4)
