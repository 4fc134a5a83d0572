"""Clocks, inputs and archives that the benchmarks share."""

import atexit
import functools
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import wfdb

from tests.helpers import pack_quietly
from tests.realdata import ROOT

ECGARC = [sys.executable, "-m", "ecgarc"]
DATABASES = ("mitdb", "chapman", "ludb", "ptbdb")
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process(*command, **options):
    """The wall-clock time of a command, and the peak memory of its largest process."""
    result = subprocess.run(
        [sys.executable, "-c", _METER, *command], check=True, stdout=subprocess.PIPE, **options
    )
    seconds, peak = map(float, result.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def race(actions, rounds=5):
    """Each action's median time. They take turns, after one round to warm up, so that all meet the same machine."""
    times = [[seconds(action) for action in actions.values()] for _ in range(rounds + 1)][1:]
    return dict(zip(actions, map(statistics.median, zip(*times, strict=True)), strict=True))


@functools.cache
def scratch():
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return folder


@functools.cache
def signals_only(database):
    """A copy with just the headers and the signal files."""
    (folder := scratch() / database).mkdir()
    for path in (ROOT / "data" / database).iterdir():
        if path.suffix in (".hea", ".dat", ".mat", ".xyz"):
            shutil.copy2(path, folder)
    return folder


@functools.cache
def records(database):
    """Each record's stored integers as int16 of shape (samples, leads), by name, as wfdb reads them."""
    headers = sorted(signals_only(database).glob("*.hea"))
    return {
        h.stem: wfdb.rdrecord(str(h.with_suffix("")), physical=False, return_res=16).d_signal for h in headers
    }


def n_samples(database):
    return sum(samples.size for samples in records(database).values())


@functools.cache
def archive(database, **options):
    path = Path(tempfile.mkdtemp(dir=scratch()), "a.ecgz")
    pack_quietly(signals_only(database), path, **options)
    return path


def bits_per_sample(database, **options):
    """Of the whole archive, index included."""
    return 8 * archive(database, **options).stat().st_size / n_samples(database)
