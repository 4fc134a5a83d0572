import functools
import hashlib
import io
import random
import struct
import sys
import zlib

import pytest

import ecgarc
from ecgarc.container import frames, parity
from ecgarc.container.parity import code, portable
from ecgarc.container.parity import plan as plans
from ecgarc.container.store import FileStore
from ecgarc.container.writer import ContainerWriter
from tests.benchmarks import recovery


def store(data):
    return FileStore(io.BytesIO(data), "archive")


def extended(old, size, ppm=50_000):
    """An archive with `size` more random bytes in optional frames."""
    rng, file = random.Random(size), io.BytesIO(old)
    out = ContainerWriter(file, position=file.seek(0, 2))
    out.parity_ppm = ppm
    for at in range(0, size, 20_000):
        out.put(b"x", rng.randbytes(min(20_000, size - at)))
    out.finish()
    out.commit()
    return file.getvalue()


@functools.cache
def archive(size, ppm=50_000):
    return extended(b"", size, ppm)


def mended(data):
    file, source = io.BytesIO(), store(data)
    result = parity.mend(source, parity.trace(source), file)
    return file.getvalue() if result.is_proven else None


def zeroed(data, *ranges):
    return recovery.zeroed(data, ranges)


def only_plan(data):
    (plan,) = parity.trace(store(data)).plans
    return plan


# The arithmetic and the layout, as spec/parity.md gives them.

BASIS = [0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012]
BASIS += [0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E]
ELEMENT = functools.reduce(lambda found, vector: found + [each ^ vector for each in found], BASIS, [0])
SYMBOL = {element: symbol for symbol, element in enumerate(ELEMENT)}


def times(a, b):
    product = 0
    for bit in reversed(range(16)):
        product = (
            product << 1 ^ (0x1002D if product & 0x8000 else 0) ^ (ELEMENT[a] if ELEMENT[b] >> bit & 1 else 0)
        )
    return SYMBOL[product]


@functools.cache
def inverse(a):
    result = 1
    for _ in range(15):
        a = times(a, a)
        result = times(result, a)
    return result


