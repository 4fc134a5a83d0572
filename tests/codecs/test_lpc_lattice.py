import shutil

import numpy as np
import pytest

import ecgarc
from ecgarc.codecs.lpc import lattice_fit, lattice_search
from ecgarc.codecs.lpc.lattice import INTEGERS, to_positions, to_values
from tests import realdata, synthetic
from tests.codecs import kit

STEPS = {"tiny": (1.03, 1.15), "small": (1.15, 2), "medium": (2, 20), "large": (20, 50_000)}
TRIALS = 40


@pytest.fixture(scope="module")
def leads():
    return synthetic.ecg(120, seed=1)[0]


def search(row):
    row = row.astype(np.int32)
    (is_sparse,) = lattice_search.sparse_leads(row[None], [None])
    return lattice_search.find(row, None) if is_sparse else INTEGERS


def is_found(row, step, strays=0):
    """Whether the search finds a step as large, that misses little but the strays."""
    lattice = search(row)
    given = np.empty((1, row.size), np.int32)
    to_positions(lattice, row.astype(np.int32)[None], given)
    to_values(lattice, given)
    lost_bits = row.size * np.log2(step * 2**lattice.shift / lattice.step)
    return lost_bits < 64 and np.count_nonzero(given != row) <= 1.05 * strays + 1


def draw(rng, leads, steps, n):
    start = rng.integers(leads.shape[1] - n)
    return leads[rng.integers(2), start : start + n], np.exp(rng.uniform(*np.log(STEPS[steps])))


@pytest.mark.parametrize("stray_share", [0, 0.01])
@pytest.mark.parametrize("rounding", [np.rint, np.floor, np.trunc])
@pytest.mark.parametrize("steps", STEPS)
def test_any_step_and_offset_are_found(leads, steps, rounding, stray_share):
    rng, failed = np.random.default_rng(0), []
    for _ in range(TRIALS):
        positions, step = draw(rng, leads, steps, rng.choice([5000, 16384]))
        offset = 0 if rounding is np.trunc else rng.uniform(-30_000, 30_000)
        row = rounding(positions * step + offset)
        strays = rng.random(row.size) < stray_share
        row[strays] += np.rint(rng.uniform(-2, 2, strays.sum()) * step)
        if not is_found(row, step, strays.sum()):
            failed.append(step)
    # A cast leaves no hole near zero, where the samples are, so the very smallest steps may give no hint.
    assert max(failed, default=0) < (1.07 if rounding is np.trunc else 1)


@pytest.mark.parametrize(
    ("steps", "n"), [("small", 1000), ("medium", 100), ("medium", 360), ("large", 32), ("large", 360)]
)
def test_short_blocks_are_enough(leads, steps, n):
    rng = np.random.default_rng(n)
    draws = [draw(rng, leads, steps, n) for _ in range(TRIALS)]
    failed = [step for row, step in draws if not is_found(np.rint(row * step + rng.uniform(-99, 99)), step)]
    assert len(failed) <= 1


@pytest.mark.parametrize("steps", ["medium", "large"])
def test_few_levels_with_sparse_tails_are_enough(leads, steps):
    rng, failed = np.random.default_rng(0), []
    for _ in range(TRIALS):
        _, step = draw(rng, leads, steps, 1)
        in_tail = rng.random(4000) < 0.005
        positions = np.where(in_tail, rng.integers(-500, 500, 4000), rng.integers(0, 3, 4000))
        # Three levels don't fix a small step well enough to number values so far away.
        excused = in_tail.sum() if steps == "medium" else 0
        if not is_found(np.rint(positions * step + rng.uniform(-99, 99)), step, excused):
            failed.append(step)
    assert not failed


@pytest.mark.parametrize("shape", ["ramp", "fine"])
@pytest.mark.parametrize("steps", ["small", "medium", "large"])
def test_thousands_of_levels_are_not_too_many(steps, shape):
    rng, failed = np.random.default_rng(0), []
    source = np.tile(np.arange(40_000), (2, 1)) if shape == "ramp" else synthetic.ecg(120, gain=2000)[0]
    for _ in range(TRIALS):
        positions, step = draw(
            rng, source, steps, rng.choice([1000, 4000, 16384]) if shape == "ramp" else 16384
        )
        if not is_found(np.rint(positions * step + rng.uniform(-99, 99)), step):
            failed.append(step)
    assert not failed


