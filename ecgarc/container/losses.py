"""The summary's note of the files that a repair found to be gone, of which no frame is left to tell."""

from __future__ import annotations

from collections.abc import Iterable

from ecgarc.container import fields
from ecgarc.container.layouts import Summary

UNNAMED = ""
"""Stands for files whose names were lost too."""

_EXTENSION = "lost"
_NAMES = fields.many(fields.Text)
_MOST_NAMES = 10_000


def extensions(names: Iterable[str]) -> tuple[tuple[str, bytes], ...]:
    every = sorted(set(names))
    kept = every if len(every) <= _MOST_NAMES else sorted({UNNAMED, *every[:_MOST_NAMES]})
    return ((_EXTENSION, _NAMES.build(kept)),) if kept else ()


def names(summary: Summary) -> tuple[str, ...]:
    data = dict(summary.extensions).get(_EXTENSION)
    return () if data is None else fields.parse(_NAMES, data, "the list of lost files")
