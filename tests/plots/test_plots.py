"""Figures show the numbers that they are given, in the right places."""

import io

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import linbc
from linbc.plots import animate, plot

SIZES = {"x": 21, "y": 11, "z": 7}
LENGTHS = {"x": 2.0, "y": 1.0, "z": 0.5}


def truth(x, y=0.0, z=0.0):
    return 1e-9 * (1 + x + 3 * y + 7 * z)


def field(ndim):
    """The truth, with its axes in reverse order."""
    coords = {axis: np.linspace(0, LENGTHS[axis], SIZES[axis]) for axis in "xyz"[:ndim]}
    values = truth(*np.meshgrid(*coords.values(), indexing="ij"))
    return xr.DataArray(values, coords, list(coords)).T


def result(ndim, noise=(0, 0.05)):
    """A result whose relative error is its noise level."""
    level = xr.DataArray(list(noise), {"noise": list(noise)})
    return xr.Dataset({"rho_dot": field(ndim) * (1 + level), "rho_dot_std": 1e-9 * level * xr.ones_like(field(ndim))})


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def meshes(figure):
    return {axes.get_title(): axes.collections[0] for axes in figure.axes if axes.get_title()}


def test_lines_have_bands_of_two_deviations_and_errors():
    data = result(1)
    figure = plot(data, truth)
    top, bottom = figure.axes
    noisy = data.rho_dot.sel(noise=0.05).values
    np.testing.assert_array_equal(top.lines[1].get_ydata(), noisy)
    np.testing.assert_allclose(top.lines[2].get_ydata(), field(1), rtol=1e-10)
    np.testing.assert_allclose(bottom.lines[1].get_ydata(), 0.05 * field(1), rtol=1e-8)
    band = top.collections[1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.min(), band.max()], [noisy.min() - 1e-10, noisy.max() + 1e-10])
    assert "noise 5 %: error 5 %" in texts(figure)
    assert 5e-10 < top.get_ylim()[0] < top.get_ylim()[1] < 5e-9
    assert figure.canvas.manager is None  # pyplot does not hold it.


def test_a_truth_may_be_an_array_or_zero():
    assert "noise 5 %: error 5 %" in texts(plot(result(1), field(1).isel(x=[0, -1])))
    error = plot(result(1), 0).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(error, field(1))


def test_an_experiment_is_compared_with_its_own_reference():
    data = linbc.experiments.run(2, modes=3, dt=None, noise=[0.01])
    figure = plot(data)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), (data.rho_dot - data.reference)[0])
    assert {"truth", "reference for the error", f"noise 1 %: error {100 * data.error.item():.3g} %"} <= {*texts(figure)}


@pytest.mark.parametrize("ndim", [1, 2])
def test_a_nonlinear_result_shows_its_history_and_verdict(ndim):
    data = result(ndim).assign(misfit_history=(("noise", "step"), [[1, 0.1, 0.01], [1, 0.2, 0.2]]))
    figure = plot(data.assign_attrs(verdict="not converged: why"))
    assert list(figure.axes[-1].lines[1].get_ydata()) == [1, 0.2, 0.2]
    assert "verdict: not converged: why" in figure.get_suptitle()


def test_images_have_x_across_equal_aspect_and_one_scale():
    shown = meshes(plot(result(2, [0.05]), truth))
    assert list(shown) == ["truth", "rho_dot, noise 5 %", "error 5 %"]
    for mesh, share in zip(shown.values(), [1, 1.05, 0.05], strict=True):
        np.testing.assert_allclose(mesh.get_array(), share * field(2).transpose("y", "x"), rtol=1e-8)
        assert (mesh.axes.get_aspect(), mesh.axes.get_xlim(), mesh.axes.get_ylim()) == (1, (0, 2), (0, 1))
        assert mesh.colorbar is not None
    assert (
        shown["truth"].get_clim()
        == shown["rho_dot, noise 5 %"].get_clim()
        == pytest.approx((-6.3e-9, 6.3e-9), abs=1e-20)
    )


def test_a_box_shows_its_three_central_slices():
    shown = meshes(plot(result(3).sel(noise=0), truth))
    assert len(shown) == 9
    for axis, middle in {"x": 1, "y": 0.5, "z": 0.25}.items():
        np.testing.assert_allclose(shown[f"rho_dot, {axis} = {middle}"].get_array(), field(3).sel({axis: middle}))


def test_cases_that_are_left_out_are_counted():
    assert "the first 10 of 30 cases" in plot(result(1, np.linspace(0, 0.1, 30))).get_suptitle()


