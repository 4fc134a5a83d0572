"""Synthetic ECG for fixtures. `python -m tests.synthetic` writes the sample record in tests/sample."""

from pathlib import Path

import numpy as np

# The P, Q, R, S and T waves: seconds from the R-peak, width in seconds, and heart vector in mV.
NORMAL_BEAT = [
    (-0.180, 0.025, (0.10, 0.10, 0.02)),
    (-0.028, 0.009, (-0.12, -0.05, 0.15)),
    (0.000, 0.011, (1.10, 0.80, -0.35)),
    (0.030, 0.010, (-0.20, -0.25, -0.40)),
    (0.250, 0.050, (0.28, 0.20, 0.12)),
]
ECTOPIC_BEAT = [
    (0.000, 0.028, (-1.20, 0.90, 0.80)),
    (0.070, 0.030, (0.35, -0.20, -0.20)),
    (0.290, 0.065, (0.40, -0.30, -0.25)),
]


def ecg(seconds=10.0, fs=360.0, leads=2, *, seed=0, heart_rate=72, noise_mv=0.008, ectopic=0.05, gain=200):
    """Return int32 samples of shape (leads, n), at `gain` steps a millivolt, and the R-peaks' positions."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * fs)) / fs
    heart = np.zeros((3, time.size))
    peaks = []
    at = 0.45
    while at < seconds - 0.3:
        is_ectopic = len(peaks) > 2 and rng.random() < ectopic
        peak = at - (12 / heart_rate if is_ectopic else 0)
        near = slice(max(0, int((peak - 0.4) * fs)), int((peak + 0.6) * fs))
        breath = 1 + 0.05 * np.sin(2 * np.pi * 0.25 * peak)
        for delay, width, vector in ECTOPIC_BEAT if is_ectopic else NORMAL_BEAT:
            wave = np.exp(-0.5 * ((time[near] - peak - delay) / width) ** 2)
            heart[:, near] += breath * np.outer(vector, wave)
        peaks.append(round(peak * fs))
        at += 60 / heart_rate * (1 + 0.04 * np.sin(2 * np.pi * 0.25 * at) + 0.015 * rng.standard_normal())
    angle = 0.9 - 0.8 * np.arange(leads)
    axes = np.stack([np.cos(angle), np.sin(angle), 0.5 * np.sin(1.7 * np.arange(leads))], axis=1)
    wander = 0.08 * np.sin(2 * np.pi * (0.21 * time + rng.random((leads, 1))))
    millivolts = axes @ heart + wander + noise_mv * rng.standard_normal((leads, time.size))
    return np.rint(millivolts * gain).astype(np.int32), np.array(peaks, dtype=np.int64)


def write_sample(folder):
    """Write a one-minute, two-lead WFDB record with beat annotations."""
    import wfdb

    samples, peaks = ecg(60, seed=1)
    folder.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(
        "synth",
        fs=360,
        units=["mV", "mV"],
        sig_name=["II", "V5"],
        d_signal=samples.T,
        fmt=["212", "212"],
        adc_gain=[200, 200],
        baseline=[0, 0],
        comments=["Synthetic: made by tests/synthetic.py"],
        write_dir=str(folder),
    )
    wfdb.wrann("synth", "atr", peaks, ["Q"] * len(peaks), write_dir=str(folder))


if __name__ == "__main__":
    write_sample(Path(__file__).parent / "sample")


def rescaled():
    """One lead as three writers leave it: one that truncates, one whose rounding errors show, and one that rounds."""
    beat = ecg(8, 250, 1, seed=3)[0][0]
    back = beat[::-1]
    return np.array(
        [
            np.trunc((beat + 0.4) * 12.3),
            7 * back - (back * 5 % 11 < 4) + (back % 13 == 0) - 2 * (back % 29 == 7),
            np.rint(beat * 4.88),
        ],
        np.int64,
    )
