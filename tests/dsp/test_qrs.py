import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ecgarc.dsp import qrs
from ecgarc.errors import InputError
from ecgarc.model import MISSING
from tests.synthetic import ecg

every_detector = pytest.mark.parametrize("detector", qrs.DETECTORS)


def assert_near(peaks, expected, samples):
    assert peaks.dtype == np.int64
    assert peaks.shape == expected.shape
    assert np.abs(peaks - expected).max() <= samples


@every_detector
@pytest.mark.parametrize("fs", [100, 128, 257.3, 360, 1000, 2000])
def test_marks_the_r_peak_at_any_rate(detector, fs):
    samples, truth = ecg(30, fs, ectopic=0)
    assert_near(qrs.detect_in_rows(samples, fs, detector=detector), truth, max(1, 0.003 * fs))


@every_detector
@pytest.mark.parametrize("heart_rate", [25, 40, 120, 180, 250])
def test_slow_and_fast_hearts(detector, heart_rate):
    samples, truth = ecg(40, 250, heart_rate=heart_rate, ectopic=0)
    assert_near(qrs.detect_in_rows(samples, 250, detector=detector), truth, 1)


@pytest.mark.parametrize("leads", [2, 3, 12, 20])
def test_ectopic_beats_with_any_number_of_leads(leads):
    samples, truth = ecg(60, 250, leads, ectopic=0.2)
    assert_near(qrs.detect_in_rows(samples, 250), truth, 3)


@every_detector
def test_two_seconds_are_enough(detector):
    samples, truth = ecg(2, 500, 12)
    assert_near(qrs.detect_in_rows(samples, 500, detector=detector), truth, 1)


@every_detector
def test_scale_offset_polarity_and_type_do_not_matter(detector):
    samples, _ = ecg(20, ectopic=0)
    expected = qrs.detect_in_rows(samples, 360, detector=detector)
    for same in (
        -samples,
        samples + 2_000_000_000,
        samples * 5_000_000,
        samples * 5e-9,
        samples.astype(np.float32),
        samples.astype(np.int64) << 40,
        (samples + 1024).astype(np.uint16),
        np.asfortranarray(samples),
        samples.tolist(),
    ):
        np.testing.assert_array_equal(qrs.detect_in_rows(same, 360, detector=detector), expected)


@every_detector
@pytest.mark.parametrize("fault", ["flat", "missing", "noise", "hum"])
def test_a_useless_first_lead_is_passed_over(detector, fault):
    samples, truth = ecg(30, ectopic=0)
    useless = {
        "flat": np.full(samples.shape[1], 5),
        "missing": np.full(samples.shape[1], MISSING),
        "noise": np.random.default_rng(0).normal(0, 3000, samples.shape[1]),
        "hum": 3000 * np.sin(2 * np.pi * 50 / 360 * np.arange(samples.shape[1])),
    }[fault]
    assert_near(
        qrs.detect_in_rows(np.vstack([useless.astype(np.int32), samples]), 360, detector=detector), truth, 1
    )


def test_leads_cover_for_each_other():
    samples, truth = ecg(60, ectopic=0)
    samples[0, 3000:7000] = MISSING
    samples[1, 9000:13000] = MISSING
    samples[0, 15000:18000] += np.random.default_rng(0).integers(-900, 900, 3000, np.int32)
    assert_near(qrs.detect_in_rows(samples, 360), truth, 3)


@every_detector
@pytest.mark.parametrize("fs", [100, 360, 1000])
@pytest.mark.parametrize("seconds", [2, 10, 120])
def test_no_beats_where_there_is_no_heart(detector, fs, seconds):
    time = np.arange(seconds * fs) / fs
    white = np.random.default_rng(seconds).standard_normal((2, time.size))
    for kind, samples in {
        "flat": 0 * white + 1024,
        "missing": 0 * white + MISSING,
        "white noise": 100 * white,
        "one lead of noise": 100 * white[0],
        "drift": 10 * white.cumsum(axis=1),
        "50 Hz": 500 * np.sin(2 * np.pi * 50 * time + 1),
        "60 Hz": 500 * np.sin(2 * np.pi * 60.02 * time) + white,
        "ramp": 7 * time,
    }.items():
        peaks = qrs.detect_in_rows(np.rint(samples).astype(np.int32), fs, detector=detector)
        assert (peaks.tolist(), peaks.dtype) == ([], np.int64), kind


