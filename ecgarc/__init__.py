"""An archival format and storage tool for ECG recordings.

The names here and those of `ecgarc.dsp.qrs` and `ecgarc.dsp.filters` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ecgarc._version import __version__
from ecgarc.errors import (
    CorruptArchiveError,
    Error,
    InputError,
    NotFoundError,
    StorageError,
    UnsupportedError,
    Warning,
)

if TYPE_CHECKING:
    from ecgarc.archive.archive import Archive, open
    from ecgarc.archive.damage import Problem
    from ecgarc.archive.live import Writer
    from ecgarc.archive.record import Lead, Record
    from ecgarc.archive.streaming import Span, read_stream
    from ecgarc.model import MISSING
    from ecgarc.operations.compare import CompareReport, compare
    from ecgarc.operations.export import ExportReport, export
    from ecgarc.operations.index import IndexReport, write_index
    from ecgarc.operations.pack import PackReport, pack
    from ecgarc.operations.pack.write import write
    from ecgarc.operations.plot import PlotReport, plot
    from ecgarc.operations.repair import RepairReport, repair
    from ecgarc.operations.unpack import UnpackReport, unpack
    from ecgarc.operations.verify import VerifyReport, verify
    from ecgarc.sources.annotations import Annotations

__all__ = [
    "MISSING",
    "Annotations",
    "Archive",
    "CompareReport",
    "CorruptArchiveError",
    "Error",
    "ExportReport",
    "IndexReport",
    "InputError",
    "Lead",
    "NotFoundError",
    "PackReport",
    "PlotReport",
    "Problem",
    "Record",
    "RepairReport",
    "Span",
    "StorageError",
    "UnpackReport",
    "UnsupportedError",
    "VerifyReport",
    "Warning",
    "Writer",
    "__version__",
    "compare",
    "export",
    "open",
    "pack",
    "plot",
    "read_stream",
    "repair",
    "unpack",
    "verify",
    "write",
    "write_index",
]

# Each is imported on first use, so that the command line starts quickly.
_HOMES = {
    "archive.archive": ("Archive", "open"),
    "archive.damage": ("Problem",),
    "archive.live": ("Writer",),
    "archive.streaming": ("Span", "read_stream"),
    "operations.pack.write": ("write",),
    "archive.record": ("Lead", "Record"),
    "model": ("MISSING",),
    "operations.compare": ("CompareReport", "compare"),
    "operations.export": ("ExportReport", "export"),
    "operations.plot": ("PlotReport", "plot"),
    "operations.repair": ("RepairReport", "repair"),
    "operations.index": ("IndexReport", "write_index"),
    "operations.pack": ("PackReport", "pack"),
    "operations.unpack": ("UnpackReport", "unpack"),
    "operations.verify": ("VerifyReport", "verify"),
    "sources.annotations": ("Annotations",),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"ecgarc.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'ecgarc' has no attribute {name!r}")
