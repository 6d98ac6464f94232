"""What the theory says of the forward maps, on random boxes, discs and curves, units and media, with every back end."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

import linbc
from linbc import FD4, Chebyshev, Curve, Disc, Fourier, Medium, Solver
from linbc.operators import P_T, J, K, K_dot, Lambda, Lambda_dot, R, dottest, inner
from tests.curved_references import Star, angles
from tests.references import error, gauss, labelled, positions

# These identities hold on the grid itself, so small grids test them as sharply as fine ones.
pytestmark = pytest.mark.filterwarnings("ignore:.*(under-resolves|are too few):linbc.AccuracyWarning")
POINTS, SENSORS, SAMPLES = {1: 32, 2: 12, 3: 8}, {1: 1, 2: 5, 3: 3}, 161


@dataclass(frozen=True)
class Case:
    """A problem of size about 1 in units of `length` and `length / speed`. The seed gives its shapes."""

    ndim: int
    length: float
    speed: float
    vary_rho: bool
    vary_q: bool
    q: float
    seed: int

    def random(self, stream):
        return np.random.default_rng([self.seed, stream])

    @property
    def centre(self):
        return self.domain.mean(1)

    @property
    def diameter(self):
        return np.linalg.norm(np.diff(self.domain))

    @property
    def sensors(self):
        return Solver(Medium(self.domain)).sensors(SENSORS[self.ndim])

    @property
    def domain(self):
        starts, sizes = self.random(0).uniform(-3, 3, self.ndim), self.random(1).uniform(0.8, 1.3, self.ndim)
        return np.stack([starts, starts + sizes], 1) * self.length

    def shape(self, stream):
        """A smooth function between −1 and 1."""
        phase, *wavenumbers = self.random(stream).uniform(-4, 4, self.ndim + 1)
        return lambda *x: np.sin(phase + sum(k * y / self.length for k, y in zip(wavenumbers, x, strict=True)))

    def rho(self, *x):
        return (1 + 0.4 * self.vary_rho * self.shape(2)(*x)) / self.speed**2

    def potential(self, *x):
        return (self.q + self.vary_q * self.shape(3)(*x)) / self.length**2

    def rho_dot(self, *x):
        return (0.3 + self.shape(4)(*x)) / self.speed**2

    def solver(self, back_end, step=0.0):
        medium = Medium(self.domain, rho=lambda *x: self.rho(*x) + step * self.rho_dot(*x), q=self.potential)
        return Solver(medium, back_end(POINTS[self.ndim]))

    @property
    def t(self):
        return np.linspace(0, 2.5 * self.length / self.speed, SAMPLES)

    def source(self, stream, derivative=0, centres=(0.35, 0.65)):
        """Two pulses with random profiles along the boundary, at rest at both ends of the record, or their f''."""
        sensors, random = self.sensors, self.random(stream)
        width, values = 0.06 * self.t[-1], 0
        for centre in random.uniform(*centres, 2):
            z = (self.t - centre * self.t[-1]) / width
            signal = np.exp(-(z**2)) * ((4 * z**2 - 2) / width**2 if derivative else 1)
            values = values + np.outer(signal, random.standard_normal(sensors.sizes["boundary"]))
        return labelled(values, self.t, sensors)

    def quadrature(self, count):
        """A Gauss grid as `grid=` takes it, its points as arrays, and its weights."""
        nodes, weights = zip(*(gauss(a, b, count) for a, b in self.domain), strict=True)
        mesh = np.meshgrid(*nodes, indexing="ij")
        return dict(zip("xyz", nodes, strict=False)), mesh, math.prod(np.meshgrid(*weights, indexing="ij"))


class InDisc(Case):
    """The unit disc with y raised by bend · x², and then scaled and moved."""

    bend = 0.0

    def placed(self, x, y):
        origin, radius = self.random(0).uniform(-3, 3, 2) * self.length, self.radius
        return origin[0] + radius * x, origin[1] + radius * (y + self.bend * x**2)

    @property
    def radius(self):
        return self.random(1).uniform(0.4, 0.6) * self.length

    def outline(self, count):
        return np.column_stack(self.placed(np.cos(angles(count)), np.sin(angles(count))))

    @cached_property
    def domain(self):
        return Curve(self.outline(24)) if self.bend else Disc(self.placed(0, 0), self.radius)

    @property
    def centre(self):
        return (self.outline(10_000).min(0) + self.outline(10_000).max(0)) / 2

    @property
    def diameter(self):
        return pdist(self.outline(200)).max()

    @cached_property
    def sensors(self):
        return Solver(Medium(self.domain)).sensors(9)

    def quadrature(self, count):
        """A polar rule. The grid has every x and every y of its nodes, and weights only at those."""
        nodes, found = Star().rule(count // 2, 4 * (count // 4))
        (x, i), (y, j) = (np.unique(part.round(14), return_inverse=True) for part in (nodes.real, nodes.imag))
        weights = np.zeros((len(x), len(y)))
        np.add.at(weights, (i, j), found * self.radius**2)
        x, y = self.placed(x, 0)[0], self.placed(0, y)[1]
        return {"x": x, "y": y}, np.meshgrid(x, y, indexing="ij"), weights


class InBean(InDisc):
    """It is not convex."""

    bend = 0.7

    def quadrature(self, count):
        """Gauss rules on vertical chords. The grid has the y of all chords, and weights only where they belong."""
        count = 2 * count // 3
        turns, (nodes, weights) = np.pi * np.arange(1, count + 1)[:, None] / (count + 1), gauss(-1, 1, count)
        x, y = self.placed(np.cos(turns), np.sin(turns) * nodes)
        weights = block_diag(*(np.pi / (count + 1) * (self.radius * np.sin(turns)) ** 2 * weights))
        return {"x": x.ravel(), "y": y.ravel()}, np.meshgrid(x, y, indexing="ij"), weights


def cases(ndim, kind=Case):
    scale = st.sampled_from([1.0, 1e-3, 0.37, 1500.0])
    # In 3D a coefficient takes long to read, so only ρ varies.
    vary_q = st.booleans() if ndim < 3 else st.just(False)
    return st.builds(kind, st.just(ndim), scale, scale, st.booleans(), vary_q, st.floats(-1, 5), st.integers(0, 10**6))


def everywhere(test):
    """Run test(back_end, case) for each back end: on several boxes in 1D and 2D, one in 3D, and discs and curves."""
    boxes = itertools.product([FD4, Chebyshev, Fourier], [1, 2, 3], [Case])
    curved = itertools.product([Chebyshev, Fourier], [2], [InDisc, InBean])

    @pytest.mark.parametrize(("back_end", "ndim", "kind"), [*boxes, *curved])
    def run(back_end, ndim, kind):
        if ndim == 3:
            test(back_end, Case(3, 0.37, 1500.0, True, False, 2.0, 7))
        else:
            count = {1: 6, 2: 4}[ndim] if kind is Case else 2
            settings(max_examples=count)(given(cases(ndim, kind))(lambda case: test(back_end, case)))()

    run.__doc__ = test.__doc__
    return run


def norm(f):
    return math.sqrt(inner(f, f))


@everywhere
def test_blagoveshchenskii_and_its_corollary(back_end, case):
    """(f, Kh) = ∫ ρ u^f(T) u^h(T), and (f'', Kh) = ∫ ρ u^f_tt(T) u^h(T), where ρ u_tt = (Δ − q) u."""
    solver, f, h, T = case.solver(back_end), case.source(5), case.source(6), case.t[-1]
    grid, mesh, weights = case.quadrature(2 * POINTS[case.ndim] + 16)
    step = 1e-4 * T
    longer = P_T.adjoint(xr.concat([f, h], "source"))
    (before, u, after), (_, v, _) = solver.wavefield(longer, t=[T - step, T, T + step], grid=grid).values
    image, weights = K(solver) @ h, weights * case.rho(*mesh)
    for source, field, slack in ((f, u, 1e-8), (case.source(5, 2), (before - 2 * u + after) / step**2, 1e-5)):
        scale = math.sqrt((weights * field**2).sum() * (weights * v**2).sum())
        assert abs(inner(source, image) - (weights * field * v).sum()) < slack * scale


@everywhere
def test_connecting_operators_are_symmetric_and_K_is_positive(back_end, case):
    solver, both = case.solver(back_end), xr.concat([case.source(5), case.source(6)], "source")
    gram, gram_dot = (
        inner(both, (operator @ both).rename(source="other")).values
        for operator in (K(solver), K_dot(solver, case.rho_dot))
    )
    assert error(gram, gram.T) < 1e-8
    assert error(gram_dot, gram_dot.T) < 1e-7
    assert np.linalg.eigvalsh(gram).min() > 0


@everywhere
def test_the_adjoint_is_the_time_reverse(back_end, case):
    """(Λf, h) = (f, RΛRh), and the same for Λ̇."""
    solver, f, h = case.solver(back_end), case.source(5), case.source(6)
    for nd_map in (solver.nd_map, lambda g: solver.linearized_nd_map(g, case.rho_dot)):
        image, back = nd_map(f), nd_map(h.copy(data=h.values[::-1])).values[::-1]
        weights = f["boundary_weight"].values
        gap = (image.values * h.values - f.values * back).sum(0) @ weights * case.t[1]
        assert abs(gap) < 1e-9 * norm(image) * norm(h)


@everywhere
def test_maps_are_linear_causal_and_time_invariant(back_end, case):
    solver, f, h, delay = case.solver(back_end), case.source(5), case.source(6), 37
    late = f.shift(t=delay, fill_value=0)
    for nd_map in (Lambda(solver), Lambda_dot(solver, case.rho_dot)):
        response = nd_map(f)
        assert error(nd_map(2 * f - 0.3 * h), 2 * response - 0.3 * nd_map(h)) < 1e-8
        delayed = nd_map(late)
        assert error(delayed[delay:], response[:-delay]) < 1e-8
        assert abs(delayed[:delay]).max() < 1e-8 * abs(delayed).max()
    both = Lambda_dot(solver, lambda *x: 2 * case.rho_dot(*x) - case.rho(*x))
    assert error(both(f), 2 * response - solver.linearized_nd_map(f, case.rho)) < 1e-8


@everywhere
def test_the_adjoint_in_rho_dot(back_end, case):
    solver, f = case.solver(back_end), case.source(5)
    residual = f.copy(data=case.random(7).standard_normal(f.shape))
    grid, mesh, weights = case.quadrature(2 * POINTS[case.ndim] + 24)
    gradient = solver.linearized_nd_map_adjoint(f, residual, grid=grid).values
    image = solver.linearized_nd_map(f, case.rho_dot)
    pairing = (image * residual * f["boundary_weight"]).sum() * case.t[1]
    assert abs((weights * gradient * case.rho_dot(*mesh)).sum() - pairing) < 1e-9 * norm(image) * norm(residual)


@everywhere
def test_the_frechet_remainder_has_slope_two(back_end, case):
    solver, f = case.solver(back_end), case.source(5)
    base, slope = solver.nd_map(f), solver.linearized_nd_map(f, case.rho_dot)
    large, small = (norm(case.solver(back_end, e).nd_map(f) - base - e * slope) for e in (2e-3, 2e-4))
    assert math.log10(large / small) == pytest.approx(2, abs=0.02)


def check_linearized_identity(name, case, tolerance):
    """λ ∫ ρ̇ φ ψ = (f'' + λf, K̇h) + (Λ̇f(T), h(T)), for the real part φ of a plane wave and φ + its imaginary part."""
    medium = Medium(case.domain, speed=case.speed)
    step = case.length / case.speed / {1: 200, 2: 40, 3: 16}[case.ndim]
    survey = linbc.design(medium, 1, T=2 * case.diameter / case.speed, dt=step, probes="plane")
    probe = survey.isel(probe=case.seed % survey.sizes["probe"])
    source = probe["source"].drop_vars(["part", "control_rms"])
    f, h, lam = source[0], source[0] + source[1], float(probe["lam"])
    omega = 2 * np.pi * np.fft.rfftfreq(len(f), step)[:, None]
    driven = f.copy(data=np.fft.irfft((lam - omega**2) * np.fft.rfft(f.values, axis=0), len(f), 0))
    solver = Solver(medium, name)
    f, h = P_T @ f, P_T @ h
    at_T = (solver.linearized_nd_map(f, case.rho_dot)[-1] * h[-1] * h["boundary_weight"]).sum()
    found = inner(P_T @ driven, K_dot(solver, case.rho_dot) @ h) + at_T
    _, mesh, weights = case.quadrature(24)
    phase = sum(k / 2 * (x - c) for k, x, c in zip(probe["wave_vector"].values, mesh, case.centre, strict=True))
    integrand = lam * weights * case.rho_dot(*mesh) * np.cos(phase) * (np.cos(phase) + np.sin(phase))
    assert abs(found - integrand.sum()) < tolerance * np.abs(integrand).sum()


@pytest.mark.filterwarnings("ignore:.*under-samples:linbc.AccuracyWarning")
@everywhere
def test_the_linearized_identity(back_end, case):
    """Controls are still on at T, so K̇h has kinks: the tolerances are those of its error in dt²."""
    n = {1: 48, 2: 24, 3: 12}[case.ndim] * (2 if back_end is FD4 else 1)
    check_linearized_identity(back_end(n), case, {1: 1e-4, 2: 3e-3, 3: 2e-2}[case.ndim])


@given(st.integers(1, 3).flatmap(cases), st.integers(8, 100), st.floats(0, 1))
def test_R_is_an_involution_and_J_is_bounded(case, steps, roughness):
    sensors = Solver(Medium(case.domain)).sensors(2)
    T, size = case.t[-1], (2 * steps + 1, len(positions(sensors)[0]))
    t = np.linspace(0, 2 * T, size[0])
    # Near the function that J amplifies most, or white noise.
    values = (1 - roughness) * np.sin(np.pi * t / (2 * T))[:, None] + roughness * case.random(8).standard_normal(size)
    f = labelled(values, t, sensors)
    assert np.array_equal(R @ R @ f, f)
    assert norm(J @ f) <= T / math.sqrt(2) * norm(f)
    assert dottest(J, f, P_T @ R @ f) < 1e-13