@every_detector
def test_too_little_to_show_a_beat(detector):
    samples, _ = ecg(10)
    for little, fs in [
        (samples[:, :0], 360),
        (samples[:0], 360),
        (samples[:, :3], 360),
        (samples[:, ::18], 20),
    ]:
        assert qrs.detect_in_rows(little, fs, detector=detector).size == 0


@pytest.mark.parametrize("seconds", [3, 8, 30])
def test_a_pause_stays_empty(seconds):
    samples, truth = ecg(30, ectopic=0)
    at = truth[15] + 170
    pause = samples[:, [at]] + np.random.default_rng(0).integers(-3, 4, (2, seconds * 360), np.int32)
    peaks = qrs.detect_in_rows(np.hstack([samples[:, :at], pause, samples[:, at:]]), 360)
    assert_near(peaks, truth + (truth > at) * pause.shape[1], 1)


@every_detector
@pytest.mark.parametrize("length", [8, 100, 5000])
@pytest.mark.parametrize("phase", [-20, -2, 3, 90, 150])
def test_a_gap_with_a_jump_in_level_makes_no_peak(detector, length, phase):
    samples, truth = ecg(40, ectopic=0)
    start = truth[12] + phase
    samples[:, start:] += 400
    samples[:, start : start + length] = MISSING
    peaks = qrs.detect_in_rows(samples, 360, detector=detector)
    assert (samples[0, peaks] != MISSING).all()
    assert np.abs(peaks[:, None] - truth).min(axis=1).max() <= 2
    clear = truth[(truth < start - 100) | (truth > start + length + 100)]
    assert np.abs(clear[:, None] - peaks).min(axis=1).max() <= 1
    floats = np.where(samples == MISSING, np.nan, samples / 256)
    np.testing.assert_array_equal(qrs.detect_in_rows(floats, 360, detector=detector), peaks)


@every_detector
def test_a_dropout_on_the_peak_keeps_the_beat(detector):
    samples, truth = ecg(20, ectopic=0)
    samples[:, truth] = MISSING
    peaks = qrs.detect_in_rows(samples, 360, detector=detector)
    assert_near(peaks, truth, 2)
    assert not np.isin(peaks, truth).any()


@pytest.mark.parametrize("second_wave", [-1, 1])
def test_the_mark_does_not_jump_between_two_waves_of_one_size(second_wave):
    time = np.arange(30 * 500)
    truth = np.arange(300, time.size - 300, 417)
    lead = np.zeros(time.size)
    for beat, at in enumerate(truth):
        tilt = 0.06 if beat % 3 else -0.06
        lead += (1 + tilt) * np.exp(-0.5 * ((time - at) / 5) ** 2)
        lead += (1 - tilt) * np.exp(-0.5 * ((time - at - 20) / 5) ** 2) * second_wave
        lead += 0.2 * np.exp(-0.5 * ((time - at - 130) / 25) ** 2)
    assert_near(qrs.detect_in_rows(lead, 500), truth, 1)


@every_detector
def test_overlapping_windows_agree_with_the_whole(detector):
    samples, _ = ecg(200, 250, 3, ectopic=0)
    margin, step = qrs.MARGIN_SECONDS * 250, 9973
    joined = []
    for start in range(0, samples.shape[1], step):
        first = max(start - margin, 0)
        peaks = first + qrs.detect_in_rows(samples[:, first : start + step + margin], 250, detector=detector)
        joined.extend(peaks[(start <= peaks) & (peaks < start + step)])
    assert_near(np.array(joined), qrs.detect_in_rows(samples, 250, detector=detector), 1)


