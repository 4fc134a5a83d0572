import numpy as np
import pytest

from ecgarc.codecs.published import skeleton
from tests import synthetic
from tests.codecs.published.payloads import code, decode, from_bits

ECG, PEAKS = synthetic.ecg(20, leads=1, ectopic=0)


def test_extrema_include_both_ends_and_one_sample_of_a_flat_top():
    assert skeleton.extrema(np.array([0, 1, 3, 3, 2, 0, 1, 2.0])).tolist() == [0, 3, 5, 7]


def test_thresholds_example():
    # The variations 1, 3, 1, 3, 100, 100 have a deviation of 46.2, so TH1 is 6.8. Those below it have a
    # deviation of 1 and a mean of 2, so TH2 is 2 and TH3 is 0.5.
    example = skeleton.Skeleton(np.arange(100, 125, dtype=np.int32))
    example.positions = np.array([0, 4, 8, 12, 16, 17, 24])
    example.amplitudes = np.array([0, 1, -2, -1, -4, 96, -4])
    example.ripple = skeleton.ripple(example.amplitudes)
    assert example.ripple.tolist() == [1, 3, 1, 3]
    positions, amplitudes = example.points(k=2)
    assert positions.tolist() == [0, 4, 8, 12, 16, 17, 20, 24]
    assert amplitudes.tolist() == [0, 104, -2, 112, -4, 96, 120, -4]


def test_hysteresis_measures_from_the_last_point_kept():
    assert skeleton.hysteresis(np.array([0, 2, 4, 5, 6]), 3).tolist() == [True, False, True, False, True]


def test_points_are_joined_by_cubics_that_do_not_overshoot():
    # The points are 0, 0, 32 and 32, four samples apart, so the middle piece is 32 (3t² - 2t³).
    gaps, rises = "0001001 1 011 1", "1 00000100001 00100 000000 100000 000000"
    expected = [0, 0, 0, 0, 0, 5, 16, 27, 32, 32, 32, 32, 32]
    assert decode("skeleton", from_bits(f"00100 1 {gaps} {rises}"), 13) == expected


def test_r_peaks_keep_their_height():
    _, decoded = code("skeleton", ECG)
    assert decoded[PEAKS] == pytest.approx(ECG[0, PEAKS], rel=0.05)


def test_a_larger_k_keeps_fewer_points():
    counts = [skeleton.Skeleton(ECG[0]).points(k)[0].size for k in (1, 2, 4)]
    assert counts[0] > counts[1] > counts[2] > 3 * PEAKS.size
