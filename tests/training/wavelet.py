"""Trains the wavelet codec's priors: `python -m tests.training.wavelet`.

It codes the training records with the present priors, fits the models to what the quantiser chose, and repeats.
Every other record of mitdb, chapman and ludb, and the first of ptbdb, is held out. The priors are part of the
format: once it is released, new ones need a new codec id.
"""

import sys
from pathlib import Path

import numba
import numpy as np

from ecgarc.codecs.wavelet import bands, context, priors, stream, trellis
from ecgarc.codecs.wavelet.payload import Payload, shape_layout
from ecgarc.codecs.wavelet.transform import band_range, depth
from tests.codecs import kit

ROOT = Path(__file__).resolve().parents[2]
BOUNDS = (2, 5, 9, 3.5)
MOST_ROWS = 40_000
FEATURES = context.FLOOR + 1
INDEX, ODD, MAGNITUDE, SIGN, SIGN_INPUTS = range(FEATURES, FEATURES + 5)


def recordings():
    """Yield (samples, rate), a third of them at another rate than they were recorded at."""
    import wfdb
    from scipy.signal import resample_poly

    from tests.realdata import ROOT as DATA

    for database, chosen in (
        ("mitdb", slice(1, None, 2)),
        ("chapman", slice(1, 80, 2)),
        ("ludb", slice(1, None, 2)),
        ("ptbdb", slice(1, None)),
    ):
        for number, header in enumerate(sorted((DATA / "data" / database).glob("*.hea"))[chosen]):
            for start in (100_000, 400_000) if database == "mitdb" else (0,):
                window = {"sampfrom": start, "sampto": start + 40_000} if start else {}
                record = wfdb.rdrecord(header.with_suffix(""), physical=False, **window)
                samples, fs = record.d_signal.T[:, :40_000], record.fs
                if number % 3 == 2:
                    samples, fs = np.rint(resample_poly(samples * 1.0, 1, 2, axis=1, padtype="line")), fs / 2
                yield samples.astype(np.int32), fs


