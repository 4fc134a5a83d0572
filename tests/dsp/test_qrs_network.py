"""The detector's kernels and the training script are two forms of one network."""

import numpy as np
import pytest

from ecgarc.dsp.qrs import _network
from tests.training import qrs as training


@pytest.mark.parametrize(("n_leads", "frames"), [(1, 13), (3, 250), (2, 2500)])
def test_the_kernels_compute_what_was_trained(monkeypatch, n_leads, frames):
    rng = np.random.default_rng(0)
    parameters = training.initial(rng)
    monkeypatch.setattr(_network, "_weights", lambda: training.export(parameters))
    leads = rng.standard_normal((n_leads, frames * _network.FRAME), np.float32)
    expected, _ = training.forward(parameters, leads[None])
    np.testing.assert_allclose(_network.log_odds(leads), expected[0], atol=1e-4)


def test_the_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    parameters = {name: value.astype(float) for name, value in training.initial(rng).items()}
    leads, slope = rng.standard_normal((2, 3, 160)), rng.standard_normal((2, 40))
    before, backward = training.forward(parameters, leads)
    for name, gradient in backward(slope).items():
        step = 1e-8 * rng.standard_normal(gradient.shape)
        after, _ = training.forward(parameters | {name: parameters[name] + step}, leads)
        assert np.sum(slope * (after - before)) == pytest.approx(np.sum(gradient * step), rel=1e-3), name
