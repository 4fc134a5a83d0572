import numpy as np
import pytest

from ecgarc.codecs.contract import EXACT, MAX_BLOCK_SAMPLES, Block, LeadFacts, Source, Target
from ecgarc.codecs.lpc import CODEC
from ecgarc.codecs.registry import LPC
from tests import realdata, synthetic
from tests.codecs import kit

LOW, HIGH = -(2**31), 2**31 - 1


def sizes(samples, **options):
    """Each row's payload size, after checking that it decodes exactly."""
    blocks, decoded = kit.encode("lpc", samples, **options)
    np.testing.assert_array_equal(decoded, np.atleast_2d(samples))
    return [len(block.payload) for block in blocks]


def awkward_rows(n, rng):
    walk = rng.integers(-3, 4, n).cumsum()
    spikes = np.where(rng.random(n) < 0.01, rng.choice([LOW, HIGH], n), walk)
    rows = [
        walk,
        spikes,
        rng.integers(LOW, HIGH + 1, n),
        rng.choice([LOW, HIGH], n),
        np.rint(HIGH * np.sin(np.arange(n) / 50)),
        np.rint(rng.standard_normal(n) * 1e6),
        (HIGH - 1000 + 9 * np.arange(n) + walk).astype(np.int32),
        np.where(np.arange(n) % 700 < 500, 0, rng.integers(-30000, 30000, n)),
        walk << 20,
        np.trunc(walk * 2.5),
        walk // 2,
    ]
    return np.array(rows).astype(np.int32)


@pytest.mark.parametrize("level", ["default", "max"])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 15, 16, 17, 63, 255, 640, 641, 1281, 5000, 10240, 10241, 16384])
def test_any_integers_come_back(n, level):
    sizes(awkward_rows(n, np.random.default_rng(n)), level=level)


@pytest.mark.parametrize("peak", [1, 2, 5, 1000, 2**31])
@pytest.mark.parametrize("n", [1, 5, 100, 3000])
def test_peak_holds_on_any_integers(n, peak):
    samples = awkward_rows(n, np.random.default_rng(n))
    _, decoded = kit.encode("lpc", samples, target=Target(peak=peak), facts=LeadFacts(low=LOW))
    assert np.abs(decoded.astype(np.int64) - samples).max() <= peak


def test_the_longest_block_comes_back():
    samples, _ = synthetic.ecg(MAX_BLOCK_SAMPLES / 360, leads=1)
    assert samples.shape == (1, MAX_BLOCK_SAMPLES)
    assert 8 * sizes(samples)[0] / samples.size < 3.7


@pytest.mark.parametrize("level", ["default", "max"])
def test_many_leads_come_back(level):
    samples, _ = synthetic.ecg(3, leads=70)
    found = sizes(samples, level=level)
    assert max(found[20:]) < 0.96 * found[0]


@pytest.mark.parametrize("width", [1, 2, 8, 12, 16, 24, 31, 32])
def test_noise_grows_by_a_few_bytes(width):
    noise = np.random.default_rng(width).integers(-(1 << (width - 1)), 1 << (width - 1), 16384)
    assert sizes(noise)[0] <= 16384 * width // 8 + 10


def test_constants_and_ramps_cost_a_few_bytes():
    time = np.arange(16384)
    assert sizes(np.zeros(16384)) == [2]
    assert sizes(np.full(16384, 1024)) == [3]
    assert sizes(2_000_000 - 4 * time)[0] <= 7
    assert sizes(np.rint(500_000 + time * 1000 / 360))[0] <= 16
    assert sizes(np.rint(time * 1e6 / 257))[0] <= 18


def test_short_blocks_stay_cheap():
    samples, _ = synthetic.ecg(20, leads=1)
    assert sizes([1000, 1003, 1001, 996])[0] <= 6
    by_second = sum(sizes(second)[0] for second in samples.reshape(20, 360))
    assert by_second < 1.2 * sizes(samples)[0]


@pytest.mark.parametrize(
    "rescale",
    [
        lambda x: x * 16 + 3,
        lambda x: np.rint(x * 4.88),
        lambda x: np.floor(x * 2.4414 - 1000.3),
        lambda x: np.rint(x * 5 / 3),
        lambda x: np.trunc(x * 4.88),
        lambda x: np.rint(x * 3051.7578),
    ],
)
def test_rescaled_samples_cost_no_more(rescale):
    samples, _ = synthetic.ecg(20, leads=1, seed=3)
    assert sizes(rescale(samples))[0] <= sizes(samples)[0] + 16


def test_samples_off_the_lattice_cost_a_little_each():
    samples, _ = synthetic.ecg(20, leads=1)
    rescaled = np.rint(samples * 4.88)
    rescaled[0, 50::240] += 2
    assert sizes(rescaled)[0] <= sizes(samples)[0] + 16 + 2 * 30


@pytest.mark.parametrize("gain", [1, 4.88])
@pytest.mark.parametrize("halve", [np.floor, np.ceil, np.trunc, np.rint])
def test_limb_leads_follow_from_two(halve, gain):
    (one, two), _ = synthetic.ecg(10)
    limbs = [one, two, two - one, halve(-(one + two) / 2), one - halve(two / 2), two - halve(one / 2)]
    assert max(sizes(np.rint(np.array(limbs) * gain))[2:]) <= (3 if gain == 1 else 9)


