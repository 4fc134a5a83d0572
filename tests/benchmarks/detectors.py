"""Score the R-peak detectors against the labels of mitdb and ludb.

python -m tests.benchmarks.detectors [--stress]
"""

import argparse
import functools
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import wfdb

from ecgarc.dsp import qrs
from tests.realdata import ROOT

BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
TOLERANCE_SECONDS = 0.15


@dataclass(frozen=True)
class Labelled:
    """A record, its labelled beats, and the (first, last) sample of each stretch that isn't scored."""

    name: str
    samples: np.ndarray
    fs: float
    beats: np.ndarray
    unscored: list

    def scored(self, positions):
        keep = np.ones(len(positions), bool)
        for first, last in self.unscored:
            keep &= (positions < first) | (positions > last)
        return keep


def headers(database):
    """Return the records' paths in order. The default detector is trained on [::2]; [1::2] is held out."""
    return [str(path.with_suffix("")) for path in sorted((ROOT / "data" / database).glob("*.hea"))]


def read(path):
    record = wfdb.rdrecord(path, physical=False, return_res=32)
    return Labelled(record.record_name, np.ascontiguousarray(record.d_signal.T), record.fs, np.empty(0), [])


@functools.cache
def mitdb():
    """The cardiologists' beats, with episodes of ventricular flutter left out."""
    records = []
    for path in headers("mitdb"):
        labels = wfdb.rdann(path, "atr")
        symbols = np.array(labels.symbol)
        flutter = list(zip(labels.sample[symbols == "["], labels.sample[symbols == "]"], strict=True))
        records.append(
            replace(read(path), beats=labels.sample[np.isin(symbols, BEAT_LABELS)], unscored=flutter)
        )
    return records


@functools.cache
def ludb():
    """Lead II's labelled beats. The database leaves the beats at each end unlabelled."""
    records = []
    for path in headers("ludb"):
        record, labels = read(path), wfdb.rdann(path, "ii")
        beats = labels.sample[np.array(labels.symbol) == "N"]
        slack = TOLERANCE_SECONDS * record.fs
        records.append(
            replace(record, beats=beats, unscored=[(0, beats[0] - slack), (beats[-1] + slack, np.inf)])
        )
    return records


def match(beats, peaks, tolerance):
    """Pair sorted beats and peaks one to one. Returns each pair's offset, peak minus beat."""
    beats, peaks = beats.tolist(), peaks.tolist()
    offsets = []
    while beats and peaks:
        offset = peaks[-1] - beats[-1]
        if abs(offset) <= tolerance:
            offsets.append(peaks.pop() - beats.pop())
        else:
            (peaks if offset > 0 else beats).pop()
    return np.array(offsets[::-1])


@dataclass
class Score:
    found: int = 0
    missed: int = 0
    false: int = 0
    rr_errors_ms: list = field(default_factory=list)

    @property
    def sensitivity(self):
        return 100 * self.found / max(self.found + self.missed, 1)

    @property
    def predictivity(self):
        return 100 * self.found / max(self.found + self.false, 1)

    @property
    def rr_error_ms(self):
        """The median over the records of the RMS error of the RR intervals."""
        return float(np.median(self.rr_errors_ms))


def score(records, detect):
    """Run `detect(samples, fs)` on each record and pool the counts."""
    total = Score()
    for record in records:
        peaks = detect(record.samples, record.fs)
        beats, peaks = record.beats[record.scored(record.beats)], peaks[record.scored(peaks)]
        offsets = match(beats, peaks, TOLERANCE_SECONDS * record.fs)
        total.found += offsets.size
        total.missed += beats.size - offsets.size
        total.false += peaks.size - offsets.size
        if offsets.size > 1:
            total.rr_errors_ms.append(1000 / record.fs * np.sqrt(np.mean(np.diff(offsets) ** 2)))
    return total


def at_rate(rate):
    def detect(samples, fs):
        from scipy.signal import resample_poly

        ratio = Fraction(rate, round(fs))
        moved = resample_poly(
            samples.astype(float), ratio.numerator, ratio.denominator, axis=1, padtype="mean"
        )
        return qrs.detect_in_rows(np.rint(moved).astype(np.int32), rate) * (fs / rate)

    return detect


def in_pieces(seconds):
    def detect(samples, fs):
        size = round(seconds * fs)
        starts = range(0, samples.shape[1], size)
        return np.concatenate(
            [start + qrs.detect_in_rows(samples[:, start : start + size], fs) for start in starts]
        )

    return detect


def with_noise(snr_db, leads=slice(None)):
    """Add Gaussian noise of 1 to 25 Hz, the QRS's own band, against each lead's power in that band."""

    def detect(samples, fs):
        from scipy.signal import butter, sosfilt

        band = butter(2, (1, 25), "bandpass", fs=fs, output="sos")
        noise = sosfilt(band, np.random.default_rng(0).standard_normal(samples.shape))
        noise *= (sosfilt(band, samples - samples[:, :1]).std(axis=1) / noise.std(axis=1))[:, None]
        noisy = samples.astype(float)
        noisy[leads] += noise[leads] * 10 ** (-snr_db / 20)
        return qrs.detect_in_rows(noisy, fs)

    return detect


STRESSES = {
    **{f"at {rate} Hz": at_rate(rate) for rate in (100, 128, 250, 1000, 2000)},
    "first lead alone": lambda samples, fs: qrs.detect_in_rows(samples[0], fs),
    "second lead alone": lambda samples, fs: qrs.detect_in_rows(samples[1], fs),
    "inverted": lambda samples, fs: qrs.detect_in_rows(-samples, fs),
    "in pieces of 10 s": in_pieces(10),
    "in pieces of 2 s": in_pieces(2),
    "noise, SNR 6 dB": with_noise(6),
    "noise, SNR 0 dB": with_noise(0),
    "first lead at SNR -12 dB": with_noise(-12, 0),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stress", action="store_true", help="also alter the held-out half of mitdb")
    stress = parser.parse_args().stress
    if not (mitdb() and ludb()):
        parser.error("set ECGARC_DATA to a folder that holds data/mitdb and data/ludb")

    def row(detector, data, result):
        print(
            f"| `{detector}` | {data} | {result.found + result.missed:,} | {result.missed} | {result.false} "
            f"| {result.sensitivity:.2f} | {result.predictivity:.2f} | {result.rr_error_ms:.1f} |",
            flush=True,
        )

    print(
        "| Detector | Data | Beats | Missed | False | Se % | +P % | RR error, ms |" + "\n" + "|---" * 8 + "|"
    )
    for name in qrs.DETECTORS:
        detect = functools.partial(qrs.detect_in_rows, detector=name)
        for database, records in (("mitdb", mitdb()), ("ludb", ludb())):
            row(name, database, score(records, detect))
            if name == "multilead":
                row(name, f"{database}, held-out half", score(records[1::2], detect))
    for title, detect in STRESSES.items() if stress else ():
        row("multilead", f"held-out mitdb, {title}", score(mitdb()[1::2], detect))


if __name__ == "__main__":
    main()
