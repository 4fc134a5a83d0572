"""The source formats that this release knows. Their names, and their layouts', are permanent."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import TypeVar

from ecgarc.errors import UnsupportedError
from ecgarc.model import Stream, bound_channels
from ecgarc.sources.contract import Body, Format, View

_Layout = TypeVar("_Layout")

SUFFIXES = {
    "wfdb": (".hea",),
    "edf": (".edf", ".bdf", ".rec"),
    "matlab": (".mat",),
    "npy": (".npy",),
    "text": (".csv", ".tsv", ".txt", ".tab", ".asc"),
}
"""Each format's module below `ecgarc.sources`, with the files that it is asked about. Earlier ones choose first."""


def format_of(name: str) -> str | None:
    lowered = name.lower()
    return next((format_name for format_name, ends in SUFFIXES.items() if lowered.endswith(ends)), None)


@functools.cache
def load(format_name: str) -> Format:
    if format_name not in SUFFIXES:
        raise UnsupportedError(f"it needs the source format {format_name!r}")
    return importlib.import_module(f"ecgarc.sources.{format_name}").FORMAT


def bodies(stream: Stream) -> list[Body]:
    """The layouts of a coded stream's bindings."""
    return _layouts(stream, lambda source: source.bodies)


def views(stream: Stream) -> list[View]:
    """The layouts of the bindings of a stream that is read from kept bytes."""
    return _layouts(stream, lambda source: source.views)


def _layouts(
    stream: Stream, table: Callable[[Format], Mapping[str, Callable[..., _Layout]]]
) -> list[_Layout]:
    layouts = []
    for binding, channels in bound_channels(stream):
        # A layout's name starts with its format's, as in "wfdb/raw".
        makers = table(load(binding.layout.partition("/")[0]))
        if binding.layout not in makers:
            raise UnsupportedError(f"it needs the layout {binding.layout!r}")
        layouts.append(makers[binding.layout](binding, stream.channels[channels]))
    return layouts