def test_a_lead_is_predicted_from_a_similar_one():
    (one, _), _ = synthetic.ecg(30, noise_mv=0.05)
    noisy_copy = np.rint(0.7 * np.roll(one, 1) + np.random.default_rng(0).normal(0, 0.6, one.size))
    assert sizes([one, noisy_copy])[1] < 0.4 * sizes(noisy_copy)[0]


def test_level_max_learns_from_earlier_beats():
    samples, _ = synthetic.ecg(90, noise_mv=0.003)
    assert sum(sizes(samples, level="max")) < 0.9 * sum(sizes(samples))


@pytest.mark.parametrize("level", ["default", "max"])
def test_a_payload_does_not_depend_on_what_was_coded_before(level):
    samples, _ = synthetic.ecg(10, leads=3)
    first, _ = kit.encode("lpc", samples, level=level)
    kit.encode("lpc", awkward_rows(samples.shape[1], np.random.default_rng(0)), level=level)
    assert kit.encode("lpc", samples, level=level)[0] == first


def test_no_limit_means_exact():
    samples, _ = synthetic.ecg(5)
    assert sizes(samples, target=Target()) == sizes(samples)


@pytest.mark.parametrize(("peak", "share"), [(1, 0.56), (2, 0.38), (5, 0.16)])
def test_a_peak_is_used_in_full(peak, share):
    samples, _ = synthetic.ecg(40)
    blocks, decoded = kit.encode("lpc", samples, target=Target(peak=peak))
    assert np.abs(decoded - samples).max() == peak
    assert sum(len(block.payload) for block in blocks) < share * sum(sizes(samples))


@pytest.mark.parametrize(("gain", "rms"), [(2000, 5), (2000, 30), (2e8, 3e5)])
def test_an_energy_is_nearly_used(gain, rms):
    samples, _ = synthetic.ecg(20, leads=1, gain=gain)
    energy = rms**2 * samples.size
    _, decoded = kit.encode("lpc", samples, target=Target(energy=energy))
    assert 0.85 * energy < np.sum((decoded - samples.astype(float)) ** 2) <= energy


def test_a_bound_counts_in_steps_of_the_lattice():
    samples, _ = synthetic.ecg(20, leads=1)
    rescaled = np.rint(samples * 4.88)
    (block,), decoded = kit.encode("lpc", rescaled, target=Target(peak=5))
    (plain,), _ = kit.encode("lpc", samples, target=Target(peak=1))
    assert np.abs(decoded - rescaled).max() == 5
    assert len(block.payload) < len(plain.payload) + 16


def test_a_bound_holds_after_clamping():
    samples = synthetic.ecg(10)[0].clip(-20, 100)
    _, decoded = kit.encode("lpc", samples, target=Target(peak=3), facts=LeadFacts(low=-20, high=100))
    assert np.abs(decoded - samples).max() == 3
    assert (decoded.min(), decoded.max()) == (-20, 100)


def test_noise_within_the_bound_becomes_a_constant():
    noise = np.random.default_rng(0).integers(98, 103, 5000)
    (block,), decoded = kit.encode("lpc", noise, target=Target(peak=2))
    assert set(decoded[0]) == {100}
    assert len(block.payload) == 3


@pytest.mark.parametrize("level", ["default", "max"])
def test_earlier_leads_may_hold_anything(level):
    samples, _ = synthetic.ecg(10, leads=4)
    rng = np.random.default_rng(0)
    rows = rng.integers(LOW, HIGH + 1, samples.shape).astype(np.int32)
    rows[1], rows[2] = 0, samples[2] // 8 * 8
    blocks = [Block(2, b""), Block(17, b"\x04\x00"), Block(2, b"\x02", lossy=True)]
    encoder = CODEC.encoder(Source(samples, [None] * 4, 360.0, [LeadFacts()] * 4, level), {})
    blocks.append(Block(LPC, encoder.encode(3, EXACT, blocks, rows)))
    CODEC.decode(blocks, rows, 3)
    np.testing.assert_array_equal(rows[3], samples[3])
    assert len(blocks[3].payload) < 1.02 * sizes(samples[3])[0]


@pytest.mark.parametrize(
    ("folder", "every", "default", "best"),
    [("mitdb", 8, 3.58, 3.21), ("chapman", 20, 1.9, 1.75), ("ludb", 8, 1.98, 1.87), ("ptbdb", 3, 3.77, 3.47)],
)
def test_real_records_reach_their_sizes(folder, every, default, best):
    import wfdb

    count, bits = 0, {"default": 0, "max": 0}
    for header in sorted(realdata.need(f"data/{folder}").rglob("*.hea"))[::every]:
        name = str(header.with_suffix(""))
        record = wfdb.rdrecord(name, physical=False, sampto=min(wfdb.rdheader(name).sig_len, 16384))
        count += record.d_signal.size
        for level in bits:
            bits[level] += 8 * sum(sizes(record.d_signal.T, fs=record.fs, level=level))
    assert bits["default"] / count < default
    assert bits["max"] / count < best
