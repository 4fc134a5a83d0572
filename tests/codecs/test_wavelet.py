"""The wavelet codec through the contract: bounds, sizes, and what each of its models is worth."""

import numpy as np
import pytest

from ecgarc.codecs.contract import Block, LeadFacts, Source, Target
from ecgarc.codecs.registry import LPC, WAVELET
from ecgarc.codecs.wavelet import CODEC
from ecgarc.codecs.wavelet.payload import Payload
from ecgarc.codecs.wavelet.stream import Stream
from tests.codecs import kit
from tests.realdata import need
from tests.synthetic import ecg

FULL = 2**31 - 1
DETECT = "ecgarc.codecs.wavelet.encoder.detect_in_rows"


def encode(samples, target, **options):
    return kit.encode("wavelet", samples, target=target, **options)


def energies(samples, decoded):
    return ((np.atleast_2d(samples).astype(float) - decoded) ** 2).sum(axis=1)


def sizes(blocks):
    return [len(block.payload) for block in blocks]


def parse(blocks, lead, n):
    payload = Payload()
    payload.code(Stream(blocks[lead].payload), blocks, lead, n)
    return payload


@pytest.mark.parametrize("level", ["default", "max"])
@pytest.mark.parametrize(("fs", "percent"), [(100, 5), (250, 2), (360, 9), (1000, 5), (2000, 3)])
def test_energy_bound_is_met_with_little_to_spare(fs, percent, level):
    samples, _ = ecg(40_000 / fs, fs, seed=fs, noise_mv=0.02)
    _, decoded = encode(samples, kit.prdn(percent), fs=fs, level=level)
    used = energies(samples, decoded) / [kit.prdn(percent)(row).energy for row in samples]
    assert (used <= 1).all()
    assert (used >= 0.98).all()


@pytest.mark.parametrize("peak", [0, 1, 5, 40])
def test_peak_bound_holds_for_every_sample(peak):
    samples, _ = ecg(30)
    samples[0, 5000] += 900
    _, decoded = encode(samples, Target(peak=peak))
    assert peak // 2 <= np.abs(samples - decoded).max() <= peak


@pytest.mark.parametrize(("rms", "peak"), [(1.5, 20), (2, 5), (6, 4)])
def test_bounds_combine(rms, peak):
    samples, _ = ecg(30)
    limit = rms**2 * samples.shape[1]
    _, decoded = encode(samples, Target(limit, peak))
    assert (energies(samples, decoded) <= limit).all()
    assert np.abs(samples - decoded).max() <= peak


def test_no_bound_gives_no_payload():
    assert encode(ecg(3)[0], Target())[0] == [None, None]


