"""Files of format 2, which every later release must open. Never rewrite them: a new format gets files of its own.

They were made as

    data = simulate(design(Medium(DISC, speed=1500), 1, tolerance=1e-3), rho_dot=rho_dot)
    save(data.astype("float32"), DATA)
    save(reconstruct(data).drop_vars(["rho_dot_std", "speed", "misfit"]).thin(x=4, y=4), RESULT)
    save(simulate(design(LEAKY, 2, tolerance=1e-4), rho_dot=ripple).astype("float32"), OPEN)
    save(fourier_transform(simulate(design(Medium((0, 1)), 2), rho_dot=ripple)), TRANSFORM)
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from linbc import Disc, Medium, Solver, design, load, project, read_coefficient, reconstruct, relative_error, save
from linbc.io.results import write_csv
from linbc.media.medium import from_variables

FOLDER = Path(__file__).parents[1] / "fixtures"
DATA, RESULT, OPEN, TRANSFORM = (FOLDER / f"format_2_{name}.nc" for name in ("data", "result", "open", "transform"))
DISC, PLATE = Disc((0.3, -0.02), 0.05), Medium([(0, 2), (1, 2)])
LEAKY = Medium((0, 1), speed=2, walls=("rigid", "open"), damping=0.3, loss_tangent=0.01)


def rho_dot(x, y):
    return 1e-3 * np.exp(-((x - 0.31) ** 2 + (y + 0.025) ** 2) / 0.02**2) / 1500**2


def ripple(x):
    return 1 + np.sin(2 * np.pi * x)


def format_written(dataset, path):
    save(dataset, path)
    xr.testing.assert_identical(load(path), dataset)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        return plain.attrs["linbc_format"]


def test_the_data_give_the_stored_result():
    data, stored = load(DATA), load(RESULT)
    assert data.attrs["probes"] == "fan"
    assert data.body_round.values.tolist() == stored.body_round.values.tolist() == [0.3, -0.02, 0.05]
    found = reconstruct(data)
    assert relative_error(found.rho_dot, project(rho_dot, found)) < 2e-3
    assert relative_error(stored.rho_dot, project(rho_dot, stored)) < 2e-3
    np.testing.assert_array_equal(found.inside.thin(x=4, y=4), stored.inside)


def test_open_walls_and_loss_come_with_the_data():
    data = load(OPEN)
    assert data.background_open.values.tolist() == [0, 1]
    assert (data.background_damping, data.background_loss_tangent) == (0.3, 0.01)
    assert from_variables(data) == LEAKY
    assert relative_error(reconstruct(data, method="least-squares").rho_dot, ripple) < 1e-3


def test_a_complex_transform_has_its_closed_form():
    stored = load(TRANSFORM)
    periods = np.round(stored.xi.values[:, 0] / (2 * np.pi))
    assert 1 in np.abs(periods)
    exact = (periods == 0) - 0.5j * periods * (np.abs(periods) == 1)
    np.testing.assert_allclose(stored["transform"], exact, atol=1e-8)


def test_a_result_serves_as_a_coefficient_from_either_kind_of_file(tmp_path):
    stored = load(RESULT)
    write_csv(stored, tmp_path / "result.csv")
    table = pd.read_csv(tmp_path / "result.csv", dtype={"inside": str})
    assert list(table) == ["x", "y", "inside", "rho_dot", "rho"]
    assert (table.inside == "1").tolist() == stored.inside.values.ravel().tolist()
    for path in (RESULT, tmp_path / "result.csv"):
        assert Medium(DISC, rho=read_coefficient(path, "rho")) == Medium(DISC, rho=stored.rho)


@pytest.mark.parametrize(
    ("make", "number"),
    [
        (lambda: design(PLATE, 1, tolerance=1e-2), 1),
        (lambda: Solver(PLATE).sensors(3).isel(boundary=slice(None, None, -1)), 1),
        (lambda: xr.Dataset({"source": ("boundary", [1.0, 2.0])}), 1),
        (lambda: design(PLATE, 1, tolerance=1e-2, probes="fan"), 2),
        (lambda: Solver(PLATE).sensors(3).isel(boundary=slice(1, None)), 2),
        (lambda: Solver(Medium((0, 1))).sensors().isel(boundary=[0]), 2),
        (lambda: Solver(Medium(DISC)).sensors(4), 2),
        (lambda: load(DATA), 2),
        (lambda: load(RESULT), 2),
        (lambda: load(OPEN), 2),
        (lambda: load(TRANSFORM), 2),
    ],
    ids=["box", "reordered", "ends", "fan", "points", "one end", "ring", "disc", "result", "open", "complex"],
)
def test_the_lowest_format_that_holds_a_dataset_is_written(make, number, tmp_path):
    assert format_written(make(), tmp_path / "file.nc") == number
