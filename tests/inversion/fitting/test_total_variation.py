"""The prior that keeps edges, with sensors on the boundary."""

import numpy as np
import pytest

from linbc import Medium, design, project, reconstruct, relative_error, simulate


@pytest.mark.parametrize("dense", [True, False])
def test_total_variation_takes_noise_off_a_layer(dense, monkeypatch):
    def layer(x):
        return 1.0 * (np.abs(x - 0.2) < 0.3)

    if not dense:
        monkeypatch.setattr("linbc.inversion.fitting.jacobian.MOST_DENSE", 0)
    data = simulate(design(Medium((-1, 1)), 10, tolerance=1e-5), rho_dot=layer, noise=0.4, seed=0)
    results = [reconstruct(data, method="least-squares", prior=prior) for prior in ("smooth", "total-variation")]
    smooth, sharp = (float(relative_error(each.rho_dot, project(layer, each))) for each in results)
    assert sharp < 0.8 * smooth
