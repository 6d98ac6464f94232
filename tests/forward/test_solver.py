"""The solver against independent solutions, on hard sources and media, and on bad input."""

import math
import tracemalloc
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.special import sici

from linbc import FD4, AccuracyWarning, Chebyshev, Fourier, InputError, Medium, Solver
from linbc.forward import propagator, systems
from tests.references import Pulse, Waveguide, error, images, labelled, leapfrog, positions, sampled, traces_of

NAMES = ["fd4", "chebyshev", "fourier"]
# What a name reaches on a smooth problem in 1D.
REACH = {"fd4": 5e-5, "chebyshev": 1e-9, "fourier": 1e-9}
LINE, LENGTH, RHO = (2.0, 3.5), 1.5, 2.3
T, PULSE = np.linspace(0, 6, 301), Pulse(1.3, 0.2, 6)
UNIFORM = Medium(LINE, rho=RHO)


def from_left(values, t=T):
    return labelled(np.outer(values, [1, 0]), t)


def green(signal, t=T, q=0.0):
    return images(signal, t, [0, LENGTH], LENGTH, RHO, q)


SOURCE = from_left(PULSE(T))


@pytest.mark.parametrize("q", [0, 5, -3, -20, -50])
@pytest.mark.parametrize("name", NAMES)
def test_greens_function_from_either_end(name, q):
    both = xr.concat([SOURCE, SOURCE.copy(data=SOURCE.values[:, ::-1])], "end")
    response, exact = Solver(Medium(LINE, rho=RHO, q=q), name).nd_map(both), green(PULSE, q=q)
    assert error(response, [exact, exact[:, ::-1]]) < REACH[name]


@pytest.mark.parametrize("pulse", [Pulse(4.5, 0.2, 6), Pulse(5.8, 0.3, 3)], ids=["late", "still on"])
def test_growth_does_not_swamp_a_late_source(pulse):
    assert error(Solver(Medium(LINE, rho=RHO, q=-50)).nd_map(from_left(pulse(T))), green(pulse, q=-50)) < 1e-8


def test_too_much_growth_is_refused():
    with pytest.raises(InputError, match=r"negative q.*shorten the record"):
        Solver(Medium(LINE, q=-200)).nd_map(SOURCE)


PLANE, PLANE_T = [(1.0, 2.2), (-0.5, 0.5)], np.linspace(0, 3.5, 71)


def plane_rho(x, y):
    return 1.5 + 0.6 * np.sin(3 * x + y) * np.cos(2 * y)


def plane_q(x, y):
    return 1 + 3 * np.cos(2 * x * y)


def plane_flux(t, axis, side, x, y):
    profiles = {(0, 0): np.cos(np.pi * y) ** 4, (1, 1): 0.5 * np.sin(np.pi * (x - 1) / 1.2) ** 4}
    return Pulse(1.5, 0.25)(t) * profiles.get((axis, side), 0 * x)


@cache
def plane():
    medium = Medium(PLANE, rho=plane_rho, q=plane_q)
    return medium, sampled(plane_flux, PLANE_T, PLANE, Solver(medium).sensors(28))


@cache
def stepped(step=0.0):
    return leapfrog(PLANE, lambda x, y: plane_rho(x, y) + step * x * y, plane_q, plane_flux, PLANE_T, 48)


@pytest.mark.parametrize("name", NAMES)
def test_a_variable_plane_against_leapfrog(name):
    (medium, source), (axes, field) = plane(), stepped()
    solver, tolerance = Solver(medium, name), 2e-3 if name == "fd4" else 5e-5
    assert error(solver.nd_map(source), traces_of(axes, field, positions(source))) < tolerance
    if name != "fd4":  # Its grid for fields is large enough to be iterated on, which has its own tests.
        assert error(solver.wavefield(source, grid=dict(zip("xy", axes, strict=True))), field) < tolerance
        slope = traces_of(axes, (stepped(1e-4)[1] - stepped(-1e-4)[1]) / 2e-4, positions(source))
        assert error(solver.linearized_nd_map(source, lambda x, y: x * y), slope) < 10 * tolerance


@pytest.mark.filterwarnings("ignore:.*(under-resolves|are too few):linbc.AccuracyWarning")
@pytest.mark.parametrize("scheme", [FD4(12), Chebyshev(14), Fourier(14)], ids=repr)
@pytest.mark.parametrize("samples", [71, 36], ids=["at rest", "still on"])
def test_the_iterative_system_equals_the_dense_one(scheme, samples, monkeypatch):
    medium, source = plane()
    source = source[:samples]

    def results(source):
        solver = Solver(medium, scheme)
        response = solver.nd_map(source)
        return (
            response,
            solver.linearized_nd_map(source, lambda x, y: x * y),
            solver.linearized_nd_map_adjoint(source, response),
            solver.wavefield(source, t=[1.0, 1.7]),
        )

    def iterative(medium, space, solves, tolerance, spectrum):
        built.append(systems.Iterative(medium, space, 1e-13, spectrum))
        return built[-1]

    dense, built = results(source), []
    monkeypatch.setattr(propagator, "system_for", iterative)
    # Another source, so that the dense propagator is not remembered.
    for found, expected, factor in zip(results(2 * source), dense, (2, 2, 4, 2), strict=True):
        assert error(found, factor * expected) < 1e-7
    assert built


