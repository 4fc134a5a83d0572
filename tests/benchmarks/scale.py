"""Long records, many records, and remote reads. The inputs are made of mitdb and chapman, and need 15 GB of disk."""

import functools
import itertools
import os
import random
import shutil

import numpy as np
import scipy.signal
import wfdb

import ecgarc
from ecgarc._parallel import thread_count
from tests.benchmarks.measuring import (
    ECGARC,
    archive,
    n_samples,
    process,
    race,
    records,
    scratch,
    signals_only,
)
from tests.helpers import tree
from tests.servers import dask_cluster, killer, serve

FS, DAY = 250, 86_400
MANY, FEW = 50_000, 100


@functools.cache
def _holter_leads():
    """A few hours of three leads at 250 Hz."""
    two = np.concatenate(
        [scipy.signal.resample_poly(x - 1024.0, 25, 36) for x in list(records("mitdb").values())[:12]]
    )
    return np.rint(np.column_stack([two, np.roll(two[:, 0], len(two) // 2)])).astype("<i2")


def _holter(days):
    (folder := scratch() / f"holter{days}").mkdir()
    frames, leads = round(days * DAY * FS), _holter_leads()
    with (folder / "h.dat").open("wb") as file:
        for first in range(0, frames, len(leads)):
            file.write(leads[: frames - first].tobytes())
    (folder / "h.hea").write_text(f"h 3 {FS} {frames}\n" + "h.dat 16 200\n" * 3)
    return folder


def _costs(days):
    folder, path = _holter(days), scratch() / "holter.ecgz"
    costs = {
        "pack": process(*ECGARC, "pack", folder, "-o", path, "--force"),
        "verify": process(*ECGARC, "verify", path),
        "unpack": process(*ECGARC, "unpack", path, "-o", folder / "out"),
        "export": process(*ECGARC, "export", path, "h", "-o", folder / "h.edf"),
    }
    shutil.rmtree(folder)
    return costs, path


def long_records():
    short, (week, path) = _costs(0.7)[0], _costs(7)
    rows = [["7 days, 3 leads, 250 Hz", "Seconds", "Times that of a tenth of it", "Peak MB"]]
    rows += [
        [f"`{k}`", f"{c.seconds:.1f}", f"{c.seconds / short[k].seconds:.1f}", f"{c.megabytes:.0f}"]
        for k, c in week.items()
    ]
    with ecgarc.open(path) as opened:
        record, rng = opened["h"], random.Random(0)
        starts = [rng.uniform(0, 3 * 3600) for _ in range(300)]
        ends = {"first": 0, "last": record.duration - 3 * 3600 - 10}
        times = race(
            {
                k: lambda at=at: [record.read_seconds(at + s, at + s + 10) for s in starts]
                for k, at in ends.items()
            }
        )
    return rows + [
        [f"A 10 s window in its {k} 3 hours", f"{time / len(starts):.5f}", "", ""]
        for k, time in times.items()
    ]


def _many(count):
    """Chapman's records again and again, under new names, a thousand to a folder."""
    folder, source = scratch() / f"many{count}", signals_only("chapman")
    names = [f"{number // 1000:03d}/r{number:06d}" for number in range(count)]
    for name, original in zip(names, itertools.cycle(records("chapman"))):
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".hea").write_bytes(
            (source / f"{original}.hea").read_bytes().replace(original.encode(), path.name.encode())
        )
        os.link(source / f"{original}.mat", path.with_suffix(".mat"))
    return folder, names


def many_records():
    (few, few_names), (many, names) = _many(FEW), _many(MANY)
    paths = {FEW: scratch() / "few.ecgz", MANY: scratch() / "many.ecgz"}
    process(*ECGARC, "pack", few, "-o", paths[FEW])
    mitdb = process(*ECGARC, "pack", signals_only("mitdb"), "-o", scratch() / "mitdb.ecgz", "--force")
    cost = process(*ECGARC, "pack", many, "-o", paths[MANY])
    rate, mitdb_rate = MANY * 60_000 / cost.seconds, n_samples("mitdb") / mitdb.seconds
    rng = random.Random(0)
    chosen = {FEW: rng.choices(few_names, k=200), MANY: rng.choices(names, k=200)}

    def open_and_read(count):
        for name in chosen[count]:
            with ecgarc.open(paths[count]) as opened:
                opened[name].read()

    with ecgarc.open(paths[MANY]) as opened:
        times = race(
            {
                FEW: lambda: open_and_read(FEW),
                MANY: lambda: open_and_read(MANY),
                "ecgarc": lambda: [opened[name].read().shape for name in rng.choices(names, k=200)],
                "wfdb": lambda: [
                    wfdb.rdrecord(str(many / name)).p_signal.shape for name in rng.choices(names, k=200)
                ],
            }
        )
    shutil.rmtree(many)
    return [
        ["50,000 records of 12 leads and 10 s", "Figure", "Ratio"],
        [
            "`pack`",
            f"{cost.seconds:.0f} s, {rate / 1e6:.1f} million samples a second",
            f"{rate / mitdb_rate:.2f} of mitdb's rate",
        ],
        [
            "The peak memory of its largest process",
            f"{cost.megabytes:.0f} MB",
            f"At most {(1 + thread_count(None)) * cost.megabytes:.0f} MB with its helpers",
        ],
        ["The archive", f"{paths[MANY].stat().st_size / 1e6:.0f} MB", ""],
        [
            "Opening it and reading a record",
            f"{5 * times[MANY]:.2f} ms",
            f"{times[MANY] / times[FEW]:.2f} of the time with 100 records",
        ],
        [
            "A random record, once open",
            f"{5 * times['ecgarc']:.2f} ms",
            f"{times['wfdb'] / times['ecgarc']:.1f} times as fast as `wfdb.rdrecord`",
        ],
    ]


def over_http():
    path, rows = archive("mitdb"), [["mitdb over HTTP", "Requests", "kB"]]
    with serve(path.parent) as site, ecgarc.open(f"{site.url}/{path.name}") as opened:
        for label, start in [
            ("Opening it and reading a 10 s window", 600),
            ("A further window of that record", 1200),
        ]:
            opened["119"].read_seconds(start, start + 10)
            rows.append([label, len(site.requests), f"{sum(site.requests) / 1000:.0f}"])
            site.requests.clear()
    return rows


def on_a_cluster():
    source, options = signals_only("mitdb"), {"shard_size": "8MB"}
    local, remote = scratch() / "local", scratch() / "cluster"
    ecgarc.pack(source, local, **options)
    with dask_cluster() as cluster:
        ecgarc.pack(source, remote, scheduler=cluster.scheduler_address, progress=killer(cluster), **options)
    expected, found = tree(local), tree(remote)
    same = sum(found.get(name) == content for name, content in expected.items())
    return [
        ["mitdb in shards, on two Dask workers", "Files", "Equal to a local run's"],
        ["One worker is killed after the first shard", len(found), f"{same} of {len(expected)}"],
    ]
