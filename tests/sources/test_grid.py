import numpy as np
import pytest

from ecgarc.sources import grid
from tests import synthetic
from tests.realdata import need

STEPS = synthetic.ecg(10, leads=1, gain=1000)[0][0].astype(np.int64)


def assert_exact(values, found):
    divisor, baseline, factor = found
    gain = divisor / factor
    values = values[~np.isnan(values)]
    stored = np.rint(values.astype(np.float64) * gain + baseline)
    assert np.abs(stored).max(initial=0) < 2**31
    np.testing.assert_array_equal(((stored - baseline) * factor / divisor).astype(values.dtype), values)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("baseline", [0, 0.5, -0.25])
@pytest.mark.parametrize("gain", [200, 1716, 1000, 4096, 204.8, 2e5, 1 / 4.88, 65535 / 10.7, 1e9 / 3])
def test_the_converters_grid_is_found(gain, baseline, kind):
    values = ((STEPS - baseline) / gain).astype(kind)
    values[5:9] = np.nan
    found = grid.find_formula(values)
    assert_exact(values, found)
    assert (found.divisor, found.factor) == (pytest.approx(gain, rel=1e-6), 1)
    assert gain != int(gain) or found.divisor == gain
    assert (found.baseline - baseline) % 1 == 0


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("baseline", [0, 1024, 0.5])
@pytest.mark.parametrize("step", [0.005, 0.001, 4.88, 1e-6, 1 / 1716, 10.7 / 65535, np.pi])
def test_the_step_of_a_product_is_found(step, baseline, kind):
    for values in (((STEPS - baseline) * step).astype(kind), (STEPS.astype(kind) - baseline) * step):
        found = grid.find_formula(values)
        assert_exact(values, found)
        assert found.grid.gain == pytest.approx(1 / step, rel=1e-6)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([], (1, 0)),
        ([np.nan], (1, 0)),
        ([0.0, -0.0], (1, 0)),
        ([4.0, 8, 400], (1, 0)),
        ([0.145, 0.29], (200, 0)),
        (np.array([0, 1, 35, 70]) * 0.005, (200, 0)),
        ([np.pi] * 3, (1 / np.pi, 0)),
        ([2.0**40, 2.0**41], (2.0**-40, 0)),
        (np.array([0, 6, 16, 31, 1000]) / 1716, (1716, 0)),
        ([1, np.inf], None),
        ([1e300, -1e300], None),
        ([5e-324, 1e-323, 0], None),
    ],
)
def test_few_values(values, expected):
    assert grid.find(np.array(values, np.float64)) == expected


def test_nothing_is_rounded():
    assert grid.find(np.random.default_rng(0).standard_normal(1000)) is None
    assert grid.find_formula(STEPS * 0.001) == (1, 0, 0.001)
    assert grid.find_formula(STEPS * 0.125) == (8, 0, 1)
    assert grid.find(np.append(STEPS / 200, 0.1 + 1e-13)) is None


def test_any_bits_give_an_exact_grid_or_none():
    rng = np.random.default_rng(1)
    for number in range(300):
        values = np.frombuffer(rng.bytes(8 * (1 + number % 5)), ("<f4", ">f8", "<f2")[number % 3])
        if found := grid.find_formula(values):
            with np.errstate(invalid="ignore"):
                assert_exact(values, found)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("name", ["mitdb/100", "ludb/1", "ptbdb"])
def test_real_leads_give_their_headers_gain(name):
    import wfdb

    folder, _, record = name.partition("/")
    path = next(iter(sorted(need(f"data/{folder}").rglob(f"{record or '*'}.hea"))))
    source = wfdb.rdrecord(str(path.with_suffix("")), sampto=5000)
    for values, gain in zip(source.p_signal.T, source.adc_gain, strict=True):
        found = grid.find_formula(values)
        assert_exact(values, found)
        assert found.grid.gain <= gain
    assert grid.find(source.p_signal[:, 0]) == (source.adc_gain[0], 0)
