import numpy as np
import pytest
import pywt

from ecgarc.dsp import bands


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("n", [1, 2, 3, 9, 10, 33, 1000, 4097])
@pytest.mark.parametrize("mode", ["symmetric", "zero"])
def test_the_energies_are_those_of_pywavelets(n, mode):
    signal = np.random.default_rng(n).standard_normal(n)
    expected = [np.sum(band**2) for band in pywt.wavedec(signal, "bior4.4", mode, level=5)]
    np.testing.assert_allclose(bands.energies(signal, 5, mirrored=mode == "symmetric"), expected, atol=1e-12)