def test_traces_are_drawn_whatever_their_order_of_dimensions():
    data = linbc.simulate(linbc.design(linbc.Medium((0, 1)), 2), rho_dot=1, noise=[0, 0.1], seed=0)
    figure = plot(data.transpose("boundary", ...))
    first = data.isel(probe=0, part=0, boundary=1, noise=0)
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), first.source)
    np.testing.assert_array_equal(figure.axes[1].lines[1].get_ydata(), first.response_dot)


@pytest.mark.parametrize("ndim", [1, 2])
def test_names_stay_plain_text(ndim):
    name = r"_$\nosuchcommand{$"
    data = result(ndim, [0]).rename(noise=name).assign_coords({name: [name]}).assign_attrs(verdict=name)
    data["x"].attrs["units"] = name
    with matplotlib.rc_context({"text.usetex": True}):
        marked = [text for text in plot(data).findobj(Text) if name in text.get_text()]
    assert len(marked) >= 3
    assert not any(text.get_usetex() or text.get_parse_math() for text in marked)
    plot(data).savefig(io.BytesIO(), dpi=30)  # Mathtext would fail on that name.


def test_a_given_figure_is_drawn_on():
    figure = Figure()
    assert plot(result(1), figure=figure) is figure
    assert len(figure.axes[0].lines) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([field(1)], "whole dataset"),
        ([xr.Dataset()], "neither rho_dot nor source"),
        ([result(1).isel(x=0)], "two or more points"),
        ([result(1).isel(noise=[])], "empty"),
        ([xr.Dataset({"source": ("t", [0.0, 1.0])})], "boundary"),
        ([xr.Dataset({"source": ("t", [0.0, 1.0])}), 1], "reconstruct them first"),
    ],
)
def test_plot_refuses(arguments, cause):
    with pytest.raises(linbc.InputError, match=cause):
        plot(*arguments)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_an_animation_saves_as_a_gif_and_ends_on_the_last_time(ndim, tmp_path):
    wavefield = (field(ndim) * xr.DataArray([1.0, -1.0], {"t": [0, 0.5]})).expand_dims(shot=1)
    figure = Figure(figsize=(9, 3))
    animate(wavefield, figure=figure).save(tmp_path / "wave.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "wave.gif") as film:
        assert film.n_frames == 2
    axes = figure.axes[0]
    drawn = axes.lines[0].get_ydata() if ndim == 1 else axes.collections[0].get_array()
    np.testing.assert_allclose(drawn, -field(ndim).isel(z=3, missing_dims="ignore"))
    assert figure.get_suptitle() == "t = 0.5"


def test_an_animation_takes_one_record_of_a_solver():
    medium = linbc.Medium((0, 1))
    wavefield = linbc.Solver(medium).wavefield(linbc.design(medium, 2, dt=0.004).source, grid={"x": [0, 0.5, 1]})
    with pytest.raises(linbc.InputError, match=r"several records.*isel\(probe=0, part=0\)"):
        animate(wavefield)
    with pytest.raises(linbc.InputError, match=r"Solver\.wavefield"):
        animate(wavefield.isel(t=0))
    figure = Figure()
    film = animate(wavefield.isel(probe=0, part=0), figure=figure)
    figure.canvas.callbacks.process("draw_event", None)  # Matplotlib warns of a film that never began.
    assert 100 <= len(list(film.new_frame_seq())) <= 200 < wavefield.sizes["t"]


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_curved_body_has_its_outline_and_is_blank_outside(ndim):
    grid = xr.Dataset(coords={axis: np.linspace(-1, 1, 41) for axis in "xyz"[:ndim]})
    inside = sum(grid[axis] ** 2 for axis in grid.coords) <= 1
    rho_dot = (1.0 * inside).assign_coords(inside=inside)
    film = Figure()
    animation = animate(rho_dot.expand_dims(t=[0.0, 1.0]), figure=film)
    animation.to_jshtml()
    for figure in (plot(rho_dot.to_dataset(name="rho_dot"), 2.0), film):
        panels = [axes for axes in figure.axes if axes.collections]
        assert len(panels) >= 2 * ndim - 3
        for mesh, outline in (axes.collections for axes in panels):
            np.testing.assert_array_equal(mesh.get_array().mask, grid.x**2 + grid.y**2 > 1)
            np.testing.assert_allclose(np.hypot(*outline.get_paths()[0].vertices.T), 1, atol=0.03)