@every_detector
def test_wild_input_gives_sorted_peaks_inside_the_record(detector):
    rng = np.random.default_rng(0)
    for _ in range(150):
        fs = rng.choice([50, 62.5, 100, 360, 4000])
        samples = ecg(4, fs, rng.integers(1, 4), heart_rate=rng.uniform(30, 300))[0]
        samples = samples[:, rng.integers(int(fs)) :][:, : rng.integers(1, int(3 * fs))].copy()
        for value in rng.choice([MISSING, MISSING + 1, 2**31 - 1, 0], rng.integers(4)):
            samples[:, rng.integers(samples.shape[1]) :][:, : rng.integers(1, 30)] = value
        before = samples.copy()
        peaks = qrs.detect_in_rows(samples, fs, detector=detector)
        assert (np.diff(peaks, prepend=-1, append=samples.shape[1]) > 0).all()
        assert (samples[:, peaks] != MISSING).any(axis=0).all()
        np.testing.assert_array_equal(samples, before)


@every_detector
def test_threads_get_the_same_peaks(detector):
    records = [ecg(60, seed=seed)[0] for seed in range(4)] * 3

    def detect(samples):
        return qrs.detect_in_rows(samples, 360, detector=detector).tolist()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(detect, records)) == list(map(detect, records))


def test_the_published_detectors_take_one_lead():
    samples, truth = ecg(20, ectopic=0)
    for detector in (qrs.pan_tompkins, qrs.martinez):
        assert_near(detector(samples[0] / 200, 360), truth, 1)
        assert detector(np.zeros(1000), 360).size == 0
        with pytest.raises(InputError, match="one lead"):
            detector(samples, 360)


def test_a_fixed_threshold_loses_the_beats_that_adaptive_ones_follow():
    samples, truth = ecg(60, ectopic=0)
    fading = samples[0] * np.geomspace(1, 0.1, samples.shape[1])
    assert_near(qrs.pan_tompkins(fading, 360), truth, 1)
    fixed = qrs.pan_tompkins(fading, 360, threshold=0.25)
    # The integrated signal goes with the square, so the threshold lies at half of the first height.
    assert fixed[-1] / fading.size == pytest.approx(np.log10(2), abs=0.05)


@pytest.mark.parametrize(("detector", "height"), [(qrs.pan_tompkins, 0.48), (qrs.martinez, 0.2)])
def test_search_back_finds_a_small_beat(detector, height):
    samples, truth = ecg(30, ectopic=0)
    lead = samples[0].astype(float)
    small = slice(truth[20] - 30, truth[20] + 30)
    lead[small] = lead[small.start] + height * (lead[small] - lead[small.start])
    assert_near(detector(lead, 360), truth, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qrs.detect_in_rows([], 360, detector="xqrs"), "multilead, pan-tompkins, martinez"),
        (lambda: qrs.detect_in_rows([1, 2], 0), "sampling rate"),
        (lambda: qrs.detect_in_rows([1, 2], np.nan), "sampling rate"),
        (lambda: qrs.martinez([1, 2], "360"), "sampling rate .* not '360'"),
        (lambda: qrs.detect_in_rows([[1, 2], [3]], 360), "different lengths"),
        (lambda: qrs.pan_tompkins([1, 2], 360, threshold="0.25"), "between 0 and 1"),
        (lambda: qrs.detect_in_rows(np.zeros((2, 2, 2)), 360), "shape"),
        (lambda: qrs.detect_in_rows(["a"], 360), "numbers"),
        (lambda: qrs.pan_tompkins([1, 2], 360, threshold=25), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_importing_loads_nothing_slow():
    code = (
        "import sys, ecgarc.dsp.qrs, ecgarc.dsp.filters; print({'numba', 'scipy', 'pywt'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_detect_takes_the_shape_that_a_read_gives_and_refuses_the_other():
    samples, truth = ecg(20, ectopic=0)
    assert_near(qrs.detect(samples.T, 360), truth, 1)
    assert_near(qrs.detect(samples[0], 360), truth, 1)
    with pytest.raises(InputError, match="Transpose"):
        qrs.detect(samples, 360)
