"""Turning point, AZTEC and fan."""

import numpy as np
import pytest

from ecgarc.codecs.contract import LeadFacts, Target
from ecgarc.codecs.published import aztec, fan, turning_point
from tests import synthetic
from tests.codecs import kit
from tests.codecs.published.payloads import code, from_bits

ECG = synthetic.ecg(20, leads=1, gain=1000)[0][0]


@pytest.mark.parametrize("first_slope", [1, -1, 0])
@pytest.mark.parametrize("second_slope", [1, -1, 0])
def test_turning_point_keeps_the_first_of_a_pair_only_at_a_turn(first_slope, second_slope):
    row = np.cumsum([0, 5 * first_slope, 3 * second_slope], dtype=np.int32)
    turns = (first_slope, second_slope) in [(1, -1), (-1, 1)]
    assert turning_point.kept_samples(row).tolist() == [0, row[1] if turns else row[2]]


def test_turning_point_example():
    # 5 is a peak. From 5, the pair (3, 1) only falls. From 1, the 0 is a trough. The 7 has no partner.
    payload, decoded = code("turning-point", [0, 5, 2, 3, 1, 0, 4, 7])
    assert payload == from_bits("1 000011 000 101 001 000 111")
    assert decoded.tolist() == [0, 3, 5, 3, 1, 1, 0, 7]


@pytest.mark.parametrize("bits", [12, 16])
def test_turning_point_halves_the_sources_words(bits):
    high = 2 ** (bits - 1) - 1
    payload, _ = code("turning-point", ECG, LeadFacts(-high, high))
    assert ECG.size * bits / 8 / len(payload) == pytest.approx(2, abs=0.005)


def test_aztec_example():
    # A plateau halfway between 0 and 2, three short lines up, two down, and a plateau between 3 and 5.
    row = [0, 2, 1, 0, 1, 11, 21, 31, 20, 9, 3, 4, 5, 4]
    payload, decoded = code("aztec", row, threshold_uv=2)
    lengths, amplitudes = "00110 000100 1000 0000 0001 0111", "011 000101 00000 11110 01000 00011"
    assert payload == from_bits(f"0 00100 {lengths} {amplitudes}")
    assert decoded.tolist() == [1, 1, 1, 1, 1, 11, 21, 31, 20, 9, 4, 4, 4, 4]


def test_aztec_plateaus_have_from_4_to_50_samples():
    assert aztec.segments(np.zeros(120, dtype=np.int32), 1)[0].tolist() == [50, 50, 20]
    assert aztec.segments(np.repeat([0, 9, 20], [4, 3, 4]), 1)[0].tolist() == [4, -3, 4]


def test_aztec_smoothing_rounds_a_step_with_the_parabola():
    _, decoded = code("aztec", np.repeat([0, 21], 5), threshold_uv=1, smooth=True)
    assert decoded.tolist() == [0, 0, -2, 1, 7, 14, 20, 23, 21, 21]


def test_aztec_meets_a_target_that_its_finest_threshold_misses():
    noiseless = synthetic.ecg(20, leads=1, gain=1000, noise_mv=0)[0][0]
    finest = np.sum(np.square(code("aztec", noiseless, threshold_uv=0)[1] - noiseless))
    assert kit.encode("aztec", noiseless, target=Target(energy=0.9 * finest))[0] != [None]


def test_fan_example():
    # From 0 the fan narrows to slopes from 5/3 to 7/3. The 7 lies inside, at 7/4, and the next 6 outside.
    payload, decoded = code("fan", [0, 2, 4, 6, 7, 6, 6, 6], epsilon_uv=1)
    assert payload == from_bits("011 00111 000001 1 0 1 000011 000 111 110")
    assert decoded.tolist() == [0, 2, 4, 5, 7, 7, 6, 6]


def test_fan_with_no_tolerance_keeps_the_corners():
    assert fan.permanent_points(np.array([0, 3, 6, 9, 9, 9, 4]), 0).tolist() == [0, 3, 5, 6]


@pytest.mark.parametrize("epsilon", [0, 1, 2.9, 25, 400])
def test_fan_error_reaches_epsilon_and_never_exceeds_it(epsilon):
    _, decoded = code("fan", ECG, epsilon_uv=epsilon)
    assert 0.9 * int(epsilon) <= np.abs(decoded - ECG).max() <= epsilon
