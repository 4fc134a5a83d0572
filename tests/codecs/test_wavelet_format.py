"""The wavelet format: its parts, its tables, and payloads that no encoder wrote."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import pywt

from ecgarc.codecs.contract import Block, Target
from ecgarc.codecs.registry import LPC, WAVELET
from ecgarc.codecs.wavelet import CODEC, bands, priors, rhythm, transform, trellis
from ecgarc.codecs.wavelet.context import Layout
from ecgarc.codecs.wavelet.hum import Hum
from ecgarc.codecs.wavelet.payload import Borrowing, Corrections, Payload, Shapes
from ecgarc.codecs.wavelet.rhythm import Rhythm
from ecgarc.codecs.wavelet.stream import Stream
from ecgarc.errors import CorruptArchiveError
from tests.codecs import kit
from tests.synthetic import ecg

SPEC = Path(__file__).resolve().parents[2] / "spec" / "codecs"
ROUNDS = int(os.environ.get("ECGARC_FUZZ_ROUNDS", "600"))


def numbers(text):
    return [int(number) for number in re.findall(r"-?\d+", text)]


def listed(name):
    """The numbers after `name =` in the specification, up to the next empty line or fence."""
    return numbers(re.search(rf"^{name} =(.*?)\n(\n|```)", (SPEC / "wavelet.md").read_text(), re.S | re.M)[1])


def decode(payloads, n):
    blocks, rows = [Block(WAVELET, payload) for payload in payloads], np.zeros((len(payloads), n), np.int32)
    for lead in range(len(blocks)):
        CODEC.decode(blocks, rows, lead)
    return rows


def test_the_specification_lists_the_tables_of_the_code():
    parts = re.split(r"\[(\w+)\]", (SPEC / "wavelet-tables.txt").read_text())
    tables = dict(zip(parts[1::2], map(numbers, parts[2::2]), strict=True))
    assert tables["MAGNITUDE_CHANCES"] + tables["FLAG_CHANCES"] == priors.CHANCES.tolist()
    assert tables["MAGNITUDE_WEIGHTS"] == priors.MAGNITUDE_WEIGHTS.ravel().tolist()
    assert tables["SIGN_WEIGHTS"] == priors.SIGN_WEIGHTS.ravel().tolist()
    assert listed("GAIN") == bands.BAND_GAINS[1:].tolist()
    assert listed("TAPS") == rhythm.TAPS.ravel().tolist()


def test_the_example_of_the_specification_decodes():
    assert decode([bytes(listed("PAYLOAD"))], 16)[0].tolist() == listed("SAMPLES")


@pytest.mark.parametrize("n", [1, 2, 3, 5, 64, 1001])
def test_the_transform_inverts_exactly(n):
    signal = np.random.default_rng(n).integers(-(2**38), 2**38, n)
    assert (transform.inverse(transform.forward(signal)) == signal).all()


def test_the_transform_is_cdf_9_7():
    signal = np.random.default_rng(0).integers(-(10**6), 10**6, 256)
    ours, theirs = transform.forward(signal)[128:], pywt.dwt(signal, "bior4.4", "periodization")[1]
    assert np.corrcoef(ours[4:-4], theirs[4:-4])[0, 1] ** 2 > 0.99999


@pytest.mark.parametrize("scale", [0.2, 3, 1e3, 1e12])
def test_the_trellis_chooses_multiples_that_the_coder_can_send(scale):
    rng = np.random.default_rng(1)
    coefficients = (scale * rng.laplace(size=5000) * rng.choice([1, 8], 5000, p=[0.99, 0.01])).astype(
        np.int64
    )
    layout = Layout(3, 0, np.arange(90, 5000, 290))
    multiples, read = trellis.quantise(coefficients, 0, layout), np.zeros(5000, np.int64)
    writer = Stream()
    bands.code_multiples(writer, multiples.copy(), layout)
    reader = Stream(writer.finish())
    bands.code_multiples(reader, read, layout)
    reader.finish()
    assert multiples.any()
    assert (read == multiples).all()


@pytest.fixture(scope="module")
def payloads():
    """Three leads of 2,880 samples that between them use every part of the format."""
    samples, _ = ecg(16, 180, leads=3, heart_rate=110, ectopic=0.2, noise_mv=0.002)
    samples += np.rint(6 * np.sin(2 * np.pi * 50 / 180 * np.arange(2880))).astype(np.int32)
    return [block.payload for block in kit.encode("wavelet", samples, fs=180, target=Target(peak=3))[0]]


def test_a_payload_with_a_byte_added_is_rejected(payloads):
    with pytest.raises(CorruptArchiveError, match="length"):
        decode([payloads[0] + b"\0"], 2880)
    with pytest.raises(CorruptArchiveError):
        decode([b""], 2880)


def test_a_rhythm_must_come_from_a_wavelet_block_that_holds_one(payloads):
    blocks = [Block(LPC, payloads[0]), Block(WAVELET, payloads[1])]
    with pytest.raises(CorruptArchiveError, match="holds no beats"):
        CODEC.decode(blocks, np.zeros((2, 2880), np.int32), 1)


def test_damaged_payloads_are_rejected_or_decode_in_bounds(payloads):
    """Most telling with NUMBA_BOUNDSCHECK=1."""
    rng, rejected = np.random.default_rng(5), 0
    for _ in range(ROUNDS):
        damaged, lead = list(payloads), rng.integers(3)
        data = bytearray(payloads[lead])
        at = int(len(data) * rng.random() ** 2)
        match rng.integers(4):
            case 0:
                data[at] ^= 1 << rng.integers(8)
            case 1:
                data[at:] = rng.bytes(rng.integers(300))
            case 2:
                data[at:] = b"\xff" * rng.integers(3000)
            case 3:
                del data[at:]
        damaged[lead] = bytes(data)
        try:
            decode(damaged, rng.choice([2880, 2880, 2880, rng.integers(1, 40), rng.integers(1, 6000)]))
        except CorruptArchiveError:
            rejected += 1
    assert rejected > 0.9 * ROUNDS


def test_the_kernel_rejects_just_what_the_field_by_field_reader_does(payloads):
    rng = np.random.default_rng(6)

    def verdict(read, *arguments):
        try:
            read(*arguments)
        except CorruptArchiveError:
            return False
        return True

    for _ in range(ROUNDS):
        lead, rows = int(rng.integers(3)), np.zeros((3, 2880), np.int32)
        data = bytearray(payloads[lead])
        data[-1 - int(len(data) * rng.random() ** 6)] ^= 1 << rng.integers(8)
        blocks = [Block(WAVELET, payload) for payload in (*payloads[:lead], bytes(data))]
        expected = verdict(Payload().code, Stream(bytes(data)), blocks, lead, 2880)
        assert verdict(CODEC.decode, blocks, rows, lead) == expected


def test_a_rhythm_may_come_from_a_lead_other_than_the_first():
    times, n = np.arange(100, 1500, 300), 200
    beats = Rhythm(times, np.zeros_like(times), 1, 0, 8, 32)
    shapes = Shapes([np.ones((1, times.size), np.int64)], 2048, np.eye(32, dtype=np.int64)[9] * 40)

    def written(lead, lender):
        payload = Payload(rhythm=beats, lender=lender, shapes=shapes, multiples=np.zeros(n, np.int64))
        return payload.code(Stream(), [], lead, n)

    plain = Payload(multiples=np.zeros(n, np.int64)).code(Stream(), [], 0, n)
    rows = decode([plain, written(1, 0), written(2, 1)], n)
    assert rows[1].any()
    assert (rows[2] == rows[1]).all()
    with pytest.raises(CorruptArchiveError, match="holds no beats"):
        decode([plain, written(1, 0), written(2, 1), written(3, 1)], n)


def test_the_scratch_space_holds_a_beat_a_sample_with_every_shape():
    n, rng = 4096, np.random.default_rng(3)
    beats = Rhythm(8 * np.arange(n), np.zeros(n, np.int64), 16, 0, 4, 4)
    weights = [np.ones((8, n), np.int64), *[np.ones((8, 0), np.int64)] * 15]
    payload = Payload(
        rhythm=beats,
        shapes=Shapes(weights, 0, extreme_multiples(rng, 512)),
        hum=Hum(1, 6, 1, np.ones((2, n // 64 + 1), np.int64)),
        multiples=extreme_multiples(rng, n),
        corrections=Corrections(2**32, np.arange(n), np.full(n, 2)),
    )
    assert (decode([payload.code(Stream(), [], 0, n)], n) == 2**31 - 1).all()


def extreme_multiples(rng, n):
    multiples = np.zeros(n, np.int64)
    for level in range(1, transform.depth(n) + 2):
        state = 0
        for i in range(*transform.band_range(n, level)):
            index = int(rng.integers(1 << rng.choice([0, 0, 0, 2, 20, 48])))
            multiples[i] = max(2 * index - (state & 1), 0) * rng.choice([-1, 1])
            state = bands.next_state(state, index & 1)
    return multiples


def extreme_payloads(rng, n):
    """Two valid payloads, with their fields anywhere in their ranges."""
    length = 4 * int(rng.integers(1, n // 8 + 1))
    times = np.unique(rng.integers(0, 8 * n, rng.integers(1, 4 * n // length + 1)))
    classes = rng.integers(0, 2, times.size)
    beats = Rhythm(times, classes, 3, 0, int(rng.integers(length + 1)), length)
    weights = np.stack([np.ones(times.size, np.int64), rng.integers(-4096, 4097, times.size)])[
        :, classes == 0
    ]
    spacing, written = int(rng.integers(6, 14)), []
    for lead in range(2):
        unused = [np.ones((0, 0), np.int64)] * 2
        payload = Payload(
            octave=int(rng.integers(8)),
            rhythm=beats,
            lender=lead,
            borrowing=Borrowing([1], rng.integers(-8192, 8193, (4, 1))) if lead else Borrowing(),
            shapes=Shapes(
                [weights.copy(), *unused], int(rng.integers(8192)), extreme_multiples(rng, 2 * length)
            ),
            hum=Hum(2**19 - 1, spacing, 4095, rng.integers(-4096, 4097, (2, ((n - 1) >> spacing) + 2))),
            offset=int(rng.choice([-(2**31), 2**31])),
            step=int(rng.integers(8192)),
            multiples=extreme_multiples(rng, n),
            corrections=Corrections(2**32, np.array([0, n - 1]), np.array([-2, 2])),
        )
        written.append(payload.code(Stream(), [], lead, n))
    return written


def test_valid_payloads_at_the_limits_decode_within_32_bits():
    rng = np.random.default_rng(2)
    for _ in range(ROUNDS // 30):
        n = int(rng.integers(8, 300))
        rows = decode(extreme_payloads(rng, n), n)
        assert rows[:, [0, -1]].tolist() == [[-(2**31) + 1, 2**31 - 1]] * 2
        assert rows.min() > -(2**31)
