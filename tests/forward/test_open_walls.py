"""Open walls and loss in the forward maps, against closed forms and identities."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import kv

from linbc import FD4, AccuracyWarning, Ball, Disc, InputError, Medium, Solver, control, load, operators, save, simulate
from linbc.forward import systems
from linbc.media.medium import from_variables, to_variables
from tests.references import Pulse, bromwich, error, gauss, labelled

T, PULSE = np.linspace(0, 5, 401), Pulse(0.7, 0.11, 9.0)
LOSSES = [{}, {"damping": 0.4}, {"loss_tangent": 0.05}, {"damping": 0.2, "loss_tangent": 0.1}]


def squares(s, omega, damping=0, loss_tangent=0):
    return s * (s + damping) * (s / omega) ** (-2 * loss_tangent / np.pi)


def two_layers(z, walls, q):
    """u at both ends of (0, 1.2) for a source at the left, with ρ = 1 up to 0.5 and 2.25 beyond."""
    k1, k2 = np.sqrt(z + q), np.sqrt(2.25 * z + q)
    u, slope = np.ones_like(z), -k2 * (walls[1] == "open")
    for k, d in ((k2, 0.7), (k1, 0.5)):
        u, slope = u * np.cosh(k * d) - slope * np.sinh(k * d) / k, slope * np.cosh(k * d) - u * k * np.sinh(k * d)
    return np.stack([u, np.ones_like(z)], 1) / (k1 * u * (walls[0] == "open") - slope)[:, None]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("walls", [("open", "open"), ("rigid", "open"), ("open", "rigid"), ("rigid", "rigid")])
def test_two_layers(walls, loss):
    medium = Medium((0, 1.2), rho=lambda x: np.where(x < 0.5, 1, 2.25), q=3, walls=walls, **loss)
    exact = bromwich(lambda s: two_layers(squares(s, 2 * np.pi / 1.8, **loss), walls, 3), PULSE, T)
    assert error(Solver(medium, tolerance=1e-9).nd_map(labelled(np.outer(PULSE(T), [1, 0]), T)), exact) < 1e-4


@pytest.mark.parametrize(("back_end", "bound"), [("chebyshev", 1e-9), ("fourier", 1e-7), (FD4(400), 1e-5)])
def test_nothing_returns_from_an_open_end(back_end, bound):
    solver = Solver(Medium((0, 1), speed=0.5, walls="open"), back_end)
    exact = bromwich(lambda s: np.exp(-np.outer(s, [0, 2])) / (4 * s[:, None]), PULSE, T)
    assert error(solver.nd_map(labelled(np.outer(PULSE(T), [1, 0]), T)), exact) < bound


def ring(count, t, pulse, shots=1):
    """Uneven elements on the circle of radius 0.5 about (1, −2), of which the first few fire in turn."""
    angles = 2 * np.pi * (np.arange(count) + 0.3 * np.sin(np.arange(count))) / count
    x, y = 1 + np.cos(angles) / 2, -2 + np.sin(angles) / 2
    coords = {"t": t, "boundary_x": ("boundary", x), "boundary_y": ("boundary", y)}
    return xr.DataArray(np.eye(shots, count)[:, None] * pulse(t)[:, None], coords, ("shot", "t", "boundary"))


DISC, SHORT, BROAD = Disc((1, -2), 0.5), np.linspace(0, 4, 101), Pulse(1.5, 0.25, 4.0)


@pytest.mark.parametrize("loss", LOSSES[::3])
@pytest.mark.parametrize("back_end", ["chebyshev", "fourier"])
def test_an_open_disc_is_a_part_of_the_plane(back_end, loss):
    source = ring(9, SHORT, BROAD)
    distances = np.hypot(source.boundary_x - source.boundary_x[0], source.boundary_y - source.boundary_y[0]).values[1:]

    def green(s):
        return kv(0, np.outer(np.sqrt(squares(s, 2 * np.pi, **loss)), distances)) / (2 * np.pi)

    found = Solver(Medium(DISC, walls="open", **loss), back_end).nd_map(source)
    assert error(found[0, :, 1:], bromwich(green, BROAD, SHORT)) < 1e-5


def blob(x, y):
    return np.exp(-((x - 1.05) ** 2 + (y + 2.04) ** 2) / 0.11**2)


@pytest.mark.parametrize("shots", [1, 24])
def test_the_linearized_map_of_an_open_disc_is_borns_integral(shots):
    source, loss = ring(24, SHORT, BROAD, shots), LOSSES[3]
    (r, weights), angles = gauss(0, 0.48, 24), np.arange(32) * np.pi / 16
    x, y = 1 + np.outer(r, np.cos(angles)).ravel(), -2 + np.outer(r, np.sin(angles)).ravel()
    mass = blob(x, y) * (weights * r * np.pi / 16).repeat(32)
    distances = np.hypot(source.boundary_x.values[::8, None] - x, source.boundary_y.values[::8, None] - y)

    def born(s):
        z = squares(s, 2 * np.pi, **loss)
        fields = kv(0, np.sqrt(z)[:, None, None] * distances) / (2 * np.pi)
        return -z[:, None] * ((fields * fields[:, :1]) @ mass)

    found = Solver(Medium(DISC, walls="open", **loss), tolerance=1e-6).linearized_nd_map(source, blob)
    assert error(found[0, :, ::8], bromwich(born, BROAD, SHORT)) < 1e-4


def test_both_solvers_of_a_variable_disc_have_the_linearized_map_as_their_derivative(monkeypatch):
    survey = ring(6, SHORT, BROAD).to_dataset(name="source").assign_attrs(tolerance=1e-6)
    water = Medium(DISC, walls="open", damping=0.3)
    slope = simulate(survey, rho_dot=blob, background=water).response_dot
    for small in (2500, 0):
        monkeypatch.setattr(systems, "_SMALL", small)
        monkeypatch.setattr(systems, "MOST_DENSE", small)
        up, down = (simulate(survey, rho=lambda x, y, h=h: 1 + h * blob(x, y), background=water) for h in (0.01, -0.01))
        assert error((up.response - down.response) / 0.02, slope) < 1e-3


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_adjoint(ndim):
    if ndim == 1:
        medium = Medium((0, 1), rho=lambda x: 1 + x, walls=("rigid", "open"), **LOSSES[3])
        source, rules, shape = labelled(np.outer(PULSE(T), [1, -0.4]), T), {"x": gauss(0, 1, 120)}, np.cos
    else:
        medium, source, shape = Medium(DISC, walls="open", **LOSSES[3]), ring(6, SHORT, BROAD, 2), blob
        rules = {"x": gauss(0.5, 1.5, 40), "y": gauss(-2.5, -1.5, 40)}
    solver = Solver(medium, tolerance=1e-6)
    residual = source.roll(t=20, boundary=1).assign_coords(source.coords)
    gradient = solver.linearized_nd_map_adjoint(source, residual, grid={axis: x for axis, (x, _) in rules.items()})
    weighted = gradient.values * shape(*np.ix_(*(x for x, _ in rules.values())))
    for _, weights in rules.values():
        weighted = weights @ weighted
    pairing = (solver.linearized_nd_map(source, shape) * residual).sum() * source.t[1]
    assert weighted == pytest.approx(float(pairing), rel=1e-5)


@settings(max_examples=8)
@given(
    walls=st.tuples(*[st.sampled_from(["rigid", "open"])] * 2),
    damping=st.just(0) | st.floats(0.05, 1),
    loss_tangent=st.just(0) | st.floats(0.01, 0.2),
    slope=st.floats(-0.6, 0.6),
)
def test_a_line_is_reciprocal_and_its_energy_decays(walls, damping, loss_tangent, slope):
    def rho(x):
        return np.exp(slope * np.sin(4 * x))

    solver = Solver(Medium((0, 1), rho=rho, walls=walls, damping=damping, loss_tangent=loss_tangent))
    left, right = (labelled(np.outer(PULSE(T), end), T) for end in np.eye(2))
    assert error(solver.nd_map(left)[:, 1], solver.nd_map(right)[:, 0]) < 1e-9
    (x, weights), t, h = gauss(0, 1, 80), np.linspace(1.5, 4.9, 6), 1e-4
    u = [solver.wavefield(left, t=t + dt, grid={"x": x + dx}).values for dt, dx in ((h, 0), (-h, 0), (0, h), (0, -h))]
    energy = (rho(x) * (u[0] - u[1]) ** 2 + (u[2] - u[3]) ** 2) @ weights / (2 * h) ** 2
    if damping or loss_tangent or "open" in walls:
        # A loss tangent's memory holds some energy and may give it back. So may a damped outside, which scatters.
        earlier = energy[0] if loss_tangent or (damping and "open" in walls) else energy[:-1]
        assert (energy[1:] - earlier < 1e-6 * energy[0]).all() and energy[-1] < 0.95 * energy[0]
    else:
        assert np.ptp(energy) < 1e-6 * energy[0]


def test_walls_and_loss_are_saved_in_a_format_that_the_first_release_refuses(tmp_path):
    for medium in (Medium((0, 1), walls=("open", "rigid")), Medium(DISC, walls="open"), Medium((0, 1), **LOSSES[3])):
        save(xr.Dataset(coords=to_variables(medium)), tmp_path / "medium.nc")
        assert from_variables(load(tmp_path / "medium.nc")) == medium != Medium(medium.domain)
        with xr.open_dataset(tmp_path / "medium.nc") as plain:
            assert plain.attrs["linbc_format"] == 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Medium([(0, 1)] * 2, walls="open"), "exact admittance"),
        (lambda: Medium(Ball((0, 0, 0), 1), walls="open"), "exact admittance"),
        (lambda: Medium(DISC, walls=("open", "open")), "only an interval"),
        (lambda: Medium((0, 1), walls="opne"), "did you mean 'open'"),
        (lambda: Medium((0, 1), damping=-1), "at least 0"),
        (lambda: Medium((0, 1), damping=np.cos), "one finite number"),
        (lambda: Medium((0, 1), loss_tangent=np.nan), "below 1"),
        (lambda: operators.K(Solver(Medium((0, 1), damping=1))), "time reversal"),
        (lambda: control(Medium((0, 1), walls="open"), np.cos), "time reversal"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_medium_that_varies_around_an_open_wall_says_so():
    with pytest.warns(AccuracyWarning, match="around the open wall"):
        Medium(DISC, rho=lambda x, y: x, walls="open")
