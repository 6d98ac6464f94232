"""Files of format 3, which every later release must open. Never rewrite them: a new format gets files of its own.

They were made as

    save(simulate(design(LAYERS, 1, tolerance=1e-3), rho=1.01).astype("float32"), LINE)
    save(simulate(POINTS, background=WATER, loss_tangent=0.05), SPECTRA)
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import kv

from linbc import Disc, Medium, load, save, simulate
from linbc.media.medium import from_variables

LINE, SPECTRA = (Path(__file__).parents[1] / "fixtures" / f"format_3_{name}.nc" for name in ("line", "spectra"))
LAYERS = Medium((0, 1), walls="open", loss_tangent=xr.DataArray([0.0, 0.05, 0.01], {"x": [0, 0.5, 1]}))
WATER = Medium(Disc((0, 0), 1), speed=2, walls="open", loss_tangent=0.01, reference_frequency=3)
POINTS = xr.Dataset(
    coords={"frequency": [3.0, 1.0], "shot_x": ("shot", [2.0]), "shot_y": ("shot", [0.0])}
    | {"receiver_x": ("receiver", [-2.0, 2.0]), "receiver_y": ("receiver", [0.0, 0.0])}
)


def test_a_loss_that_varies_comes_with_the_data():
    data = load(LINE)
    assert from_variables(data) == LAYERS
    np.testing.assert_allclose(simulate(data, rho=1.01).response, data.response, atol=1e-3 * data.response.max().item())


def test_spectra_keep_their_gaps_and_their_reference_frequency():
    data = load(SPECTRA)
    assert from_variables(data) == WATER
    assert data.response.isnull().values[:, 0].tolist() == [[False, True]] * 2
    np.testing.assert_allclose(data.baseline[0, 0, 0], kv(0, 12j * np.pi * np.exp(-0.005j)) / (2 * np.pi))


@pytest.mark.parametrize(
    ("make", "number"),
    [
        (lambda: load(LINE), 3),
        (lambda: load(SPECTRA), 3),
        (lambda: simulate(POINTS, background=Medium(WATER.domain, walls="open")), 2),
    ],
    ids=["map", "reference", "spectra"],
)
def test_the_lowest_format_that_holds_a_dataset_is_written(make, number, tmp_path):
    save(dataset := make(), tmp_path / "file.nc")
    xr.testing.assert_identical(load(tmp_path / "file.nc"), dataset)
    with xr.open_dataset(tmp_path / "file.nc", engine="h5netcdf") as plain:
        assert plain.attrs["linbc_format"] == number
