"""Sizes and reading speeds, against the peers."""

import functools
import lzma
import random
import zlib
from concurrent.futures import ThreadPoolExecutor

import wfdb

import ecgarc
from tests.benchmarks.measuring import (
    DATABASES,
    archive,
    bits_per_sample,
    n_samples,
    race,
    records,
    scratch,
    signals_only,
)
from tests.benchmarks.peers import LOSSLESS, Peer

OF_FILES = {"zip (Deflate)": Peer(zlib.compress, zlib.decompress), "xz": Peer(lzma.compress, lzma.decompress)}
FLAC = "FLAC -8"
WINDOWS, WINDOW = 200, 3600


@functools.cache
def parts(peer, database):
    with ThreadPoolExecutor(2) as pool:
        if peer in OF_FILES:
            files = (
                path.read_bytes()
                for path in sorted(signals_only(database).iterdir())
                if path.suffix != ".hea"
            )
            return list(pool.map(OF_FILES[peer].encode, files))
        return [part for each in pool.map(LOSSLESS[peer].encode, records(database).values()) for part in each]


def sizes():
    rows = [["Bits a sample", *DATABASES]]
    for peer in (*OF_FILES, *LOSSLESS):
        rows.append(
            [peer, *(f"{8 * sum(map(len, parts(peer, db))) / n_samples(db):.2f}" for db in DATABASES)]
        )
    for label, options in [("**ecgarc**", {}), ("**ecgarc `--level max`**", {"level": "max"})]:
        rows.append([label, *(f"{bits_per_sample(db, **options):.3f}" for db in DATABASES)])
    return rows


def _read_all(path, jobs):
    with ecgarc.open(path, jobs=jobs) as opened:
        for record in opened.values():
            record.read(physical=False)


def _decode_all(decode, coded):
    for part in coded:
        decode(part)


def decoding():
    peers = {**OF_FILES, **LOSSLESS}
    actions = {
        (name, 1): functools.partial(_decode_all, peer.decode, parts(name, "mitdb"))
        for name, peer in peers.items()
    }
    paths = [str(signals_only("mitdb") / name) for name in records("mitdb")]
    actions["wfdb, uncompressed", 1] = functools.partial(
        _decode_all, functools.partial(wfdb.rdrecord, physical=False), paths
    )
    for label, options in [
        ("", {}),
        (" `--level max`", {"level": "max"}),
        (" `--max-prdn 5`", {"max_prdn": 5}),
    ]:
        for jobs in (1, 2):
            actions[f"**ecgarc{label}**", jobs] = functools.partial(
                _read_all, archive("mitdb", **options), jobs
            )
    slow = {
        key: action
        for key, action in actions.items()
        if key[0].startswith(("xz", "WavPack")) or "level" in key[0]
    }
    times = race({key: action for key, action in actions.items() if key not in slow}) | race(slow, 1)
    return [
        ["Whole records of mitdb", "Cores", "Million samples a second", "Times libFLAC"],
        *(
            [*key, f"{n_samples('mitdb') / times[key] / 1e6:.0f}", f"{times[FLAC, 1] / times[key]:.2f}"]
            for key in actions
        ),
    ]


def _as_flac():
    (folder := scratch() / "flac").mkdir()
    for name, samples in records("mitdb").items():
        (folder / f"{name}.dat").write_bytes(LOSSLESS[FLAC].encode(samples)[0])
        (folder / f"{name}.hea").write_text(
            (signals_only("mitdb") / f"{name}.hea").read_text().replace(".dat 212", ".dat 516")
        )
    return folder


def windows():
    rng = random.Random(0)
    wanted = [(rng.choice(list(records("mitdb"))), rng.randrange(650_000 - WINDOW)) for _ in range(WINDOWS)]

    def by_wfdb(folder):
        return lambda: [
            wfdb.rdrecord(str(folder / name), sampfrom=at, sampto=at + WINDOW).p_signal for name, at in wanted
        ]

    def by_ecgarc(path):
        opened = ecgarc.open(path)

        def window(name, at):
            # So that each window has to read the record's header and span table, and decode its spans.
            opened._shelf.forget()
            return opened[name].read(at, at + WINDOW)

        return lambda: [window(*each) for each in wanted]

    times = race(
        {
            "`wfdb.rdrecord`, uncompressed": by_wfdb(signals_only("mitdb")),
            "`wfdb.rdrecord`, FLAC": by_wfdb(_as_flac()),
            "**ecgarc**": by_ecgarc(archive("mitdb")),
            "**ecgarc `--max-prdn 5`**": by_ecgarc(archive("mitdb", max_prdn=5)),
        }
    )
    plain = next(iter(times.values()))
    return [
        ["A random 10 s window of mitdb", "Milliseconds", "Times wfdb's"],
        *([name, f"{1000 * time / WINDOWS:.2f}", f"{time / plain:.2f}"] for name, time in times.items()),
    ]