def test_a_large_variable_plane_takes_memory_linear_in_the_grid():
    (medium, source), (axes, field) = plane(), stepped()
    n, solver = 92, Solver(medium, Chebyshev(92), tolerance=1e-5)
    tracemalloc.start()
    try:
        response, peak = solver.nd_map(source), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert error(response, traces_of(axes, field, positions(source))) < 5e-5
    assert peak < 8 * n**4 / 4  # A quarter of one matrix of the grid.


def test_a_large_variable_box_against_leapfrog():
    domain, t = [(0.0, 1.0), (1.0, 2.0), (-0.5, 0.5)], np.linspace(0, 3, 31)

    def rho(x, y, z):
        return 1 + 0.3 * np.sin(2 * x + y - z)

    def flux(t, axis, side, x, y, z):
        return Pulse(1.6, 0.35)(t) * (axis == 0 and side == 0) * np.cos(np.pi * y) * np.sin(np.pi * z)

    solver = Solver(Medium(domain, rho=rho), Chebyshev(14), tolerance=1e-5)
    source = sampled(flux, t, domain, solver.sensors(12))
    assert error(solver.nd_map(source), traces_of(*leapfrog(domain, rho, 0, flux, t, 12), positions(source))) < 1e-3


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_the_wavefield(name, ndim):
    guide = Waveguide((LINE, (-1, 0.2), (0, 1))[:ndim], Pulse(3, 0.5), RHO, 1.0)
    solver = Solver(Medium(guide.domain, rho=RHO, q=1), name)
    source = guide.source(T[::5], solver.sensors(12)).expand_dims(shot=["a"])
    tolerance = {1: 1e-8, 2: 1e-6, 3: 3e-4}[ndim] if name != "fd4" else {1: 5e-5, 2: 1e-3, 3: 2e-2}[ndim]
    for times in (None, [2.03, 4.4, 6]):
        u = solver.wavefield(source, t=times).sel(shot="a")
        assert u.dims == ("t", *"xyz"[:ndim])
        points = [x.ravel()[::37] for x in np.meshgrid(*(u[axis].values for axis in u.dims[1:]), indexing="ij")]
        assert error(u.values.reshape(len(u), -1)[:, ::37], guide.solution(u["t"].values, points)) < tolerance


@pytest.mark.parametrize(("name", "tolerance"), [("chebyshev", 1e-6), ("fourier", 1e-4)])
def test_n_follows_the_decay_from_a_narrow_face(name, tolerance):
    guide = Waveguide(((0, 3), (0, 0.05)), Pulse(1.8, 0.3, 3))
    solver = Solver(Medium(guide.domain), name)
    source = guide.source(T[::3], solver.sensors((120, 16)))
    assert error(solver.nd_map(source), guide.solution(T[::3], positions(source))) < tolerance


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "signal", [Pulse(5.9, 0.4, 6), lambda t: np.sin(5 * t) * np.exp(-((1.5 / (t + 1e-9)) ** 4))], ids=["cut", "steady"]
)
def test_a_source_that_is_still_on(name, signal):
    assert error(Solver(UNIFORM, name).nd_map(from_left(signal(T))), green(signal)) < 10 * REACH[name]


@pytest.mark.parametrize("signal", [np.ones_like, np.cos, np.sin], ids=["step", "jump", "kink"])
def test_a_source_that_starts_abruptly(signal):
    assert error(Solver(UNIFORM).nd_map(from_left(signal(T))), green(signal)) < 1e-3


def test_a_coarsely_sampled_kink_warns():
    with pytest.warns(AccuracyWarning, match="under-samples"):
        Solver(UNIFORM).nd_map(from_left(np.sin(5 * T[::3]), T[::3]))


def test_white_noise_warns_and_is_near_its_band_limited_answer():
    t, speed = T[::3], RHO**-0.5
    noise = np.random.default_rng(0).standard_normal(len(t))

    def integral(times):
        return (0.5 + sici(np.pi * (times[:, None] - t) / t[1])[0] / np.pi) @ noise * t[1]

    exact = [speed * sum(integral(t - abs(d + 2 * k * LENGTH) / speed) for k in range(-2, 3)) for d in (0, LENGTH)]
    with pytest.warns(AccuracyWarning, match="under-samples.*2e-02"):
        assert error(Solver(UNIFORM).nd_map(from_left(noise, t)).T, exact) < 3e-2


def test_the_shortest_record():
    t = T[:8]
    with pytest.warns(AccuracyWarning):
        assert error(Solver(UNIFORM).nd_map(from_left(t**2, t)), green(np.square, t)) < 1e-2


def test_no_source_gives_no_response():
    assert not Solver(UNIFORM).nd_map(0 * SOURCE).values.any()


