"""Files of format 1, which every release must open. Never rewrite them: a new format gets files of its own.

They were made by linbc 0.1.0, as

    survey = design(Medium((0, 0.1), speed=1500), 2, tolerance=1e-6)
    data = simulate(survey, rho=lambda x: 1500**-2 + rho_dot(x), noise=[0, 1e-5], seed=0)
    save(data, DATA)
    save(reconstruct(data), RESULT)
    save(design(graded(), 1, lam=2e9, tolerance=1e-6), SURVEY)
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from linbc import Medium, Solver, load, reconstruct, relative_error, save, simulate

FOLDER = Path(__file__).parents[1] / "fixtures"
SURVEY, DATA, RESULT = (FOLDER / f"format_1_{name}.nc" for name in ("survey", "data", "result"))
RECORD = ("probe", "part", "t", "boundary")


def graded():
    speed = xr.DataArray([1500, 1510, 1540], {"x": [0, 0.03, 0.1]})
    return Medium((0, 0.1), speed=speed, q=lambda x: 50 * np.cos(20 * x))


def rho_dot(x):
    return 1e-3 * np.sin(20 * np.pi * x) / 1500**2


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("path", [SURVEY, DATA, RESULT], ids=lambda path: path.name)
def test_nothing_in_the_file_is_lost(path, tmp_path):
    loaded = load(path)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        assert plain.attrs.pop("linbc_format") == 1
        assert loaded.attrs == plain.attrs
        assert set(loaded.variables) == set(plain.variables)
        for name, variable in plain.variables.items():
            xr.testing.assert_identical(loaded.variables[name].to_base_variable(), variable.to_base_variable())
    save(loaded, tmp_path / "again.nc")
    xr.testing.assert_identical(load(tmp_path / "again.nc"), loaded)


def test_the_data_have_their_names():
    data = load(DATA)
    assert {name: array.dims for name, array in data.items()} == {
        "source": RECORD,
        "response": ("noise", *RECORD),
        "baseline": RECORD,
    }
    assert [data.attrs[key] for key in ("modes", "series", "probes")] == [2, "fourier", "plane"]
    assert data.noise.values.tolist() == [0, 1e-5]
    assert data.boundary_x.values.tolist() == [0, 0.1]
    assert data.sel(lam=slice(0, data.lam.values[0])).sizes["probe"] == 1


def test_a_variable_background_keeps_its_meaning():
    survey = load(SURVEY)
    assert survey.attrs["probes"] == "helmholtz"
    expected = Solver(graded(), tolerance=1e-6).nd_map(survey.source)
    assert gap(simulate(survey, rho=1500**-2).baseline, expected) < 1e-4


def test_the_sources_keep_their_meaning():
    data = load(DATA)
    assert gap(data.baseline, Solver(Medium((0, 0.1), speed=1500)).nd_map(data.source)) < 1e-4


def test_the_data_give_the_stored_result():
    found, stored = reconstruct(load(DATA)), load(RESULT)
    assert {"rho_dot", "rho_dot_std", "rho", "speed", "misfit"} <= set(stored)
    assert stored.attrs == {"method": "direct", "modes": 2, "series": "fourier"}
    assert (relative_error(stored.rho_dot, rho_dot) < 0.02).all()
    assert (relative_error(found.rho_dot, rho_dot) < 0.02).all()
    for level in (0, 1e-5):
        assert relative_error(found.rho_dot.sel(noise=level), stored.rho_dot.sel(noise=level, drop=True)) < 2e-3


@pytest.mark.parametrize("method", ["least-squares", "nonlinear"])
def test_the_fits_take_the_data(method):
    assert relative_error(reconstruct(load(DATA).sel(noise=1e-5), method=method).rho_dot, rho_dot) < 0.02
