"""Scattering by a disc at one frequency, against separation of variables."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import iv, ivp, kv, kvp

from linbc.bodies.round import Disc
from linbc.discretizations import Chebyshev, Fourier
from linbc.discretizations.elements import Elements
from linbc.discretizations.modes import modes_of
from linbc.errors import InputError
from linbc.forward.dissection import mesh_for, scatter
from linbc.media.field import Field
from linbc.numerics import legendre

UNIT = Disc((0, 0), 1.0)
CENTRE, WIDTH = 0.15 + 0.1j, 0.8


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def series(kappa, radius, slopes, shots, receivers, centre=0):
    """The field scattered by a round body, in which the order m has u'/u = slopes[m] at the wall."""
    m, z = np.arange(len(slopes)), kappa * radius
    amplitudes = -(kappa * ivp(m, z) - slopes * iv(m, z)) / (kappa * kvp(m, z) - slopes * kv(m, z)) * np.where(m, 2, 1)
    a, b = ((points @ [1, 1j] - centre)[:, None] for points in (shots, receivers))
    terms = (amplitudes * kv(m, kappa * abs(a)))[:, None] * kv(m, kappa * abs(b))
    return (terms * np.cos(m * np.angle(a[:, None] / b))).sum(2) / (2 * np.pi)


def cylinder(kappa, inside, points):
    m = np.arange(70)
    return series(kappa, 1, inside * ivp(m, inside) / iv(m, inside), points, points)


def bump(r):
    return np.maximum(1 - (r / WIDTH) ** 2, 0) ** 8


def lens(kappa, height, shots, receivers):
    """For V = height · bump, from the radial equation of w = u/r^m."""
    m = np.arange(int(abs(kappa)) + 25)

    def rates(r, state):
        w, slope = state.reshape(2, -1)
        return np.append(slope, (kappa**2 + height * bump(r)) * w - (2 * m + 1) / r * slope)

    start = np.append(np.ones(len(m), complex), np.zeros(len(m)))
    w, slope = solve_ivp(rates, (1e-6, WIDTH), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1].reshape(2, -1)
    return series(kappa, WIDTH, m / WIDTH + slope / w, shots, receivers, CENTRE)


def lens_on(mesh, height):
    return height * bump(abs(mesh.positions - CENTRE))


def full(waves):
    return waves.values if waves.mix is None else waves.values @ waves.mix


@pytest.mark.parametrize("scheme", ["chebyshev", "fourier"])
@pytest.mark.parametrize(("radius", "bound"), [(1, 2e-3), (1.2, 3e-4), (20, 3e-4)])
def test_a_cylinder_that_fills_the_disc(scheme, radius, bound):
    mesh, points = mesh_for(UNIT, 6, scheme, 3e-4), ring(48, radius)
    found = scatter(mesh, 5j, np.full(len(mesh.points), -11.0), points, points)
    assert error(found.matrix, cylinder(5j, 6j, points)) < bound
    assert found.asymmetry < bound
    assert found.shots is found.receivers
    assert found.matrix.dtype == complex


@pytest.mark.parametrize(
    ("scheme", "tolerance", "kappa", "contrast", "radii"),
    [
        ("chebyshev", 1e-3, 25j, 0.4, (1, 1)),
        ("chebyshev", 1e-3, 25j, 0.4 - 0.1j, (1.7, 1.7)),
        ("chebyshev", 1e-3, 25j, 1e-7, (1.7, 1.7)),
        ("chebyshev", 1e-3, 8j, 3, (9, 20)),
        ("chebyshev", 1e-3, 0.01j, 1, (9, 20)),
        ("chebyshev", 1e-3, 4, 1, (1, 3)),
        ("chebyshev", 1e-8, 1 + 6j, 0.4, (1, 3)),
        ("fourier", 1e-5, 9j, 1, (2, 3)),
        ((modes_of(Chebyshev(14)),) * 2, 1e-3, 9j, 1, (2, 3)),
    ],
)
def test_a_smooth_lens_off_the_centre(scheme, tolerance, kappa, contrast, radii):
    mesh = mesh_for(UNIT, abs(kappa * (1 + contrast) ** 0.5), scheme, tolerance)
    shots, receivers, height = ring(5, radii[0]), ring(72, radii[1]), contrast * kappa**2
    found = scatter(mesh, kappa, lens_on(mesh, height), shots, receivers, fields=False)
    exact = (
        lens(kappa, height, shots, receivers)
        if abs(contrast) > 1e-6
        else 1e-3 * lens(kappa, 1e3 * height, shots, receivers)
    )
    assert error(found.matrix, exact) < tolerance
    assert found.shots is None


