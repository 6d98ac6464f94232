"""The prior that keeps edges, with sensors on the boundary."""

import numpy as np
import pytest

from linbc import Medium, design, reconstruct, relative_error, simulate
from tests.recordings import noisy_on_purpose


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("noise", [0.3, 30])
@noisy_on_purpose
def test_total_variation_neither_collapses_nor_follows_the_noise(noise, dense, monkeypatch):
    def layer(x):
        return 1.0 * (np.abs(x - 0.2) < 0.3)

    if not dense:
        monkeypatch.setattr("linbc.inversion.fitting.jacobian.MOST_DENSE", 0)
    data = simulate(design(Medium((-1, 1)), 10, tolerance=1e-5), rho_dot=layer)
    level = noise * float(data.response_dot.std())
    data["response_dot"] = data.response_dot + level * np.random.default_rng(0).normal(size=data.response_dot.shape)
    results = [
        reconstruct(data, method="least-squares", prior=p, noise_std=level) for p in ("smooth", "total-variation")
    ]
    smooth, sharp = (float(relative_error(each.rho_dot, layer)) for each in results)
    assert sharp != smooth
    assert sharp < 1.2 * smooth
