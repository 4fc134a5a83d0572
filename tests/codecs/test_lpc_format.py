"""The payload format: the spec's own code against the package, and damaged payloads."""

import functools
import hashlib
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ecgarc.codecs.contract import Block, Target
from ecgarc.codecs.lpc import CODEC, density, tables
from ecgarc.codecs.registry import LPC
from ecgarc.errors import CorruptArchiveError
from tests import synthetic
from tests.codecs import kit

ROOT = Path(__file__).resolve().parents[2]
SPEC = (ROOT / "spec" / "codecs" / "lpc.md").read_text(encoding="utf-8")


def require(condition):
    if not condition:
        raise CorruptArchiveError("The spec rejects this payload.")


class Bits:
    def __init__(self, payload, skipped=0):
        self.rest, self.left = int.from_bytes(payload, "little"), 8 * len(payload)
        self(skipped)

    def __call__(self, count):
        require(count <= self.left)
        field, self.rest, self.left = self.rest % (1 << count), self.rest >> count, self.left - count
        return field


@functools.cache
def spec():
    """The names that the spec's code defines."""
    names = {"require": require, "isqrt": math.isqrt, "cache": functools.cache}
    exec("\n".join(re.findall(r"```python\n(.*?)```", SPEC, re.DOTALL)), names)
    return names


def decode_by_spec(blocks, rows, lead):
    names, bits = spec(), Bits(blocks[lead].payload)

    def beats_of(back):
        names["bits"] = Bits(blocks[lead - back].payload, 12)
        beats = names["read_beats"]()
        names["bits"] = bits
        return beats

    names.update(n=rows.shape[1], lead=lead, bits=bits, bits_left=lambda: bits.left, beats_of=beats_of)
    names["X"] = lambda back: rows[lead - back].tolist()
    names["first_byte_if_lpc"] = lambda back: (
        blocks[lead - back].codec == LPC and blocks[lead - back].payload[0]
    )
    rows[lead] = names["decode"]()


def outcome(decode, blocks, rows, lead):
    rows = rows.copy()
    try:
        decode(blocks, rows, lead)
    except CorruptArchiveError:
        return None
    return rows.tolist()


@functools.cache
def coded_spans():
    """Short spans that between them use every kind of block and every optional field."""
    rng = np.random.default_rng(0)
    (one, two, three), _ = synthetic.ecg(3.5, fs=200, leads=3, heart_rate=130, noise_mv=0.002, gain=1000)
    strays = np.rint(three * 4.88) + (np.arange(one.size) % 200 == 7)
    spiky = np.where(rng.random(one.size) < 0.01, 2**31 - 1, three)
    ecg = [one, two, one - np.trunc(two / 2), strays, np.trunc(two * 2.5), spiky, three * 40_000 + one]
    nudged = 7 * (two // 8) - (two // 8 * 5 % 11 < 4)
    ecg += [np.trunc((one + 0.4) * 12.3), nudged]
    plain = [np.arange(40) * 3, rng.integers(-(2**31), 2**31, 40), rng.integers(0, 8, 40)]
    return [
        kit.encode("lpc", plain),
        kit.encode("lpc", ecg),
        kit.encode("lpc", ecg, fs=200, level="max"),
        kit.encode("lpc", ecg, fs=200, target=Target(peak=4)),
    ]


def damaged_spans(count, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        blocks, rows = coded_spans()[rng.integers(len(coded_spans()))]
        lead = int(rng.integers(len(blocks)))
        payload = bytearray(blocks[lead].payload)
        damage = rng.integers(4)
        if damage == 0:
            payload[rng.integers(len(payload)) :] = rng.bytes(rng.integers(2 * len(payload)))
        elif damage == 1:
            payload = bytearray(rng.bytes(rng.integers(12)))
        else:
            reach = len(payload) if damage == 2 else min(len(payload), 16)
            payload[rng.integers(reach)] ^= 1 << rng.integers(8)
        n = int(rng.integers(1, rows.shape[1])) if rng.random() < 0.2 else rows.shape[1]
        yield [*blocks[:lead], Block(LPC, bytes(payload))], rows[:, :n].copy(), lead


def test_the_spec_decodes_every_kind():
    first_bytes = set()
    for blocks, rows in coded_spans():
        for lead, block in enumerate(blocks):
            first_bytes.add(block.payload[0])
            assert outcome(decode_by_spec, blocks, rows, lead) == rows.tolist()
    assert {byte & 7 for byte in first_bytes} == {0, 1, 2, 3, 4}
    assert 4 | 1 << 3 in first_bytes, "no block borrows its beats"


def test_the_spec_agrees_on_damaged_payloads():
    for case in damaged_spans(120, seed=1):
        assert outcome(CODEC.decode, *case) == outcome(decode_by_spec, *case)


def test_the_examples_in_the_spec():
    examples = re.findall(r"^\| `([0-9a-f ]+)` \| (\d+) \| ([-\d, ]+) \|", SPEC, re.MULTILINE)
    assert len(examples) == 5
    for payload, n, samples in examples:
        case = [Block(LPC, bytes.fromhex(payload))], np.zeros((1, int(n)), np.int32), 0
        wanted = [[int(sample) for sample in samples.split(",")]]
        assert outcome(CODEC.decode, *case) == outcome(decode_by_spec, *case) == wanted


def test_the_tables_are_those_of_the_spec_and_never_change():
    found = [tables.bins(table, freedom) for freedom in tables.FREEDOMS for table in range(tables.TABLES)]
    assert found == [spec()["bins"](table, freedom) for freedom in (4, 10) for table in range(40)]
    assert min(frequency for table in found for *_, frequency in table) == 1
    curves = [density.curve(freedom)[:1025].tolist() for freedom in range(2, 33, 2)]
    assert curves == [spec()["knots"](freedom) for freedom in range(2, 33, 2)]
    listed = [[tuple(entry) for entry in table] for table in found], curves
    assert hashlib.sha256(repr(listed).encode()).hexdigest()[:16] == "6c719ea6ad9a1ce5"


def test_a_payload_of_any_other_length_is_rejected():
    for blocks, rows in coded_spans():
        for lead, (_, payload, *_) in enumerate(blocks):
            for other in (payload + b"\0", *(payload[:size] for size in range(len(payload)))):
                with pytest.raises(CorruptArchiveError):
                    CODEC.decode([*blocks[:lead], Block(LPC, other)], rows.copy(), lead)


def test_beats_are_not_taken_from_another_codec():
    blocks, rows = coded_spans()[3]
    with pytest.raises(CorruptArchiveError, match="beats"):
        CODEC.decode([blocks[0]._replace(codec=2), blocks[1]], rows.copy(), 1)


def fuzz(count, seed):
    """Return how many of `count` damaged payloads are rejected. Any other error escapes."""
    # The encoder is checked too, on a block that is longer than the part that it tries its settings on.
    for level in ("default", "max"):
        kit.encode("lpc", synthetic.ecg(40)[0], level=level)
    return sum(outcome(CODEC.decode, *case) is None for case in damaged_spans(count, seed))


def test_kernels_stay_in_bounds_on_damaged_payloads():
    script = "from tests.codecs.test_lpc_format import fuzz; print(fuzz(5000, seed=2))"
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert 2500 < int(result.stdout) < 5000