@pytest.mark.parametrize("step", [4097, 4095.01, 2048.5001, 4097 / 3])
def test_steps_near_a_power_of_two_are_found(leads, step):
    assert is_found(np.floor(leads[0, :16384] * step + 0.123), step)


def size(samples):
    """Of the payloads, after checking that they decode exactly."""
    blocks, decoded = kit.encode("lpc", samples)
    np.testing.assert_array_equal(decoded, np.atleast_2d(samples))
    return sum(len(block.payload) for block in blocks)


@pytest.mark.parametrize("steps", STEPS)
def test_a_cast_with_any_step_and_offset_costs_little(leads, steps):
    rng = np.random.default_rng(0)
    for _ in range(TRIALS):
        positions, step = draw(rng, leads, steps, 5000)
        assert size(np.trunc((positions + rng.uniform(-20, 20)) * step)) < 1.04 * size(positions), step


def cast_like_edflib(millivolts, low, high, least, most):
    unit = (high - low) / (most - least)
    return np.trunc(millivolts / unit - (high / unit - most))


def cast_from_the_bottom(millivolts, low, high, least, most):
    return np.trunc((millivolts - low) * ((most - least) / (high - low)) + least)


@pytest.mark.parametrize("cast", [cast_like_edflib, cast_from_the_bottom])
@pytest.mark.parametrize(
    "ranges",
    [
        (-5, 5, -32768, 32767),
        (-4.1, 4.3, -32768, 32767),
        (-5, 5, -2048, 2047),
        # With these, samples should fall on whole numbers, and the error of the floats decides.
        (-32.768, 32.767, -32768, 32767),
        (-3.2768, 3.2767, -32768, 32767),
        (-5, 5, -5000, 5000),
        (-6, 6, -32000, 32000),
        (-6, 4, -3600, 2400),
    ],
)
def test_samples_cast_to_any_range_cost_little_more(leads, cast, ranges):
    source = leads[:, :16384]
    assert size(cast(source / 200, *ranges)) < 1.03 * size(source)


def test_filled_gaps_do_not_hide_the_step(leads):
    row = np.rint(leads[0, :8000] * 78.96).astype(np.int32)
    valid = np.arange(row.size) >= 300
    row[~valid] = np.arange(300)
    assert lattice_search.sparse_leads(row[None], [valid]) == [True]
    lattice = lattice_search.find(row, valid)
    assert lattice.step / 2**lattice.shift == pytest.approx(78.96, abs=0.01)


def test_samples_with_no_lattice_are_seldom_fitted(monkeypatch):
    fits = []
    monkeypatch.setattr(lattice_fit, "fit", lambda *_: fits.append(1) or (INTEGERS, False))
    for gain in (200, 2000, 20_000, 2e5, 2e7):
        samples, _ = synthetic.ecg(100, gain=gain)
        for n in (360, 4000, 18000):
            assert {search(row) for row in samples.reshape(-1, n)[:20]} == {INTEGERS}
    assert len(fits) <= 4


def test_an_edf_scaled_by_default_packs_like_its_source(tmp_path):
    import edfio
    import wfdb

    for suffix in ("hea", "dat"):
        shutil.copy(realdata.need("data/mitdb") / f"100.{suffix}", tmp_path)
    # EDF holds whole seconds.
    signals = wfdb.rdrecord(str(tmp_path / "100"), sampto=1805 * 360).p_signal.T
    edfio.Edf([edfio.EdfSignal(signal, 360) for signal in signals]).write(tmp_path / "scaled.edf")
    ecgarc.pack(tmp_path / "100.hea", tmp_path / "wfdb.ecga")
    ecgarc.pack(tmp_path / "scaled.edf", tmp_path / "edf.ecga")
    assert (tmp_path / "edf.ecga").stat().st_size < 1.05 * (tmp_path / "wfdb.ecga").stat().st_size
