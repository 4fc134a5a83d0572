import numpy as np
import pytest

from ecgarc.codecs import blocks, registry
from ecgarc.codecs.contract import EXACT, LeadFacts, Target
from ecgarc.codecs.published import beats, templates
from ecgarc.codecs.published.templates import FIRST_SLOT, NEW, NONE
from ecgarc.errors import CorruptArchiveError
from tests import synthetic
from tests.codecs import kit
from tests.codecs.published.payloads import MICROVOLTS, code, decode, from_bits, real

FS = 360.0
ECG, PEAKS = synthetic.ecg(60, FS, gain=1000, ectopic=0.1)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_beats_start_250_ms_early_and_are_padded_with_their_last_amplitude():
    # At 8 Hz the lead-in is two samples. The last beat overflows its vector.
    signal = np.arange(20.0)
    layout = beats.arrange(signal[None], np.array([3, 7, 10, 14]), 8.0, 0.9)
    assert layout.cut(signal).tolist() == [
        [0, 0, 0, 0],
        [1, 2, 3, 4],
        [5, 6, 7, 7],
        [8, 9, 10, 11],
        [12, 13, 14, 15],
        [16, 17, 18, 19],
    ]
    assert layout.choices.tolist() == [NONE, NEW, FIRST_SLOT, FIRST_SLOT, FIRST_SLOT, NONE]


def test_a_qrs_takes_the_best_template_or_starts_one():
    complexes = np.array([[1.0, 0], [5, 1], [0, 1], [-1, 0], [1, 4]])
    assert templates.match(complexes, 0.9).tolist() == [NEW, FIRST_SLOT, NEW, NEW, FIRST_SLOT + 1]


def test_a_full_store_replaces_its_oldest_template():
    shapes = np.eye(templates.SLOTS + 1)
    choices = templates.match(np.vstack([shapes, shapes[[-1, 1, 0]]]), 0.9)
    assert choices[-3:].tolist() == [FIRST_SLOT, FIRST_SLOT + 1, NEW]


def test_the_smallest_coefficients_are_dropped_up_to_the_noise_energy():
    # 1 + 4 + 9 is within the budget of 20, and 16 more is not.
    vector = np.array([[9.2, -1, 4, 2, -3]])
    assert templates.quantise(vector, np.array([NONE]), np.array([20.0])).tolist() == [[9, 0, 4, 0, 0]]


def test_a_template_is_averaged_with_every_tenth_beat_that_uses_it():
    vectors, choices = np.array([[0.0]] + 21 * [[8.0]]), np.array([NEW] + 21 * [FIRST_SLOT])
    residuals = templates.quantise(vectors.copy(), choices, np.zeros(22))
    assert residuals[1:, 0].tolist() == 10 * [8] + 10 * [4] + [2]
    rebuilt = residuals.astype(np.float64)
    templates.rebuild(rebuilt, choices)
    np.testing.assert_array_equal(rebuilt, vectors)


def test_payload_example():
    # Two beats of 4 and 3 samples. The first is a template whose mean coefficient is 3 steps of 2, so 3 in
    # each sample. The second adds a coefficient of -1. The baseline rises from 10 to 16.
    layout = "0 010 010" + "010 00100 1 011 1 10" + "010 010 1 011 1 01"
    baseline = "00110 010 000010101" + "1 0001101 011 0"
    residuals = "011" + "010 1 1 011 1 1010" + "010 1 010 011 1 10" + "01" + "10"
    payload = from_bits(f"{layout} 0111011 {real(2)} {baseline} {residuals}")
    assert decode("beat-template", payload, 7) == [13, 14, 15, 16, 16, 17, 18]


def test_ectopic_beats_get_a_template_of_their_own():
    choices = beats.arrange(ECG.astype(np.float64), PEAKS, FS, 0.9).choices
    assert np.sum(choices == NEW) == 2


@pytest.mark.parametrize("noise", [10, 30])
def test_white_noise_is_measured_and_partly_removed(noise):
    clean, peaks = synthetic.ecg(60, FS, gain=1000, noise_mv=0, ectopic=0)
    noisy = np.rint(clean + np.random.default_rng(0).normal(0, noise, clean.shape))
    power = beats.noise_power(noisy[0], beats.arrange(noisy, peaks, FS, 0.9), FS)
    assert np.sqrt(power.mean()) == pytest.approx(noise, rel=0.1)
    assert rms(kit.encode("beat-template", noisy, facts=MICROVOLTS)[1] - clean) < 0.8 * noise


def test_leads_share_one_rms_target_and_a_quiet_lead_leaves_its_part_to_the_other():
    samples = np.stack([ECG[0], np.zeros_like(ECG[0])])
    _, decoded = kit.encode("beat-template", samples, facts=MICROVOLTS, params={"rms_uv": 10})
    assert rms(decoded - samples) == pytest.approx(10, rel=0.15)
    assert not decoded[1].any()


def test_the_baseline_is_sent_unless_the_papers_way_is_asked_for():
    wander = 300 * np.sin(2 * np.pi * 0.1 * np.arange(ECG.shape[1]) / FS)
    row = np.rint(ECG[0] + wander + 1000)
    assert rms(code("beat-template", row, rms_uv=10)[1] - row) < 11
    _, decoded = code("beat-template", row, rms_uv=10, baseline=False)
    assert abs(np.corrcoef(decoded, wander)[0, 1]) < 0.03
    assert decoded.mean() == pytest.approx(row.mean(), abs=3)


def test_later_leads_borrow_the_beats_of_the_first_block_that_has_them():
    samples, leads = ECG[[0, 1, 0], :7200], 3 * [MICROVOLTS]
    choice = blocks.Choice(registry.find("beat-template"))
    coded = blocks.encode(samples, FS, leads, [EXACT, Target(), Target()], choice)
    assert [block.codec for block in coded.blocks] == [registry.LPC, choice.codec, choice.codec]
    assert coded.blocks[2].payload[0] >> 4 == 0b1_010
    np.testing.assert_array_equal(blocks.decode(coded.blocks, 7200, leads), coded.decoded)
    for others in ([], coded.blocks[:1] * 2, [coded.blocks[1], coded.blocks[2]]):
        with pytest.raises(CorruptArchiveError):
            blocks.decode([*others, coded.blocks[2]], 7200, leads)


def test_another_kind_of_signal_has_no_say_in_the_ecg():
    noise = np.random.default_rng(0).integers(-9000, 9000, (1, ECG.shape[1]), dtype=np.int32)
    choice = blocks.Choice(registry.find("beat-template"))
    leads = [LeadFacts(is_ecg=False), MICROVOLTS]
    mixed = blocks.encode(np.vstack([noise, ECG[:1]]), FS, leads, [EXACT, Target()], choice)
    assert mixed.blocks[1].payload == code("beat-template", ECG[0])[0]
