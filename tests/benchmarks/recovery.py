"""Seeded damage trials on the MIT-BIH archive: `python -m tests.benchmarks.recovery [--trials N]`."""

import argparse
import io
import random
import shutil
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ecgarc
from ecgarc.container import frames
from ecgarc.container.scan import scan
from ecgarc.container.store import FileStore
from tests.helpers import pack_quietly
from tests.realdata import ROOT

END = 65_536
MISSING_212 = -2048


def zeroed(data, ranges):
    result = bytearray(data)
    for start, size in ranges:
        result[start : start + size] = bytes(min(size, len(data) - start))
    return bytes(result)


def offsets(data, kind):
    found = scan(FileStore(io.BytesIO(data), ""), frames.PREAMBLE_SIZE, len(data))
    return [piece.position for piece in found if piece.frame.kind == kind]


def burst(data, rng, low=0, high=None):
    size = len(data) // 50
    start = rng.randrange(low, high or len(data) - size)
    return data[:start] + rng.randbytes(size) + data[start + size :]


def burst_into_parity(data, rng):
    edge = offsets(data, frames.PARITY)[0]
    return burst(data, rng, edge - len(data) // 50, edge)


def sectors(size, step):
    return lambda data, rng: zeroed(data, [(rng.randrange(0, len(data), step), size) for _ in range(100)])


def cut_out(data, rng):
    start = rng.randrange(len(data) - END)
    return data[:start] + data[start + END :]


DAMAGE = {
    "a burst of 2%": burst,
    "a burst of 2% across the start of the parity": burst_into_parity,
    "100 sectors of 512 bytes": sectors(512, 512),
    "100 sectors of 4096 bytes": sectors(4096, 4096),
    "100 unaligned sectors of 4096 bytes": sectors(4096, 1),
    "64 kB cut out of the middle": cut_out,
}
FIXED_DAMAGE = {
    "the first 64 kB zeroed": lambda data, _: zeroed(data, [(0, END)]),
    "the first 64 kB cut off": lambda data, _: data[END:],
    "the last 64 kB zeroed": lambda data, _: zeroed(data, [(len(data) - END, END)]),
    "the last 64 kB cut off": lambda data, _: data[:-END],
}


def samples_212(path):
    first, middle, last = np.fromfile(path, np.uint8).reshape(-1, 3).T.astype(np.int16)
    return np.stack([first | (middle & 15) << 8, last | middle >> 4 << 8]) << 4 >> 4


def salvaged_share(damaged, source, scratch):
    """The share of the samples that salvage gives back. Any other must be marked as missing."""
    ecgarc.unpack(io.BytesIO(damaged), scratch / "salvaged", salvage=True)
    right = total = 0
    for path in source.glob("*.dat"):
        original, copy = samples_212(path), scratch / "salvaged" / path.name
        total += original.size
        if copy.exists():
            found = samples_212(copy)
            assert ((found == original) | (found == MISSING_212)).all(), f"wrong samples in {path.name}"
            right += int((found == original).sum())
    shutil.rmtree(scratch / "salvaged")
    return right / total


def salvage_trials(data, source, scratch, trials):
    rng, headers = random.Random(0), offsets(data, frames.HEADER)
    places = {
        "at a random place": lambda: rng.randrange(len(data) - 4096),
        "over a header": lambda: max(0, rng.choice(headers) - rng.randrange(4000)),
    }
    for name, place in places.items():
        shares = [salvaged_share(zeroed(data, [(place(), 4096)]), source, scratch) for _ in range(trials)]
        print(f"Salvage, 4 kB zeroed {name}: median {statistics.median(shares):.3%}, least {min(shares):.3%}")


def repair_trials(data, scratch, trials):
    failures, output = 0, scratch / "repaired.ecgz"
    for name, damage in (DAMAGE | FIXED_DAMAGE).items():
        rng, count, exact = random.Random(name), trials if name in DAMAGE else 1, 0
        for _ in range(count):
            report = ecgarc.repair(io.BytesIO(damage(data, rng)), output, force=True)
            exact += report.exact and output.read_bytes() == data
        print(f"Repair, {name}: {exact} of {count} exact")
        failures += count - exact
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="for each kind of random damage")
    trials, source = parser.parse_args().trials, ROOT / "data/mitdb"
    if not source.is_dir():
        sys.exit("Set ECGARC_DATA to a folder that holds data/mitdb.")
    warnings.simplefilter("ignore", ecgarc.Warning)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        pack_quietly(source, scratch / "plain.ecgz")
        pack_quietly(source, scratch / "parity.ecgz", parity="5%")
        plain, protected = ((scratch / f"{name}.ecgz").read_bytes() for name in ("plain", "parity"))
        print(f"{len(plain):,} bytes, and {len(protected) / len(plain) - 1:.2%} more with --parity 5%")
        salvage_trials(plain, source, scratch, trials)
        return int(repair_trials(protected, scratch, trials) > 0)


if __name__ == "__main__":
    sys.exit(main())