def awkward(kind, n):
    rng = np.random.default_rng(n)
    time = np.arange(n)
    return {
        "flat": np.full(n, -FULL),
        "noise": rng.integers(-FULL, FULL, n),
        "alternating": np.where(time % 2, FULL, -FULL),
        "step": np.where(time > n // 2, FULL, 0),
        "paced": np.where(time % 300 == 7, FULL, rng.integers(-3, 4, n)),
        "huge beats": np.resize(ecg(12, leads=1)[0][0].astype(np.int64) << 22, n).clip(-FULL, FULL),
    }[kind]


@pytest.mark.parametrize("n", [1, 2, 3, 8, 17, 257, 4000])
@pytest.mark.parametrize("kind", ["flat", "noise", "alternating", "step", "paced", "huge beats"])
def test_any_values_of_any_length_keep_their_bounds(kind, n):
    row = awkward(kind, n)
    samples = np.stack([row, -row[::-1], row // 3])
    for target in (kit.prdn(5), lambda _: Target(energy=0), lambda _: Target(peak=3)):
        blocks, decoded = encode(samples, target)
        assert all(blocks)
        for lead, wanted in enumerate(map(target, samples)):
            assert wanted.energy is None or energies(samples, decoded)[lead] <= wanted.energy
            assert wanted.peak is None or np.abs(samples - decoded)[lead].max() <= wanted.peak


def test_the_longest_block_at_full_range():
    samples = awkward("step", 1 << 20) + np.arange(1 << 20) % 2 * -FULL
    blocks, decoded = encode(samples, Target(peak=1000), facts=LeadFacts(is_ecg=False))
    assert all(blocks)
    assert np.abs(samples - decoded).max() <= 1000


def test_a_flat_lead_takes_a_few_bytes():
    blocks, decoded = encode(np.full(65_536, 1024), Target(energy=0))
    assert sizes(blocks)[0] <= 10
    assert (decoded == 1024).all()


def test_error_is_measured_on_valid_samples_after_the_clamp():
    samples = ecg(30, leads=1)[0].clip(-20, 120)
    valid = np.arange(samples.size) % 1000 < 500
    source = Source(samples, [valid], 360, [LeadFacts(-20, 120)])
    rows, limit = np.zeros_like(samples), 3.0 * valid.sum()
    payload = CODEC.encoder(source, {}).encode(0, Target(limit), [], rows)
    CODEC.decode([Block(WAVELET, payload, True)], rows, 0)
    assert rows.max() > 120
    assert 0.98 * limit <= energies(samples[:, valid], rows.clip(-20, 120)[:, valid])[0] <= limit


def test_encoding_is_repeatable_and_leaves_the_source_alone():
    samples, _ = ecg(30)
    samples.flags.writeable = False
    source = Source(samples, [None, None], 360, [LeadFacts()] * 2)
    rows, encoder = np.zeros_like(samples), CODEC.encoder(source, {})
    first = encoder.encode(0, Target(50_000), [], rows)
    encoder.encode(0, Target(peak=3), [], rows)
    assert first == encoder.encode(0, Target(50_000), [], rows)
    assert first == CODEC.encoder(source, {}).encode(0, Target(50_000), [], rows)


def test_beats_save_most_of_a_clean_lead():
    samples, peaks = ecg(180, leads=1, noise_mv=0.003)
    blocks, _ = encode(samples, kit.prdn(7))
    plain, _ = encode(samples, kit.prdn(7), facts=LeadFacts(is_ecg=False))
    rhythm = parse(blocks, 0, samples.size).rhythm
    assert rhythm.times.size > 0.9 * peaks.size
    assert np.median(np.abs(rhythm.times[:, None] / 8 - peaks).min(axis=1)) < 2
    assert sizes(blocks)[0] < 0.45 * sizes(plain)[0]


def test_ectopic_beats_get_a_class_of_their_own(monkeypatch):
    samples, peaks = ecg(120, ectopic=0.15)
    monkeypatch.setattr(DETECT, lambda *_: peaks)
    classes = parse(encode(samples, kit.prdn(7))[0], 0, samples.shape[1]).rhythm.classes
    ectopic = samples[1, peaks] < 0
    assert 10 < ectopic.sum() < 40
    assert not set(classes[ectopic]) & set(classes[~ectopic])


def test_later_leads_share_the_rhythm_even_beyond_the_reach_of_prediction():
    samples, _ = ecg(10, leads=20)
    blocks, _ = encode(samples, kit.prdn(8))
    assert [parse(blocks, lead, 3600).lender for lead in range(20)] == list(range(20))


def test_a_lead_is_predicted_from_leads_of_another_codec():
    samples, _ = ecg(10, leads=3)
    samples[2] = samples[1] - samples[0]
    source = Source(samples, [None] * 3, 360, [LeadFacts(is_ecg=False)] * 3)
    blocks, rows = [Block(LPC, b"\xff" * 9)] * 2, samples * np.array([[1], [1], [0]], np.int32)
    blocks.append(Block(WAVELET, CODEC.encoder(source, {}).encode(2, Target(3600), blocks, rows), True))
    CODEC.decode(blocks, rows, 2)
    assert len(blocks[2].payload) < 40
    assert energies(samples, rows)[2] <= 3600


@pytest.mark.parametrize("hz", [50.04, 59.9])
def test_mains_hum_is_kept_and_costs_little(hz, monkeypatch):
    samples, peaks = ecg(120, leads=1, noise_mv=0.012)
    monkeypatch.setattr(DETECT, lambda *_: peaks)
    hum = np.rint(8 * np.sin(2 * np.pi * hz / 360 * np.arange(samples.size))).astype(np.int32)
    target = Target(9.0 * samples.size)
    blocks, _ = encode(samples + hum, target)
    assert parse(blocks, 0, samples.size).hum.frequency * 360 / 2**20 == pytest.approx(hz, abs=0.01)
    assert sizes(blocks)[0] < 1.3 * sizes(encode(samples, target)[0])[0]


@pytest.mark.parametrize(
    ("name", "target", "most_bits"),
    [
        ("mitdb/100", kit.prdn(5), 0.46),
        ("mitdb/119", kit.prdn(9), 0.062),
        ("mitdb/208", Target(peak=5), 0.74),
        ("chapman/JS00001", kit.prdn(5), 0.54),
        ("ludb/1", kit.prdn(5), 0.205),
    ],
)
def test_real_records_keep_their_sizes(name, target, most_bits):
    import wfdb

    record = wfdb.rdrecord(need(f"data/{name}.hea").with_suffix(""), physical=False)
    samples = record.d_signal[:65_000].T
    blocks, _ = encode(samples, target, fs=record.fs)
    assert 8 * sum(sizes(blocks)) / samples.size <= most_bits
