"""Figures for shots and receivers apart show the field's quantities."""

import numpy as np
import pytest
import xarray as xr

import linbc

X, ANGLES = np.linspace(-1, 1, 9), np.arange(6.0)
POSITIONS = {
    f"{dim}_{axis}": (dim, 2 * along(ANGLES))
    for dim in ("shot", "receiver")
    for axis, along in (("x", np.cos), ("y", np.sin))
}


def result(speed):
    ones, field = xr.DataArray(np.ones((9, 9)), {"x": X, "y": X}), np.exp(1j * np.outer([1, 2, 3], ANGLES))
    field[0], field[:, 0] = np.nan, np.nan
    maps = {"rho": 4 / speed**2, "rho_dot": 3 / speed**2, "rho_dot_std": 0.08 / speed**2}
    maps |= {"loss_tangent": 0.01, "loss_tangent_std": 0.001}
    fields = dict.fromkeys(("observed", "fitted"), (("frequency", "receiver"), field))
    return xr.Dataset(
        {name: value * ones for name, value in maps.items()} | fields,
        POSITIONS | {"frequency": [1e6, 2e6, 3e6]},
        {"shown_shot": 2, "findings": "the first $\\cause$\nthe second", "verdict": "converged"},
    )


@pytest.mark.parametrize(
    ("speed", "expected"),
    [
        (299792458, {"permittivity": (4, 0.08), "loss tangent": (0.01, 0.001)}),
        # Over 1 cm at 1 MHz and 750 m/s, the amplitude falls to exp(−π · 1e6 · 0.01 · 0.01 / 750), or by 3.638 dB.
        (1500, {"speed (m/s)": (750, 7.5), "attenuation (dB/(cm·MHz))": (3.638, 0.3638)}),
        (1, {"speed": (0.5, 0.005), "loss tangent": (0.01, 0.001)}),
    ],
)
def test_a_result_has_its_maps_its_fit_and_its_findings(speed, expected):
    figure = linbc.plot(result(speed))
    maps = [axes for axes in figure.axes if axes.get_title()]
    assert [axes.get_title() for axes in maps[::2]] == list(expected)
    means = [axes.collections[0].get_array().mean() for axes in maps]
    np.testing.assert_allclose(means, np.ravel(list(expected.values())), rtol=1e-3)
    labels = [axes.get_ylabel() for axes in figure.axes if axes.get_xlabel() == "receiver"]
    assert labels == ["scattered field at 2 MHz", "scattered field at 3 MHz"]
    assert figure.get_supxlabel() == "finding: the first $\\cause$\nfinding: the second"
    assert "converged" in figure.get_suptitle()


def test_a_stack_without_a_fit_is_compared_with_a_truth():
    stack = result(1500)[["rho", "rho_dot"]].assign_coords(POSITIONS).expand_dims(slice=2)
    titles = [axes.get_title() for axes in linbc.plot(stack, 1.5 / 1500**2).axes if axes.get_title()]
    assert titles[2:] == ["speed (m/s), slice 1", "error; 100 % in rho_dot"]


@pytest.mark.parametrize("along", ["t", "frequency"])
def test_data_have_their_geometry_and_values(along):
    values = np.random.default_rng(0).random((3, 6, 6))
    data = xr.Dataset({"response": ((along, "shot", "receiver"), values)}, POSITIONS | {along: [1.0, 2, 3]})
    geometry, picture = linbc.plot(data).axes[:2]
    np.testing.assert_array_equal(geometry.lines[0].get_xdata(), data.receiver_x)
    np.testing.assert_array_equal(picture.images[0].get_array(), values[:, 0] if along == "t" else values[1])
    assert len(linbc.plot(data.drop_vars("response")).axes) == 1
