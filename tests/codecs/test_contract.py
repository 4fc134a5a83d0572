"""What every codec in the registry must do. Run with NUMBA_BOUNDSCHECK=1 to catch a stray index too."""

import contextlib

import numpy as np
import pytest

from ecgarc.codecs import blocks, registry
from ecgarc.codecs.contract import EXACT, MAX_BLOCK_SAMPLES, Block, LeadFacts, Target
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import MISSING
from tests import synthetic
from tests.codecs import kit

FS = 360.0
TOP = 2**31 - 1
TWELVE_BITS = LeadFacts(-2047, 2047, 200.0)
AWKWARD = {
    "one sample": [7],
    "two samples": [7, -9],
    "three samples": [-TOP, TOP, 0],
    "flat": np.full(1000, 1024),
    "zeros": np.zeros(64),
    "flat at the top": np.full(300, TOP),
    "one spike": np.eye(1, 501, 250)[0] * TOP,
    "full-range square wave": np.resize([-TOP, TOP], 999),
    "full-range noise": np.random.default_rng(0).integers(-TOP, TOP, 1500),
    "full-range ECG": synthetic.ecg(6, leads=1, gain=1e9)[0][0],
}


@pytest.fixture(params=[entry.name for entry in registry.ENTRIES.values()])
def name(request):
    return request.param


@pytest.fixture
def codec(name):
    return registry.load(registry.find(name))


@pytest.fixture(scope="module")
def ecg():
    return synthetic.ecg(12, FS)[0]


def loose(row):
    """A target that the clumsiest codec can meet, and that the row's mean alone can't."""
    return kit.prdn(45)(row)


def quickest(name):
    """No target, which spares a search, except for `wavelet`: it has no parameters to run at."""
    return loose if name == "wavelet" else None


def through_the_layer(name, samples, target, facts=TWELVE_BITS):
    """Code and decode as the packer does; return the blocks and the samples that a reader gets."""
    leads = [facts] * len(samples)
    coded = blocks.encode(samples, FS, leads, [target] * len(samples), blocks.Choice(registry.find(name)))
    decoded = blocks.decode(coded.blocks, samples.shape[1], leads)
    np.testing.assert_array_equal(decoded, coded.decoded)
    return coded.blocks, decoded


def damaged(payload, rng, count):
    """Truncations, flipped bits, overwritten runs and plain noise. Headers come first, so get most of it."""
    yield from (b"", b"\0" * 64, b"\xff" * 64, payload + b"\1")
    for _ in range(count):
        changed = bytearray(payload)
        at = int(rng.integers(min(len(payload), rng.choice([12, 60, len(payload)]))))
        match rng.integers(4):
            case 0:
                del changed[at:]
            case 1:
                changed[at] ^= 1 << rng.integers(8)
            case 2:
                changed[at : at + rng.integers(1, 9)] = rng.choice([b"\0", b"\xff"]) * int(rng.integers(1, 9))
            case _:
                changed[at:] = rng.bytes(rng.integers(1, 200))
        yield bytes(changed)


def test_round_trip_meets_an_energy_target_and_saves_space(name, ecg):
    coded, decoded = kit.encode(name, ecg, target=loose, facts=TWELVE_BITS)
    for block, row, back in zip(coded, ecg, decoded, strict=True):
        assert len(block.payload) < 0.55 * row.size * 12 / 8
        assert blocks.meets(row, back, None, loose(row))


@pytest.mark.parametrize("target", [Target(peak=3), Target(peak=120), Target(energy=2e5, peak=40), EXACT])
def test_a_target_is_met_or_nothing_is_offered(name, ecg, target):
    coded, decoded = kit.encode(name, ecg, target=target)
    for row, back in zip(ecg, decoded, strict=True):
        assert blocks.meets(row, back, None, target)
    if target == Target(peak=120) and name != "wavelet":
        assert None not in coded


def test_a_lossless_codec_is_exact(name, codec, ecg):
    coded, decoded = kit.encode(name, ecg, target=EXACT)
    np.testing.assert_array_equal(decoded, ecg)
    assert not codec.lossless or None not in coded


