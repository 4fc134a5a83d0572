"""The two codecs that transform a whole block: dwt-huffman and dwt-rle."""

import numpy as np
import pytest
import pywt
from scipy.signal import detrend

from ecgarc.codecs.published import dwt, dwt_huffman, dwt_rle
from tests import synthetic
from tests.codecs import kit
from tests.codecs.published.payloads import code, from_bits, real

ECG = synthetic.ecg(10, leads=1, gain=1000)[0][0]


def test_the_wavelets_numbers_are_fixed_and_pywavelets_knows_them_all():
    assert [dwt.WAVELETS.index(name) for name in ("haar", "db4", "coif2", "bior4.4", "dmey")] == [
        0,
        4,
        59,
        87,
        105,
    ]
    assert set(dwt.WAVELETS) <= set(pywt.wavelist(kind="discrete"))


@pytest.mark.parametrize("name", ["dwt-huffman", "dwt-rle"])
@pytest.mark.parametrize("wavelet", ["haar", "bior4.4", "db5", "db2", "coif1", "sym20", "rbio3.1"])
@pytest.mark.parametrize("n", [5, 1001])
def test_any_wavelet_can_be_near_exact(name, wavelet, n):
    fine = {
        "dwt-huffman": {"energy": 1, "prd": 0, "bits": 16},
        "dwt-rle": {"step_uv": 0, "smooth": 0, "mains": 0},
    }
    _, decoded = code(name, ECG[:n], wavelet=wavelet, **fine[name])
    assert np.abs(decoded - ECG[:n]).max() <= 1


@pytest.mark.parametrize(("retained", "threshold"), [(0.5, 8), (0.64, 8), (0.65, 5), (0.9, 3), (0.999, 1)])
def test_energy_threshold_example(retained, threshold):
    # The squares 64, 25, 9, 1, 1 add up to 64, 89, 98, 99, 100.
    assert dwt_huffman.energy_threshold(np.array([1.0, -5, 8, -1, 3]), retained) == threshold


def test_dwt_huffman_example():
    # Around their mean of 10 the samples have no trend, and only the finest Haar details: 2√2 and -2√2.
    payload, decoded = code("dwt-huffman", [12, 8, 8, 12])
    ranges = 5 * (real(0) + real(0)) + real(-(8**0.5)) + real(2 * 8**0.5)
    one_bit_each = "010 1 1 011 1 10"
    assert payload == from_bits(f"0000000 0000 {real(10)} {real(0)} {ranges} 00000 11 {one_bit_each}")
    assert decoded.tolist() == [12, 8, 8, 12]


@pytest.mark.parametrize("prd", [0.4, 0.1])
def test_dwt_huffman_takes_the_fewest_bits_that_meet_its_prd(prd):
    def error(**params):
        payload, decoded = code("dwt-huffman", ECG, **params)
        bits = (int.from_bytes(payload[:2]) >> 5 & 15) + 1
        return bits, np.linalg.norm(decoded - ECG) / np.linalg.norm(detrend(ECG))

    bits, reached = error(prd=prd)
    assert reached <= prd < error(prd=0, bits=bits - 1)[1]


def test_dwt_huffman_restores_the_trend():
    line = 3 * np.arange(200) - 50
    np.testing.assert_array_equal(code("dwt-huffman", line)[1], line)


def test_run_lengths_example():
    zeros, values = dwt_rle.run_lengths(np.array([5, 0, 0, 0, -2, 7, 0, 0]))
    assert (zeros.tolist(), values.tolist()) == ([0, 3, 0], [5, -2, 7])


def test_dwt_rle_example():
    # The differences 0, 0, 8, 0 have the Haar coefficients 4, -4, 0 and 4√2. The last two have a step of 2.
    payload, decoded = code("dwt-rle", [1, 1, 9, 9], wavelet="haar", step_uv=1, smooth=False, mains=0)
    runs, values = "1 1 010", "0001000 00111 00110"
    assert payload == from_bits(f"0000000 {real(1)} {real(5)} 00100 {runs} {values}")
    assert decoded.tolist() == [1, 1, 9, 9]


def test_dwt_rle_does_not_drift():
    row = np.resize(ECG, 65_536)
    errors = code("dwt-rle", row, smooth=False, mains=0)[1] - row
    assert np.abs(errors.reshape(16, -1).mean(axis=1)).max() < 10


@pytest.mark.parametrize(("mains", "left"), [(50, 0), (60, 200), (0, 200)])
def test_dwt_rle_removes_only_its_mains_frequency(mains, left):
    hum = 200 * np.sin(2 * np.pi * 50 / 360 * np.arange(3600))
    _, decoded = code("dwt-rle", np.rint(hum), step_uv=2, smooth=False, mains=mains)
    assert np.abs(decoded[360:-360]).max() == pytest.approx(left, abs=4)


def test_dwt_rle_counts_its_smoothing_as_error():
    assert kit.encode("dwt-rle", ECG, target=kit.prdn(5))[0] == [None]
    assert kit.encode("dwt-rle", ECG, target=kit.prdn(5), params={"smooth": False})[0] != [None]
