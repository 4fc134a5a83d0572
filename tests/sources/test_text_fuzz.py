"""Damaged tables, parameters and residues. ECGARC_FUZZ_ROUNDS makes the runs longer."""

import contextlib
import io
import os
import random

import numpy as np
import pytest

from ecgarc.container import rules
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import MISSING, Bundle, File
from ecgarc.sources import registry, text
from ecgarc.sources.contract import Hints
from ecgarc.sources.folder import Folder
from tests import synthetic

ROUNDS = int(os.environ.get("ECGARC_FUZZ_ROUNDS", "30"))
ROWS = [(n, n / 360, a / 200, b * 0.005) for n, (a, b) in enumerate(synthetic.ecg(1)[0].T[:200].tolist())]
FORMS = [
    ("time (s),II (mV),V5 (mV)\n", "{1:.3f},{2:.3f},{3:.3f}\n"),
    ("Sample Rate,512 hertz\nUnit,µV\n\n", "{2}\r\n"),
    ("n;clock;ns [ns];note;ecg\n", "{0};2021-03-04T09:10:0{1:.3f};599616000{0:03}000000;'a;b';{2:.2f}\n"),
    ("", "{1!r:>24} {2:26.18e} {3!r}\r"),
    ("time\tI\tII\n", '{1:.4f}\t"{2}"\t{1!r}1234{0}\t\n'),
]
SPLINTERS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;.:\"'-+e#09\0\xff"),
    *(
        b"NaN",
        b"1e308",
        b"1e-999",
        b"9" * 25,
        b"-0.000",
        b"\n# ",
        b"\n\n",
        b"99999:59:59",
        b"fs=0",
        b"\0\xd8",
    ),
]


def seed(rng):
    header, row = rng.choice(FORMS)
    table = header + "".join(
        row.format(*values) for values in ROWS[: rng.choice([1, 2, 3, 60, 200, 200, 200])]
    )
    return table.encode(rng.choice(["utf-8", "utf-8", "utf-8", "utf-16", "utf-32"]))


def damaged(data, rng, splinters=SPLINTERS):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        at = rng.randrange(1 + rng.choice([len(data), len(data), min(80, len(data))]))
        new = rng.choice([rng.choice(splinters), rng.randbytes(1), b""])
        data[at : at + rng.choice([0, len(new), len(new), 1, 7])] = new
    return bytes(data)


def described(data, path, fs):
    """The stream of a table that has one, once its description has passed the container's rules."""
    (path / "r.csv").write_bytes(data)
    folder = Folder(path)
    folder.admit("r.csv")
    with contextlib.suppress(InputError):
        found = text.FORMAT.describe(folder, ["r.csv"], Hints(fs))
        assert not rules.fault(Bundle((File("r.csv", 0, len(data)),), found.streams, found.records))
        return found.streams[0] if found.streams else None
    return None


def spans(stream, data, length):
    body, file = registry.bodies(stream)[0], io.BytesIO(data)
    file.seek(stream.bindings[0].offset)
    take = body.reader(file)
    for first in range(0, stream.frames, length):
        raw, channels = take(min(length, stream.frames - first))
        yield body, first, raw, channels


@pytest.mark.parametrize("number", range(4))
def test_what_is_described_can_be_rebuilt(number, tmp_path):
    rng, n_streams = random.Random(number), 0
    for _ in range(ROUNDS * 2):
        data = seed(rng)
        if rng.random() < 0.3:
            data = data.replace(rng.choice(SPLINTERS), rng.choice(SPLINTERS))
        data = damaged(data, rng)
        if (stream := described(data, tmp_path, rng.choice([None, 360]))) is None:
            continue
        n_streams += 1
        if not stream.coded:
            values = registry.views(stream)[0].read(io.BytesIO(data), 0, stream.frames)
            assert {len(channel) for channel in values} == {stream.frames}
            continue
        raws = []
        for body, first, raw, channels in spans(stream, data, rng.choice([7, 64, 1000])):
            assert body.render(channels, first, body.residue(raw, channels, first)) == raw
            for samples, channel in zip(channels, stream.channels, strict=True):
                assert (np.abs(samples[samples != MISSING]) <= channel.high).all()
            raws.append(raw)
        binding = stream.bindings[0]
        assert b"".join(raws) == data[binding.offset :][: binding.size]
    assert n_streams > ROUNDS // 4


@pytest.mark.parametrize("number", range(4))
def test_damaged_parameters_and_residues_give_text_or_a_typed_error(number, tmp_path):
    rng, extremes = (
        random.Random(number),
        [b"\xff" * 8 + b"\x7f", b"\xff" * 9 + b"\1", b"\0", b"\1", b"\x18", b"r"],
    )
    for _ in range(ROUNDS):
        data = damaged(seed(rng), rng)
        if (stream := described(data, tmp_path, 360)) is None:
            continue
        binding = stream.bindings[0]
        if stream.coded:
            body, _, raw, channels = next(spans(stream, data, 1000))
            residue = body.residue(raw, channels, 0)
            wild = np.random.default_rng(number).integers(MISSING, 2**31, np.shape(channels), np.int32)
            assert body.render(list(wild), 2**44, residue)
            assert body.render(list(np.full_like(wild, MISSING)), 0, b"")
        for _ in range(20):
            broken = stream._replace(
                bindings=(binding._replace(params=damaged(binding.params, rng, extremes)),)
            )
            with contextlib.suppress(CorruptArchiveError):
                if stream.coded:
                    registry.bodies(broken)[0].render(list(wild), 2**44, rng.choice([b"", residue]))
                else:
                    registry.views(broken)[0].read(io.BytesIO(data), 0, stream.frames)
            with contextlib.suppress(CorruptArchiveError):
                if stream.coded:
                    body.render(channels, 0, damaged(residue, rng, extremes))
                else:
                    registry.views(stream)[0].read(io.BytesIO(damaged(data, rng)), 0, stream.frames)
