"""Whole processes: packing, and starting up."""

import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from ecgarc.codecs import registry
from tests.benchmarks.measuring import ECGARC, Cost, archive, process, scratch
from tests.realdata import ROOT

SAMPLE = Path(__file__).parents[1] / "sample"


def _medians(commands, rounds):
    """The commands take turns, after one round to warm up."""
    costs = [[run() for run in commands.values()] for _ in range(rounds + 1)][1:]
    columns = zip(commands, zip(*costs, strict=True), strict=True)
    return {
        name: Cost(statistics.median(c.seconds for c in runs), max(c.megabytes for c in runs))
        for name, runs in columns
    }


def _pack(source, *flags):
    return process(*ECGARC, "pack", source, "-o", scratch() / "out.ecgz", "--force", *flags)


def _unpack():
    shutil.rmtree(scratch() / "out", ignore_errors=True)
    return process(*ECGARC, "unpack", scratch() / "out.ecgz", "-o", scratch() / "out", "--force")


def packing():
    source = ROOT / "data/mitdb"

    def zipping():
        (scratch() / "out.zip").unlink(missing_ok=True)
        return process("zip", "-qr", scratch() / "out.zip", source)

    costs = _medians(
        {
            "zip": zipping,
            "pack": lambda: _pack(source),
            "verify": lambda: process(*ECGARC, "verify", scratch() / "out.ecgz"),
            "unpack": _unpack,
            "pack --max-prdn 5": lambda: _pack(source, "--max-prdn", "5"),
        },
        3,
    )
    published = [
        ["--codec", entry.name] for entry in registry.ENTRIES.values() if entry.id > registry.WAVELET
    ]
    for flags in [["--level", "max"], *published]:
        _pack(SAMPLE, *flags)
        costs[f"pack {' '.join(flags)}"] = _pack(source, *flags)
        process(*ECGARC, "verify", scratch() / "out.ecgz")
        _unpack()
    return [
        ["On mitdb", "Seconds", "Times zip's", "Times `pack`'s", "Peak MB"],
        *(
            [
                f"`{name}`",
                f"{time:.1f}",
                f"{time / costs['zip'].seconds:.2f}",
                f"{time / costs['pack'].seconds:.2f}",
                f"{peak:.0f}",
            ]
            for name, (time, peak) in costs.items()
        ),
    ]


def starting():
    path = archive("mitdb")
    costs = _medians(
        {
            'python -c "import wfdb"': lambda: process(sys.executable, "-c", "import wfdb"),
            "ecgarc --help": lambda: process(*ECGARC, "--help"),
            "ecgarc info mitdb.ecgz": lambda: process(*ECGARC, "info", path),
            "ecgarc pack tests/sample": lambda: _pack(SAMPLE),
        },
        5,
    )
    rows = {f"`{name}`": cost for name, cost in costs.items()}
    with tempfile.TemporaryDirectory() as empty:
        first = process(
            *ECGARC, "pack", SAMPLE, "-o", Path(empty, "a.ecgz"), env=os.environ | {"NUMBA_CACHE_DIR": empty}
        )
    rows["The same, the first time, when it compiles"] = first
    base = next(iter(costs.values())).seconds
    return [
        ["Command", "Seconds", "Times the first"],
        *([name, f"{c.seconds:.2f}", f"{c.seconds / base:.2f}"] for name, c in rows.items()),
    ]