@pytest.mark.parametrize("back_end", [FD4, Chebyshev, Fourier])
def test_too_few_points_warn_at_the_callers_line(back_end):
    with pytest.warns(AccuracyWarning, match=r"\(12\) under-resolves.*raise n") as caught:
        Solver(UNIFORM, back_end(12)).nd_map(SOURCE)
    assert caught[0].filename == __file__


def test_too_few_sensors_warn():
    guide = Waveguide((LINE, (-1, 0.2)), PULSE, RHO)
    solver = Solver(Medium(guide.domain, rho=RHO))
    with pytest.warns(AccuracyWarning, match="8 sensors along x are too few"):
        solver.nd_map(guide.source(T, solver.sensors((8, 16))))


@pytest.mark.parametrize("name", NAMES)
def test_si_units_equal_dimensionless_ones(name):
    metre, speed = 1e-3, 1500.0
    plain = Solver(Medium(LINE, rho=lambda x: x, q=4), name)
    medium = Medium(np.multiply(LINE, metre), speed=lambda x: speed / np.sqrt(x / metre), q=4 / metre**2)
    si, source = Solver(medium, name), SOURCE.assign_coords(t=T * metre / speed) / metre
    assert error(si.nd_map(source), plain.nd_map(SOURCE)) < 1e-9
    if name != "fd4":
        found = si.linearized_nd_map(source, lambda x: np.sin(x / metre) / speed**2)
        assert error(found, plain.linearized_nd_map(SOURCE, np.sin)) < 1e-9


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (SOURCE.values, "not a DataArray"),
        (SOURCE.where(SOURCE["t"] < 3), "NaN"),
        (SOURCE * 1j, "must be real"),
        (SOURCE[20:], "do not cut the start"),
        (SOURCE[::-1], "rise from 0"),
        (SOURCE[:5], "at least 8"),
        (SOURCE[:, :1], "give the two ends"),
        (labelled(SOURCE.values.T, [0.0, 1.0]), "301 sensors"),
        (SOURCE.drop_vars("t"), "no numeric coordinate t"),
        (SOURCE.assign_coords(boundary_x=("boundary", [0, 1])), "check the domain"),
        (SOURCE.expand_dims(shot=0), "empty"),
    ],
)
def test_bad_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        Solver(UNIFORM).nd_map(source)


@dataclass(frozen=True)
class Faulty:
    change: object
    n = 8
    order = math.inf

    def matrices(self):
        return self.change(*Chebyshev(8).matrices())

    def interpolate(self, x):
        return Chebyshev(8).interpolate(x)


PLACED = SOURCE.assign_coords(boundary_x=("boundary", list(LINE)))
CUBE = Medium([(0, 1)] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: Solver(UNIFORM, "cheby"), "did you mean 'chebyshev'"),
        (lambda s: Solver(UNIFORM, FD4), "not a discretization"),
        (lambda s: Solver(LINE), "expected a linbc.Medium"),
        (lambda s: Solver(UNIFORM, tolerance=0.5), "between 1e-13 and 1e-2"),
        (lambda s: FD4(3), "at least 8"),
        (lambda s: Fourier(16.5), "whole number"),
        (lambda s: Solver(UNIFORM, FD4(5000)), "limit is 4097"),
        (lambda s: Solver(CUBE, Chebyshev(4000)), "GB of memory.*fewer points"),
        (lambda s: Solver(UNIFORM, Faulty(lambda m, a, b: (m, a, b.T))), "shapes"),
        (lambda s: Solver(UNIFORM, Faulty(lambda m, a, b: (m, -a, b))), "check their signs"),
        (lambda s: Solver(UNIFORM, Faulty(lambda m, a, b: (m, a, b * [1, 2]))), "not reciprocal"),
        (lambda s: Solver(UNIFORM, Faulty(lambda m, a, b: (m * np.nan, a, b))), "NaN"),
        (lambda s: s.linearized_nd_map(SOURCE, np.nan), "rho_dot is not finite"),
        (lambda s: s.linearized_nd_map_adjoint(SOURCE, SOURCE[:-3]), "neither transposed nor cut"),
        (lambda s: s.linearized_nd_map_adjoint(SOURCE, SOURCE * np.nan), "residual holds NaN"),
        (lambda s: s.linearized_nd_map_adjoint(SOURCE, SOURCE.assign_coords(t=2 * T)), "coordinate t"),
        (lambda s: s.linearized_nd_map_adjoint(PLACED, PLACED[:, ::-1]), "coordinate boundary_x"),
        (lambda s: s.wavefield(SOURCE, t=[7]), "leaves the record"),
        (lambda s: s.wavefield(SOURCE, t=[[1, 2]]), "flat list"),
        (lambda s: s.wavefield(SOURCE, grid={"x": [0]}), "leaves the domain"),
        (lambda s: s.wavefield(SOURCE, grid={"y": [0]}), "use only"),
        (lambda s: s.wavefield(SOURCE, grid=[2.5]), "name its axes"),
        (lambda s: s.wavefield(SOURCE.expand_dims(x=2)), "rename it"),
        (lambda s: s.wavefield(SOURCE, t=np.ones(10**6), grid={"x": np.full(10**6, 2)}), "GB of memory"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(Solver(UNIFORM))
