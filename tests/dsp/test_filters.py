import numpy as np
import pytest

from ecgarc.dsp.filters import FILTERS, denoise, notch, remove_baseline, savitzky_golay
from ecgarc.errors import InputError
from ecgarc.model import MISSING
from tests.synthetic import ecg

every_filter = pytest.mark.parametrize("name", FILTERS)


def gains(apply, fs, *hertz):
    impulse = np.zeros(100 * fs)
    impulse[impulse.size // 2] = 1
    response = np.abs(np.fft.rfft(apply(impulse, fs)))
    return [response[round(100 * frequency)] for frequency in hertz]


@pytest.mark.parametrize("fs", [250, 257, 360, 500, 1000, 2000])
def test_denoise_keeps_the_same_band_at_any_rate(fs):
    assert gains(denoise, fs, 0, 0.1, 0.3, 85, 120) == pytest.approx([0] * 5, abs=0.01)
    assert gains(denoise, fs, 0.7, 1, 10, 35) == pytest.approx([1] * 4, abs=0.01)
    assert gains(denoise, fs, 0.5, 60) == pytest.approx([0.5] * 2, abs=0.01)


def test_denoise_has_no_upper_band_to_remove_at_low_rates():
    x = np.random.default_rng(0).standard_normal(500)
    np.testing.assert_array_equal(denoise(x, 100), remove_baseline(x, 100))


def test_denoise_is_the_undecimated_wavelet_transform_where_the_bands_line_up():
    import pywt

    x = np.random.default_rng(0).standard_normal(4096)
    flat = remove_baseline(x, 240)
    approximation, detail = pywt.swt(flat, "db8", level=1)[0]
    expected = pywt.iswt([(approximation, 0 * detail)], "db8")
    np.testing.assert_allclose(denoise(x, 240)[50:-50], expected[50:-50], atol=1e-9)


def test_baseline_removal_takes_out_offset_and_wander():
    x = ecg(80, 250, 1)[0][0].astype(float)
    wander = 1024 + 300 * np.sin(2 * np.pi * 0.15 * np.arange(x.size) / 250)
    assert np.abs(remove_baseline(x + wander, 250) - remove_baseline(x, 250))[2500:-2500].max() < 0.5
    assert gains(remove_baseline, 250, 1, 60, 125) == pytest.approx([1] * 3, abs=0.001)


@pytest.mark.parametrize(("fs", "mains"), [(100, 50), (125, 60), (128, 50), (360, 60), (1000, 50)])
def test_notch_is_deep_and_narrow(fs, mains):
    stopped, drifted, *passed = gains(
        lambda x, fs: notch(x, fs, mains=mains), fs, mains, mains - 0.1, 0, 10, mains - 4
    )
    assert stopped < 1e-9
    assert drifted < 0.01
    assert passed == pytest.approx([1] * 3, abs=0.002)


@pytest.mark.parametrize(("order", "window"), [(3, 21), (6, 17), (0, 1), (2, 5)])
def test_savitzky_golay_agrees_with_scipy(order, window):
    from scipy.signal import savgol_filter

    x = np.random.default_rng(0).standard_normal(200)
    ours, theirs = savitzky_golay(x, order=order, window=window), savgol_filter(x, window, order)
    np.testing.assert_allclose(ours[window:-window], theirs[window:-window], atol=1e-8)


def test_savitzky_golay_keeps_a_line_to_its_ends():
    np.testing.assert_allclose(savitzky_golay(np.arange(50)), np.arange(50), atol=1e-9)


@every_filter
@pytest.mark.parametrize("fs", [128, 360.5])
def test_a_window_with_margins_gives_the_same_bits_as_the_whole(name, fs):
    entry, rng = FILTERS[name], np.random.default_rng(0)
    margin = entry.margin(fs)
    x = np.cumsum(rng.standard_normal(8 * margin + 1000))
    x[rng.integers(x.size, size=20)] = np.nan
    x[2 * margin : 2 * margin + margin // 2] = np.nan
    x[4 * margin : 6 * margin] = np.nan
    whole = entry.apply(x, fs)
    for start in [0, x.size - 101, *rng.integers(x.size - 101, size=12)]:
        first = max(start - margin, 0)
        part = entry.apply(x[first : start + 101 + margin], fs)
        np.testing.assert_array_equal(part[start - first :][:101], whole[start : start + 101])


@every_filter
def test_missing_samples_stay_missing_and_do_not_spread(name):
    x = np.full(2000, 7.0)
    x[[0, 5, 1999]] = x[700:1200] = np.nan
    before = x.copy()
    expected = x * (name not in ("denoise", "baseline"))
    np.testing.assert_allclose(FILTERS[name].apply(x, 360), expected, atol=1e-9)
    np.testing.assert_array_equal(x, before)
    assert np.isnan(FILTERS[name].apply(np.full(9, np.nan), 360)).all()


@every_filter
def test_a_missing_integer_counts_as_nan(name):
    x = ecg(4, leads=1)[0][0]
    x[500] = MISSING
    apply = FILTERS[name].apply
    np.testing.assert_array_equal(apply(x, 360), apply(np.where(x == MISSING, np.nan, x), 360))


@every_filter
@pytest.mark.parametrize("size", [0, 1, 2, 3, 20])
def test_any_length_comes_back_as_floats_of_that_length(name, size):
    y = FILTERS[name].apply(np.arange(size, dtype=np.int16), 360)
    assert (y.shape, y.dtype) == ((size,), np.float64)
    assert np.isfinite(y).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: notch([], 100, mains=60), "at least 120 Hz"),
        (lambda: FILTERS["notch60"].margin(100), "at least 120 Hz"),
        (lambda: notch([1.0], 360, mains=0), "mains frequency"),
        (lambda: denoise([1.0], 0), "sampling rate"),
        (lambda: remove_baseline([1.0], np.nan), "sampling rate"),
        (lambda: denoise(np.zeros((2, 9)), 360), r"shape \(2, 9\)"),
        (lambda: savitzky_golay([1.0], order=3, window=20), "odd window"),
        (lambda: savitzky_golay([1.0], order=5, window=5), "order 5"),
        (lambda: savitzky_golay([1.0], order=2.5), "order 2.5"),
        (lambda: savitzky_golay([1.0]) + savitzky_golay([1.0], order=3.0, window=21), "order 3.0"),
        (lambda: denoise([1.0], None), "sampling rate .* not None"),
        (lambda: notch([1.0], 360, mains="50"), "mains frequency .* not '50'"),
        (lambda: denoise([[1.0], [1.0, 2.0]], 360), "different lengths"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