def quantised(records):
    """Yield the multiples and layout of every lead and every set of shapes."""
    for number, (samples, fs) in enumerate(records):
        target = kit.prdn(BOUNDS[(number + number // 4) % len(BOUNDS)])
        blocks, _ = kit.encode(
            "wavelet", samples, fs=fs, target=target, level="max" if number % 5 == 0 else "default"
        )
        for lead, block in enumerate(blocks if all(blocks) else []):
            payload = Payload()
            payload.code(stream.Stream(block.payload), blocks, lead, samples.shape[1])
            yield payload.multiples, payload.layout
            if size := payload.shapes.multiples.size:
                yield payload.shapes.multiples, shape_layout(payload.rhythm, payload.layout, size)


@numba.njit
def observe(multiples, level, layout, weights, work):
    """Return a row for each coefficient, of what the models saw and what came, and one for each quiet group."""
    start, stop = band_range(multiples.size, level)
    band = multiples[start:stop]
    rows = np.zeros((band.size, SIGN_INPUTS + context.SIGN_TAPS), np.float32)
    flags = np.zeros((stream.CONTEXTS, 2))
    for feature in range(context.PARENT, FEATURES):
        alone = np.zeros(FEATURES, np.int64)
        alone[feature] = 1
        context.open_band(multiples, level, layout, alone, work)
        for i in range(band.size):
            rows[i, feature] = work.expected[i]
    last = near = far = context.open_band(multiples, level, layout, weights, work)
    state = 0
    for first in range(0, band.size, context.GROUP):
        stop, busy = min(first + context.GROUP, band.size), False
        activity = context.open_group(first, stop, far, weights, work) + near
        for i in range(first, stop):
            phase, magnitude = work.phases[i], abs(band[i])
            usual = work.profile[phase] if work.visits[phase] else far
            for feature, mean in enumerate((last, near, far, usual)):
                rows[i, feature] = mean / 256
            index = (magnitude + 1) >> 1
            rows[i, INDEX], rows[i, ODD], rows[i, MAGNITUDE] = index, state & 1, magnitude
            if magnitude:
                context.sign_odds(i, magnitude, work)
                rows[i, SIGN], busy = np.sign(band[i]), True
                for tap in range(context.SIGN_TAPS):
                    rows[i, SIGN_INPUTS + tap] = work.sign_inputs[tap] / (1 << context.SIGN_BITS)
            work.band[context.MARGIN + i], last = band[i], magnitude << 8
            state, near = bands.next_state(state, index & 1), context.next_near(near, last)
        if activity < bands.QUIET:
            flags[stream.context_of(activity)[0], int(busy)] += 1
        skipped = activity < bands.QUIET and not busy
        near = 0 if skipped else near
        far = context.next_far(far, first, 0 if skipped else context.close_group(first, stop, work))
    return rows, flags


def thinned(rows):
    return rows[:: len(rows) // MOST_ROWS + 1].astype(float)


def fit_magnitudes(rows):
    """Weights that are never negative, by the likelihood of a negative binomial."""
    inputs, magnitudes = rows[:, :FEATURES] / 256, rows[:, MAGNITUDE]
    weights = np.array([20.0, 70, 50, 60, 16, 8, 4, 2, 2])
    for _ in range(150):
        mean = inputs @ weights + 1 / 64
        weights *= ((magnitudes / mean) @ inputs + 1e-3) / (((magnitudes + 2) / (mean + 2)) @ inputs + 1e-3)
    return np.rint(weights).clip(0, 255)


def fit_signs(rows):
    """Logistic regression, drawn towards zero where there is little to go on."""
    inputs, weights = rows[:, SIGN_INPUTS:] * rows[:, SIGN, None], np.zeros(context.SIGN_TAPS)
    curvature = inputs.T @ inputs / 4 + 4 * np.eye(context.SIGN_TAPS)
    for _ in range(10):
        weights += np.linalg.solve(curvature, 1 / (1 + np.exp(inputs @ weights)) @ inputs - 4 * weights)
    return np.rint(weights * 16).astype(np.int64) << (context.SIGN_BITS - 4)


def count_bins(rows, weights):
    """How often each bin of each context ended an index, and how often it didn't."""
    mantissas, bits = np.frexp(np.floor(rows[:, :FEATURES] @ weights.astype(np.float32)) + 4)
    contexts = 4 * (np.minimum(bits, stream.DIRECT_BITS + 1) - 4) + (8 * mantissas).astype(int)
    tops = np.minimum(
        rows[:, INDEX].astype(int) >> np.maximum(bits - stream.DIRECT_BITS, 0), stream.UNARY_LIMIT
    )
    shape = (2, stream.CONTEXTS, stream.UNARY_LIMIT + 1)
    cells = np.ravel_multi_index((rows[:, ODD].astype(int), contexts, tops), shape)
    ended = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    counts = np.stack([ended, ended.sum(axis=2, keepdims=True) - ended.cumsum(axis=2)], axis=-1)
    return np.add.reduceat(counts[:, :, :-1], range(stream.BINS), axis=2)


def chances(counts):
    """Contexts run along the first axis. Rare ones lean on their neighbours."""
    places = np.arange(len(counts))
    smooth = np.tensordot(0.1 ** np.abs(places[:, None] - places), counts, 1)
    return np.rint(4096 * (smooth[..., 0] + 0.5) / (smooth.sum(axis=-1) + 1)).clip(32, 4094)


def list_chances():
    """Lists are too short and too mixed to train on. Their values are taken to be logistic."""
    places = np.arange(stream.CONTEXTS)[:, None]
    means = ((4.5 + places % 4) * 2.0 ** np.minimum(places // 4, 8) - 4) / 512
    edges = np.maximum(np.arange(stream.BINS + 1) - np.where(places < 36, 0.5, 0), 0)
    beyond = 1 / (1 + np.exp(edges / (0.72 * means + 0.13)))
    return np.rint(4096 * (1 - beyond[:, 1:] / beyond[:, :-1])).clip(32, np.array([3968] + [3072] * 5))


def train(records):
    """Update the priors in place."""
    seen, flags = {}, 0
    for multiples, layout in quantised(records):
        work = context.workspace(multiples.size)
        for level in range(1, depth(multiples.size) + 2):
            if multiples[slice(*band_range(multiples.size, level))].any():
                key = layout.role, context.kind_of(level, layout.octave)
                rows, band_flags = observe(multiples, level, layout, priors.MAGNITUDE_WEIGHTS[key], work)
                seen.setdefault(key, []).append(rows)
                flags += band_flags
    counts = 0
    for key in np.ndindex(2, context.KINDS):
        # No training record has the highest bands, so they take after the next ones down.
        rows = np.concatenate(seen[key[0], max(key[1], 2)])
        priors.MAGNITUDE_WEIGHTS[key] = fit_magnitudes(thinned(rows))
        priors.SIGN_WEIGHTS[key] = fit_signs(thinned(rows[rows[:, SIGN] != 0]))
        counts += count_bins(rows, priors.MAGNITUDE_WEIGHTS[key]) * (key[1] >= 2)
    quiet = priors.CHANCES.size - stream.GROUP_FLAGS
    tables = chances(counts[0]), chances(counts[1]), list_chances(), chances(flags[:quiet])
    priors.CHANCES[:] = np.concatenate([table.ravel() for table in tables])
    trellis.PRICES[:] = trellis.index_prices()


def tables():
    """Each table as the rows that both the module and the specification list."""
    return {
        "MAGNITUDE_CHANCES": priors.CHANCES[: stream.GROUP_FLAGS].reshape(-1, stream.BINS),
        "FLAG_CHANCES": priors.CHANCES[stream.GROUP_FLAGS :].reshape(-1, 4),
        "MAGNITUDE_WEIGHTS": priors.MAGNITUDE_WEIGHTS.reshape(-1, FEATURES),
        "SIGN_WEIGHTS": priors.SIGN_WEIGHTS.reshape(-1, context.SIGN_TAPS),
    }


def write():
    module = ['"""Starting values of the adaptive models, written by tests/training/wavelet.py."""', ""]
    module += ["import numpy as np", ""]
    listing = ["# The trained tables of the wavelet codec. wavelet.md says how each is indexed."]
    for name, rows in tables().items():
        module += [f"_{name} = [", *(f"    {row}," for row in rows.tolist()), "]"]
        listing += ["", f"[{name}]", *(" ".join(f"{value:6}" for value in row) for row in rows)]
    module += ["", "CHANCES = np.append(_MAGNITUDE_CHANCES, _FLAG_CHANCES)"]
    module += [f"{name} = np.reshape(_{name}, (2, 10, 9))" for name in ("MAGNITUDE_WEIGHTS", "SIGN_WEIGHTS")]
    Path(priors.__file__).write_text("\n".join(module) + "\n")
    (ROOT / "spec/codecs/wavelet-tables.txt").write_text("\n".join(listing) + "\n")


if __name__ == "__main__":
    training_records = list(recordings())
    for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 3):
        train(training_records)
    write()