def test_encoding_is_deterministic_and_leaves_its_input_alone(name, ecg):
    samples = ecg.copy()
    assert kit.encode(name, samples, target=loose)[0] == kit.encode(name, samples, target=loose)[0]
    np.testing.assert_array_equal(samples, ecg)


@pytest.mark.parametrize("lead", AWKWARD)
def test_awkward_leads(name, lead):
    row = np.asarray(AWKWARD[lead], dtype=np.int32)
    kit.encode(name, [row, row[::-1]])
    for target in (loose(row), Target(peak=TOP // 4), EXACT):
        _, decoded = kit.encode(name, row, target=target)
        assert blocks.meets(row, decoded[0], None, target)


def test_a_flat_lead_comes_back_flat(name):
    (block,), decoded = kit.encode(name, AWKWARD["flat"], target=Target(energy=1))
    assert block is not None
    assert np.abs(decoded - 1024).sum() <= 1


def test_every_short_length(name, ecg):
    for n in range(1, 40):
        row = ecg[0, 150 : 150 + n]
        kit.encode(name, row)
        assert blocks.meets(row, kit.encode(name, row, target=loose)[1][0], None, loose(row))


def test_the_longest_block(name, codec, ecg):
    row = np.resize(ecg[0], MAX_BLOCK_SAMPLES)
    assert codec.span_samples(FS, "default") <= MAX_BLOCK_SAMPLES
    (block,), decoded = kit.encode(name, row, target=quickest(name))
    assert block is not None
    assert blocks.meets(row, decoded[0], None, loose(row))


@pytest.mark.parametrize("fs", [0.1, 3, 50, 128.5, 8000])
@pytest.mark.parametrize("gain", [None, 1e-300, -1e7])
def test_any_rate_and_gain(name, ecg, fs, gain):
    facts = LeadFacts(steps_per_mv=gain)
    kit.encode(name, ecg[:, :1500], fs=fs, facts=facts, target=quickest(name))


def test_an_empty_span(name):
    coded, decoded = through_the_layer(name, np.zeros((2, 0), dtype=np.int32), Target(energy=10))
    assert [block.payload for block in coded] == [b"", b""]
    assert decoded.shape == (2, 0)


def test_missing_samples_stay_missing_and_no_others_appear(name, ecg):
    samples = np.vstack([ecg, np.full_like(ecg[:1], MISSING)])
    samples[0, :30] = samples[0, 900:1500] = samples[1, ::97] = samples[1, -1] = MISSING
    target = loose(ecg[1])
    coded, decoded = through_the_layer(name, samples, target)
    np.testing.assert_array_equal(decoded == MISSING, samples == MISSING)
    assert coded[1].codec == registry.find(name)
    for row, back in zip(samples, decoded, strict=True):
        assert blocks.meets(row, back, row != MISSING, target)


def test_a_clipped_lead_stays_in_its_range(name, ecg):
    facts = LeadFacts(-40, 100, 200.0)
    samples = ecg.clip(facts.low, facts.high)
    coded, decoded = through_the_layer(name, samples, loose(samples[0]), facts)
    assert coded[0].codec == registry.find(name)
    assert facts.low <= decoded.min() <= decoded.max() <= facts.high


@pytest.mark.parametrize("lead", [0, 1])
def test_a_malformed_payload_decodes_or_raises_the_typed_error(name, codec, ecg, lead):
    coded, decoded = kit.encode(name, ecg[:, :1500], target=None if codec.lossless else loose)
    rng = np.random.default_rng(lead)
    for payload in damaged(coded[lead].payload, rng, 300):
        rows = decoded[:, : rng.choice([1, 2, 37, 1499, 1500, 1500, 1500, 1500])].copy()
        with contextlib.suppress(CorruptArchiveError):
            codec.decode([*coded[:lead], Block(coded[lead].codec, payload, lossy=True)], rows, lead)