def recovery_shard(originals, count, j):
    width = 1 << (count - 1).bit_length()
    size, result = len(originals[0]), bytearray(len(originals[0]))
    for i, shard in enumerate(originals):
        factor = times((width + i) // width, inverse((width + i) ^ j))
        for block in range(0, size, 64):
            half = min(64, size - block) // 2
            for low in range(block, block + half):
                term = times(factor, shard[low] | shard[low + half] << 8)
                result[low] ^= term & 0xFF
                result[low + half] ^= term >> 8
    return bytes(result)


@pytest.fixture(params=["library", "portable"])
def engine(request, monkeypatch):
    if request.param == "library":
        return pytest.importorskip("reed_solomon_leopard")
    monkeypatch.setitem(sys.modules, "reed_solomon_leopard", None)
    return portable


@pytest.mark.parametrize(("k", "m", "size"), [(1, 1, 2), (3, 3, 64), (4, 3, 70), (7, 5, 130), (70, 9, 6)])
def test_the_code_is_the_one_in_the_spec(engine, k, m, size):
    rng = random.Random(k)
    originals = [rng.randbytes(size) for _ in range(k)]
    coded = code.encode(originals, m)
    assert code._engine() is engine
    assert coded == [recovery_shard(originals, m, j) for j in range(m)]
    for _ in range(5):
        lost = rng.sample(range(k + m), m)
        left = [
            {n: x for n, x in enumerate(part) if n + at not in lost}
            for at, part in ((0, originals), (k, coded))
        ]
        assert code.decode(k, m, *left) == {n: originals[n] for n in lost if n < k}
    assert code.decode(k, m, {}, dict(enumerate(coded[: k - 1]))) is None


def test_the_example_in_the_spec(engine):
    shards = [bytes.fromhex(text) for text in ("0100", "3412", "ffff")]
    assert [shard.hex() for shard in code.encode(shards, 2)] == ["9a3c", "50d1"]


def test_frames_are_laid_out_as_the_spec_says(monkeypatch):
    monkeypatch.setattr(plans, "MAX_GROUP_BYTES", 2048)
    monkeypatch.setattr(plans, "MAX_SHARD", 512)
    data = extended(b"", 3300)
    summary_offset, summary_size = struct.unpack_from("<QI", data, len(data) - 16)
    stop = summary_offset + summary_size
    at, numbers = stop + 15, []
    for _ in range(8):
        size = next(n for n in range(1, 10) if data[at + n - 1] < 0x80)
        numbers.append(sum((byte & 0x7F) << 7 * n for n, byte in enumerate(data[at : at + size])))
        at += size
    assert numbers == [1, 24, stop - 24, summary_size, 50_000, 512, 2, 3]
    head = data[stop + 15 : at] + hashlib.sha256(data[24:stop]).digest()[:16]
    padded, expected = data[24:stop].ljust(8 * 512, b"\0"), b""
    for row in range(3):
        for group in range(2):
            shards = [padded[n * 512 :][:512] for n in range(group, 8, 2)]
            table = struct.pack("<4I", *map(zlib.crc32, shards))
            pieces = [table[:8], table[8:]]
            pieces.append(recovery_shard(pieces, 1, 0))
            expected += frames.build(
                b"p", stop + len(expected), head + recovery_shard(shards, 3, row) + pieces[row]
            )
    assert data[stop:-35] == expected


# Amounts.


@pytest.mark.parametrize(
    ("amount", "ppm"), [("5%", 50_000), (5, 50_000), (" 0.1 %", 1000), ("100", 10**6), (0, 0)]
)
def test_amounts(amount, ppm):
    assert parity.parse_parity(amount) == ppm


@pytest.mark.parametrize("amount", ["", "five", "-1%", 101, 0.05, "nan", "inf", True, [5], 10**400])
def test_wrong_amounts(amount):
    with pytest.raises(ecgarc.InputError, match="such as 5%"):
        parity.parse_parity(amount)


def test_every_plan_is_within_the_limits_and_near_its_budget():
    rng = random.Random(0)
    for _ in range(3000):
        length, ppm = int(10 ** rng.uniform(2, 13)), rng.choice([1000, 10_000, 50_000, 250_000, 10**6])
        plan = plans.choose(24, length, 40, ppm, bytes(16))
        assert plan.is_within_limits()
        if ppm == 50_000 and length > 500_000:
            assert 0.045 < (plan.end - plan.stop) / length < 0.051


# Mending.


@pytest.mark.parametrize("size", [100, 3000, 40_000, 150_000])
def test_a_sector_or_a_burst_anywhere_in_a_small_archive(size):
    data = archive(size)
    burst = 4096 if size > 100_000 else max(512, len(data) // 50)
    edge = only_plan(data).stop
    for start in [*range(0, len(data), len(data) // 20), *range(max(0, edge - burst), edge, 97)]:
        assert mended(zeroed(data, (start, burst))) == data, start


@pytest.mark.parametrize("groups", [1, 4])
def test_heavy_damage(groups, monkeypatch):
    monkeypatch.setattr(plans, "MAX_GROUP_BYTES", 4_100_000 // groups)
    data, rng = extended(b"", 4_000_000), random.Random(1)
    plan, burst = only_plan(data), len(data) // 50
    assert plan.groups == groups
    middle = len(data) // 2 + 77
    for damaged in [
        *(zeroed(data, (at, burst)) for at in (0, middle, plan.stop - burst // 2, len(data) - burst)),
        zeroed(data, *((rng.randrange(len(data) // 512) * 512, 512) for _ in range(100 // groups))),
        data[65_536:],
        data[:-65_536],
        data[30_000:-30_000],
        data[:middle] + data[middle + 5000 :],
        data[:middle] + rng.randbytes(300_001) + data[middle:],
    ]:
        assert mended(damaged) == data


def test_both_engines_write_the_same_archive(engine):
    assert extended(b"", 1_000_000, 250_000) == archive(1_000_000, 250_000)


def test_too_much_damage_in_one_group_leaves_the_others_mended(monkeypatch):
    monkeypatch.setattr(plans, "MAX_GROUP_BYTES", 310_000)
    data = extended(b"", 600_000)
    plan, file = only_plan(data), io.BytesIO()
    hopeless = [(offset, 10) for offset in plan.shard_offsets(0)[1 : plan.n_recovery + 2]]
    source = store(zeroed(data, *hopeless, (plan.shard_offsets(1)[100], 10)))
    result = parity.mend(source, parity.trace(source), file)
    assert (result.is_proven, result.restored_bytes) == (False, plan.shard_size)
    assert file.getvalue() == zeroed(data, *hopeless)


def test_appending_extends_the_parity(engine):
    first = archive(150_000)
    data = extended(first, 200_000)
    assert data[24 : len(first)] == first[24:]
    assert [plan.start for plan in parity.trace(store(data)).plans] == [24, len(first)]
    assert parity.check(store(data), len(data)) == []
    assert mended(zeroed(data, (0, 2000), (len(first) - 1000, 2000), (len(data) - 1000, 1000))) == data
    assert mended(data[2000:-2000]) == data


def test_parity_that_an_append_brings_protects_the_earlier_bytes_too():
    data = extended(archive(150_000, 0), 1000)
    assert mended(zeroed(data, (70_000, 2000))) == data


def test_the_parity_of_an_archive_inside_another_is_left_alone():
    file = io.BytesIO()
    out = ContainerWriter(file)
    out.put(b"x", bytes(100))
    out.put(b"x", archive(3000) + bytes(100))
    assert not parity.trace(store(file.getvalue()[:-50])).plans


# Frames that pass their CRC and are wrong.


def with_frame(data, offset, payload):
    frame = frames.build(b"p", offset, payload)
    return data[:offset] + frame + data[offset + len(frame) :]


def test_check_finds_parity_that_would_not_mend():
    data = archive(40_000)
    plan = only_plan(data)
    assert parity.check(store(data), len(data)) == []
    assert parity.check(store(archive(3000, 0)), len(archive(3000, 0))) == []
    at = plan.frame_offsets(0)[2]
    forged = with_frame(data, at, zeroed(data[at + 15 : at + plan.frame_size - 4], (100, 8)))
    assert parity.check(store(forged), len(data)) == [
        (at, "the parity doesn't match the bytes that it protects")
    ]
    assert parity.check(store(zeroed(data, (5000, 8))), len(data)) == [
        (24, "the bytes aren't those that the parity was computed from")
    ]


@pytest.mark.parametrize("name", plans.Plan._fields[:-1])
def test_no_value_of_a_field_does_harm(name):
    data = archive(3000)
    plan = only_plan(data)
    for value in (0, 1, 2, 63, 1024, 16_385, 1 << 17, 1 << 31, 1 << 62, (1 << 70) - 1):
        wrong = plan._replace(**{name: value})
        size = wrong.shard_size + wrong.piece_size if wrong.is_within_limits() else 600
        forged = with_frame(data, plan.stop, plans.PARITY.build((wrong, bytes(size))))
        file = io.BytesIO()
        parity.mend(store(forged), parity.trace(store(forged)), file)
        assert len(file.getvalue()) <= 3 * len(forged) + 65_536
        assert parity.check(store(forged), len(forged)) or wrong.scheme != 1