@pytest.mark.parametrize(("radius", "count"), [(1, 7), (3, 7), (3, 90)])
@pytest.mark.parametrize("height", [0, -60 + 5j])
def test_the_derivative_and_reciprocity(radius, count, height):
    mesh, shots, receivers = mesh_for(UNIT, 10, "chebyshev", 1e-5), ring(4, radius), ring(count, radius)
    potential, change = lens_on(mesh, height), np.cos(3 * mesh.positions.real + mesh.positions.imag) * 1e-3
    found = scatter(mesh, 6j, potential, shots, receivers)
    above = scatter(mesh, 6j, potential + change, shots, receivers, fields=False).matrix
    below = scatter(mesh, 6j, potential - change, receivers, shots, fields=False).matrix.T
    derivative = -(full(found.shots).T * mesh.weights * change) @ full(found.receivers)
    assert error(derivative, (above - below) / 2) < 1e-4
    assert found.receivers.values.flags.c_contiguous
    assert (found.receivers.mix is None) == (count == 7)


@pytest.mark.parametrize("count", [3, 80])
def test_water_has_the_free_field(count):
    mesh, points = mesh_for(UNIT, 8, "chebyshev", 1e-3), ring(count, 2)
    found = scatter(mesh, 8j, np.zeros(len(mesh.points)), points, points)
    inside = np.flatnonzero(abs(mesh.positions) < 1)[::20]
    exact = kv(0, 8j * abs(mesh.positions[inside, None] - points @ [1, 1j])) / (2 * np.pi)
    assert not found.matrix.any()
    assert error(full(found.shots)[inside], exact) < 1e-4


def test_no_block_of_water_resonates():
    """At the Dirichlet and Neumann eigenvalues of elements and of blocks, in single precision."""
    mesh, points = mesh_for(UNIT, 14, "chebyshev", 1e-3), ring(12, 2)
    count = mesh.axis.count
    widths = 2 * np.array([1, count // 2, count - count // 2, count]) / count
    wavenumbers = np.unique([np.pi * np.hypot(i / a, 1 / b) for a in widths for b in widths for i in (0, 1, 2)])
    for k in wavenumbers[wavenumbers < 14]:
        found = scatter(mesh, 1j * k, np.full(len(mesh.points), -1e-3), points, points, fields=False)
        assert error(found.matrix, cylinder(1j * k, 1j * np.sqrt(k**2 + 1e-3), points)) < 1e-3


def test_units_do_not_matter_and_threads_repeat():
    def run(radius):
        mesh, points = mesh_for(Disc((3, -1), radius), 50 / radius, "chebyshev", 1e-3), ring(16, 1.7 * radius)
        return scatter(mesh, 45j / radius, lens_on(mesh, -400 / radius**2), points, points)

    plain, metres = run(1.0), run(0.065)
    assert error(plain.matrix, lens(45j, -400, ring(16, 1.7), ring(16, 1.7))) < 1e-3
    assert error(metres.matrix, plain.matrix) < 1e-4
    assert error(metres.shots.values, plain.shots.values) < 1e-4
    with ThreadPoolExecutor(2) as pool:
        assert all(error(again.shots.values, plain.shots.values) < 1e-5 for again in pool.map(run, [1.0, 1.0]))


def test_the_weights_and_the_samples_integrate():
    mesh = mesh_for(Disc((1, 2), 0.5), 20, "chebyshev", 1e-3)
    x, y = mesh.positions.real, mesh.positions.imag
    assert mesh.weights @ (1 + x**2 * y**2) == pytest.approx(0.25 * np.pi * (1 + 1 / 24), rel=1e-12)
    assert np.array_equal(x, mesh.nodes[mesh.points // len(mesh.nodes)])
    block = np.kron(np.pad([[1.0]], 1), np.ones((2, 2)))
    samples = mesh.sample(Field((np.array([-1, 0.03, 0.31, 1]), np.array([-1, -0.17, 0.23, 1])), block))
    assert mesh.weights @ (samples * x) == pytest.approx(0.25 * 0.28 * 0.4 * 0.17, rel=1e-12)


def test_meshes_are_shared_and_report_what_they_miss():
    assert mesh_for(UNIT, 3.0, "chebyshev", 1e-3) is mesh_for(UNIT, 3.001, "chebyshev", 1e-3)
    assert mesh_for(UNIT, 3.0, "chebyshev", 1e-3).error <= 1e-3
    assert mesh_for(UNIT, 2000.0, (modes_of(Fourier(8)),) * 2, 1e-3).error > 0.1


def test_elements_of_unequal_lengths():
    axis, x = Elements(modes_of(Chebyshev(8)), np.array([-1, -0.7, 0.5, 2]), 8), legendre.lobatto(9)
    assert axis.cardinals(x) @ axis.nodes**5 == pytest.approx(x**5)
    assert axis.primitives(x) @ axis.nodes**2 == pytest.approx((x**3 + 1) / 3)


def test_bad_input_is_refused():
    mesh, points = mesh_for(UNIT, 3, "chebyshev", 1e-2), ring(3, 2)
    water = np.zeros(len(mesh.points))
    for kappa, potential in ((0, water), (-1 + 1j, water), (1j, water[1:]), (1j, water + np.nan)):
        with pytest.raises(InputError):
            scatter(mesh, kappa, potential, points, points)
