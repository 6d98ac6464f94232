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
from linbc.analysis import probe_moments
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

    @cached_property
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
        q = self.potential if self.vary_q else self.q / self.length**2
        medium = Medium(self.domain, rho=lambda *x: self.rho(*x) + step * self.rho_dot(*x), q=q)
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


def on_every_body(*back_ends):
    """Run test(back_end, case) on several boxes in 1D and 2D, one in 3D, and discs and curves."""
    boxes = itertools.product(back_ends, [1, 2, 3], [Case])
    curved = itertools.product([b for b in back_ends if b is not FD4], [2], [InDisc, InBean])

    def decorate(test):
        @pytest.mark.parametrize(("back_end", "ndim", "kind"), [*boxes, *curved])
        def run(back_end, ndim, kind):
            if ndim == 3:
                test(back_end, Case(3, 0.37, 1500.0, True, False, 2.0, 7))
            else:
                count = {1: 6, 2: 4}[ndim] if kind is Case else 2
                settings(max_examples=count)(given(cases(ndim, kind))(lambda case: test(back_end, case)))()

        run.__doc__ = test.__doc__
        return run

    return decorate


def norm(f):
    return math.sqrt(inner(f, f))


class Theory:
    """One case on one back end. Its `check_` methods share their solves."""

    def __init__(self, back_end, case):
        self.back_end, self.case, self.solver = back_end, case, case.solver(back_end)
        self.f, self.h = case.source(5), case.source(6)
        self.both = xr.concat([self.f, self.h], "source")
        self.connected = K(self.solver) @ self.both
        self.maps = Lambda(self.solver), Lambda_dot(self.solver, case.rho_dot)
        self.images = [nd_map(self.f) for nd_map in self.maps]

    def check_blagoveshchenskii_and_its_corollary(self):
        """(f, Kh) = ∫ ρ u^f(T) u^h(T), and (f'', Kh) = ∫ ρ u^f_tt(T) u^h(T), where ρ u_tt = (Δ − q) u."""
        case, T = self.case, self.case.t[-1]
        grid, mesh, weights = case.quadrature(2 * POINTS[case.ndim] + 16)
        step, longer = 1e-4 * T, P_T.adjoint(self.both)
        (before, u, after), (_, v, _) = self.solver.wavefield(longer, t=[T - step, T, T + step], grid=grid).values
        weights = weights * case.rho(*mesh)
        for source, field, slack in ((self.f, u, 1e-8), (case.source(5, 2), (before - 2 * u + after) / step**2, 1e-5)):
            scale = math.sqrt((weights * field**2).sum() * (weights * v**2).sum())
            assert abs(inner(source, self.connected[1]) - (weights * field * v).sum()) < slack * scale

    def check_connecting_operators_are_symmetric_and_K_is_positive(self):
        gram, gram_dot = (
            inner(self.both, image.rename(source="other")).values
            for image in (self.connected, K_dot(self.solver, self.case.rho_dot) @ self.both)
        )
        assert error(gram, gram.T) < 1e-8
        assert error(gram_dot, gram_dot.T) < 1e-7
        assert np.linalg.eigvalsh(gram).min() > 0

    def check_maps_are_reciprocal_linear_causal_and_time_invariant(self):
        """Reciprocity is (Λf, h) = (f, RΛRh). All hold for Λ̇ too."""
        f, h, delay = self.f, self.h, 37
        reverse, weights = h.copy(data=h.values[::-1]), f["boundary_weight"].values
        for nd_map, image in zip(self.maps, self.images, strict=True):
            back = nd_map(reverse)
            gap = (image.values * h.values - f.values * back.values[::-1]).sum(0) @ weights * self.case.t[1]
            assert abs(gap) < 1e-9 * norm(image) * norm(h)
            assert error(nd_map(2 * f - 0.3 * reverse), 2 * image - 0.3 * back) < 1e-8
            delayed = nd_map(f.shift(t=delay, fill_value=0))
            assert error(delayed[delay:], image[:-delay]) < 1e-8
            assert abs(delayed[:delay]).max() < 1e-8 * abs(delayed).max()

    def check_linearity_in_rho_dot(self):
        case, linearized = self.case, self.solver.linearized_nd_map
        blend = linearized(self.f, lambda *x: 2 * case.rho_dot(*x) - case.rho(*x))
        assert error(blend, 2 * self.images[1] - linearized(self.f, case.rho)) < 1e-8

    def check_the_adjoint_in_rho_dot(self):
        case, f, image = self.case, self.f, self.images[1]
        residual = f.copy(data=case.random(7).standard_normal(f.shape))
        grid, mesh, weights = case.quadrature(2 * POINTS[case.ndim] + 24)
        gradient = self.solver.linearized_nd_map_adjoint(f, residual, grid=grid).values
        pairing = (image * residual * f["boundary_weight"]).sum() * case.t[1]
        assert abs((weights * gradient * case.rho_dot(*mesh)).sum() - pairing) < 1e-9 * norm(image) * norm(residual)

    def check_the_frechet_remainder_has_slope_two(self):
        base, slope = self.images
        large, small = (
            norm(self.case.solver(self.back_end, e).nd_map(self.f) - base - e * slope) for e in (2e-3, 2e-4)
        )
        assert math.log10(large / small) == pytest.approx(2, abs=0.02)


