import numpy as np
import pytest

from ecgarc.codecs.contract import LeadFacts, Target
from tests import synthetic
from tests.codecs import kit

LOW, HIGH = -(2**31), 2**31 - 1


def sizes(samples, **options):
    """Each row's payload size, after checking that it decodes exactly."""
    blocks, decoded = kit.encode("lpc", samples, **options)
    np.testing.assert_array_equal(decoded, np.atleast_2d(samples))
    return [len(block.payload) for block in blocks]


def awkward_rows(n, rng):
    walk = rng.integers(-3, 4, n).cumsum()
    spikes = np.where(rng.random(n) < 0.01, rng.choice([LOW, HIGH], n), walk)
    rows = [
        walk,
        spikes,
        rng.integers(LOW, HIGH + 1, n),
        rng.choice([LOW, HIGH], n),
        np.rint(HIGH * np.sin(np.arange(n) / 50)),
        np.rint(rng.standard_normal(n) * 1e6),
        (HIGH - 1000 + 9 * np.arange(n) + walk).astype(np.int32),
        np.where(np.arange(n) % 700 < 500, 0, rng.integers(-30000, 30000, n)),
        walk << 20,
        np.trunc(walk * 2.5),
        walk // 2,
    ]
    return np.array(rows).astype(np.int32)


@pytest.mark.parametrize("level", ["default", "max"])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 15, 16, 17, 63, 255, 640, 641, 1281, 5000, 10240, 10241, 16384])
def test_any_integers_come_back(n, level):
    sizes(awkward_rows(n, np.random.default_rng(n)), level=level)


@pytest.mark.parametrize("peak", [1, 2, 5, 1000, 2**31])
@pytest.mark.parametrize("n", [1, 5, 100, 3000])
def test_peak_holds_on_any_integers(n, peak):
    samples = awkward_rows(n, np.random.default_rng(n))
    _, decoded = kit.encode("lpc", samples, target=Target(peak=peak), facts=LeadFacts(low=LOW))
    assert np.abs(decoded.astype(np.int64) - samples).max() <= peak