@on_every_body(FD4, Chebyshev, Fourier)
def test_the_theory_of_the_forward_maps(back_end, case):
    theory = Theory(back_end, case)
    for name, check in vars(Theory).items():
        if name.startswith("check_"):
            check(theory)


def plane_wave(case, **options):
    """A survey of one plane wave, its moments ∫ ρ̇ φ_a φ_b by quadrature, and ∫ |ρ̇|."""
    survey = linbc.design(Medium(case.domain, speed=case.speed), 1, probes="plane", **options)
    survey = survey.isel(probe=[case.seed % survey.sizes["probe"]])
    _, mesh, weights = case.quadrature(36)
    phase = sum(k / 2 * (x - c) for k, x, c in zip(survey["wave_vector"].values[0], mesh, case.centre, strict=True))
    parts, weighted = (np.cos(phase), np.sin(phase)), weights * case.rho_dot(*mesh)
    return survey, np.array([[(weighted * a * b).sum() for a in parts] for b in parts]), np.abs(weighted).sum()


def identity_gap(case, wave, discretization):
    survey, expected, scale = wave
    found = probe_moments(linbc.simulate(survey, rho_dot=case.rho_dot, discretization=discretization))
    return np.abs(found.values[0] - expected).max() / scale


@on_every_body(Chebyshev, Fourier)
def test_the_linearized_identity(back_end, case):
    """At default settings, boundary data give ∫ ρ̇ φ_a φ_b to about the default tolerance."""
    gap = identity_gap(case, plane_wave(case), back_end.__name__)
    assert gap < {1: 1e-9, 2: 1e-6 if type(case) is Case else 1e-7, 3: 4e-6}[case.ndim]


@pytest.mark.parametrize(("ndim", "n", "most"), [(1, 505, 1e-8), (2, 93, 1e-7), (3, 12, 2e-5)])
def test_the_linearized_identity_holds_at_the_order_of_fd4(ndim, n, most):
    """The order rises to 4 only as the grid resolves the controls' ramps: in 1D it is 3.6 from 64 points on."""
    case = Case(ndim, 0.37, 1500.0, False, False, 0.0, 7)
    wave = plane_wave(case)
    coarse, fine = (identity_gap(case, wave, FD4(count)) for count in (n, 2 * n - 1))
    assert fine < most and math.log2(coarse / fine) > 3.75


def papers_identity(case, discretization, step):
    """(f'' + λf, K̇h) + (Λ̇f(T), h(T)) over λ ∫ |ρ̇|, less what it should be, for φ₀ and φ₀ + φ₁."""
    survey, expected, scale = plane_wave(case, T=2 * case.diameter / case.speed, dt=step)
    source, lam = survey["source"][0].drop_vars(["part", "control_rms"]), survey["lam"].item()
    f, h = source[0], source[0] + source[1]
    omega = 2 * np.pi * np.fft.rfftfreq(len(f), step)[:, None]
    driven = f.copy(data=np.fft.irfft((lam - omega**2) * np.fft.rfft(f.values, axis=0), len(f), 0))
    solver = Solver(Medium(case.domain, speed=case.speed), discretization)
    at_T = (solver.linearized_nd_map(f, case.rho_dot) * h * h["boundary_weight"])[len(f) // 2].sum()
    found = inner(P_T @ driven, K_dot(solver, case.rho_dot) @ P_T @ h) + at_T
    return float(found / lam - expected[0].sum()) / scale


@pytest.mark.filterwarnings("ignore:.*under-samples:linbc.AccuracyWarning")
@pytest.mark.parametrize(
    ("discretization", "kind", "ndim", "steps", "most"),
    [
        (FD4(1009), Case, 1, 400, 1e-8),
        (Chebyshev(48), Case, 1, 400, 1e-10),
        (Fourier(48), Case, 1, 400, 1e-10),
        (Fourier(24), Case, 2, 100, 1e-6),
        (Chebyshev(24), InDisc, 2, 100, 2e-7),
        (Chebyshev(12), Case, 3, 50, 4e-6),
    ],
)
def test_the_papers_form_of_the_linearized_identity(discretization, kind, ndim, steps, most):
    """Controls are still on at T, so K̇h has kinks and errs by a multiple of dt², which Richardson's rule removes."""
    case = kind(ndim, 0.37, 1500.0, False, False, 0.0, 11)
    step = 2 * case.diameter / case.speed / steps
    coarse, fine = (papers_identity(case, discretization, dt) for dt in (step, step / 2))
    assert abs(4 * fine - coarse) / 3 < most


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
