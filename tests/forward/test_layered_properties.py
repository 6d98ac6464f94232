"""The paper's identities between boundary data and interior fields, on random layered bodies, with every back end.

Each right-hand side is a quadrature of wavefields, layer by layer. `test_properties.py` has smooth media.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, assume, given, note, settings
from hypothesis import strategies as st
from scipy.special import erfc

import linbc
from linbc import FD4, Ball, Chebyshev, Disc, Fourier, Medium, Solver
from linbc.forward.layers import Layers
from linbc.operators import P_T, K, K_dot, Lambda_dot, inner
from tests.references import error, gauss, positions

# Most identities hold on the grid itself, so small grids test them as sharply as fine ones.
pytestmark = pytest.mark.filterwarnings("ignore:.*(under-resolves|are too few):linbc.AccuracyWarning")
T, POINTS, NODES, STEP = 2.5, 8, 32, 1e-4
TOLERANCE = 1e-10
SHORT, LONG = np.linspace(0, T, 81), np.linspace(0, 2 * T, 161)


@dataclass(frozen=True)
class Layered:
    """A box whose ρ, q and ρ̇ jump across x = const. The seed gives their values, the body and the sources."""

    ndim: int
    thicknesses: list
    seed: int

    def random(self, stream):
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def origin(self):
        return self.random(0).uniform(-3, 3, self.ndim)

    @cached_property
    def edges(self):
        return np.cumsum([0, *self.thicknesses]) / sum(self.thicknesses) * self.random(1).uniform(0.7, 1.1)

    @cached_property
    def body(self):
        return np.column_stack([self.origin, self.origin + np.array([self.edges[-1], 0.9, 1.2])[: self.ndim]])

    def depth(self, *x):
        return x[0] - self.origin[0]

    def ripple(self, random):
        """A smooth function between −1 and 1. In 3D it would take long to read."""
        wavenumbers = random.uniform(-2, 2, self.ndim)
        return lambda *x: np.sin(sum(k * y for k, y in zip(wavenumbers, x, strict=True))) if self.ndim < 3 else 0

    def coefficient(self, stream, low, high):
        random = self.random(stream)
        values, ripple = random.uniform(low, high, len(self.thicknesses)), self.ripple(random)
        return lambda *x: values[np.searchsorted(self.edges[1:-1], self.depth(*x))] + 0.3 * ripple(*x)

    def rho(self, step=0.0):
        """ρ + step · ρ̇."""
        rho, rho_dot = self.coefficient(2, 0.7, 3), self.rho_dot
        return (lambda *x: rho(*x) + step * rho_dot(*x)) if step else rho

    @cached_property
    def rho_dot(self):
        return self.coefficient(3, -1, 2)

    @property
    def q(self):
        return self.coefficient(4, -0.5, 4)

    @cached_property
    def medium(self):
        return Medium(self.body, rho=self.rho(), q=self.q)

    @cached_property
    def nearby(self):
        return {step: Medium(self.body, rho=self.rho(step), q=self.medium.q) for step in (-STEP, STEP)}

    @cached_property
    def direction(self):
        """ρ̇ as linbc holds it, so that it is read only once."""
        return Medium(self.body, q=self.rho_dot).q

    @cached_property
    def sensors(self):
        return Solver(Medium(self.body)).sensors(3 if self.ndim < 3 else 2)

    def profiles(self, count):
        return self.random(6).standard_normal((count, self.sensors.sizes["boundary"]))

    def depths(self, count):
        return np.hstack([gauss(a, b, count) for a, b in pairwise(self.edges)])

    def quadrature(self, count):
        """Points on each axis, and the weights of their grid."""
        depths, weights = self.depths(count)
        rules = [(self.origin[0] + depths, weights), *(gauss(a, b, count) for a, b in self.body[1:])]
        return [x for x, _ in rules], math.prod(np.ix_(*(w for _, w in rules)))

    def pulses(self, derivative=0):
        """Two sources that are at rest at both ends of [0, T]; or their f″."""
        width = 0.07 * T
        z = (SHORT[:, None] - T * self.random(5).uniform(0.4, 0.6, (2, 1, 2))) / width
        signals = np.exp(-(z**2)) * ((4 * z**2 - 2) / width**2 if derivative else 1)
        return self.sources(signals @ self.profiles(4).reshape(2, 2, -1), SHORT)

    def sources(self, values, t):
        return xr.DataArray(values, {"t": t, **self.sensors.coords}, ("source", "t", "boundary"))

    def paired(self, solver, sources, weight, t=(T,), count=NODES):
        """∫ weight u_a(t) u_b(t′) dx, as (a, t, b, t′)."""
        axes, weights = self.quadrature(count)
        fields = solver.wavefield(sources, t=list(t), grid=dict(zip("xyz", axes, strict=False))).values
        weighted = fields * weights * weight(*np.meshgrid(*axes, indexing="ij"))
        return np.inner(*(a.reshape(*fields.shape[:2], -1) for a in (weighted, fields)))


class Ringed(Layered):
    """A disc or a ball. Its sources share one harmonic, so that a radius holds all of each field."""

    @cached_property
    def body(self):
        return {2: Disc, 3: Ball}[self.ndim](self.origin, self.edges[-1])

    def depth(self, *x):
        return np.sqrt(sum((y - centre) ** 2 for y, centre in zip(x, self.origin, strict=True)))

    def ripple(self, random):
        size = random.uniform(-1, 1) / self.edges[-1] ** 2
        return lambda *x: size * sum((y - centre) ** 2 for y, centre in zip(x, self.origin, strict=True))

    @property
    def q(self):
        """It is smooth, since each coefficient with rings takes long to read."""
        ripple = self.ripple(self.random(4))
        return lambda *x: 1 + 2 * ripple(*x)

    @cached_property
    def sensors(self):
        return Solver(Medium(self.body)).sensors(7 if self.ndim == 2 else 3)

    @cached_property
    def harmonic(self):
        """It is 1 on the positive x axis."""
        x, y = (positions(self.sensors)[:2] - self.origin[:2, None]) / self.edges[-1]
        return ((x + 1j * y) ** (self.seed % 3)).real

    def profiles(self, count):
        return self.random(6).standard_normal((count, 1)) * self.harmonic

    def depths(self, count):
        """A wide ring has several elements, and a field on a small grid has a kink between them."""
        elements = np.array(Layers.of([self.medium], 0).edges) * self.edges[-1]
        return np.hstack([gauss(a, b, count) for a, b in pairwise([0, *elements[elements > 0]])])

    def quadrature(self, count):
        radii, weights = self.depths(count)
        around = self.sensors["boundary_weight"].values @ self.harmonic**2
        weights *= around * (radii / self.edges[-1]) ** (self.ndim - 1)
        return [self.origin[0] + radii, *self.origin[1:, None]], weights.reshape(-1, *[1] * (self.ndim - 1))


def for_some(kind, ndim, count, check):
    """Hypothesis starts from its plainest case, which is left out. Shrinking a failure would take too many solves."""
    thicknesses = st.lists(st.floats(0.1, 1), min_size=2, max_size={1: 5, 2: 3, 3: 2}[ndim])

    @settings(max_examples=count, phases=[Phase.generate])
    @given(st.builds(kind, st.just(ndim), thicknesses, st.integers(0, 10**6)))
    def run(case):
        assume(case.seed)
        check(case)

    run()


def gram(sources, images):
    return inner(sources, images.rename(source="other")).transpose("source", "other").values


def check_blagoveshchenskii(case, solver):
    """(f, Kh) = ∫ ρ u^f(T) u^h(T), so K is symmetric and positive; and (f″, Kh) = ∫ ρ u^f_tt(T) u^h(T)."""
    sources = case.pulses()
    images = K(solver) @ sources
    inside = case.paired(solver, P_T.adjoint @ sources, case.rho(), [T - STEP, T, T + STEP])[..., 1]
    assert error(gram(sources, images), inside[:, 1]) < 1e-7
    assert error(gram(case.pulses(2), images), np.diff(inside, 2, axis=1)[:, 0] / STEP**2) < 1e-6


def check_linearized_blagoveshchenskii(case, solver):
    """(f, K̇h) is the derivative of ∫ ρ u^f(T) u^h(T) along ρ̇."""
    sources = case.pulses()
    less, more = (
        case.paired(Solver(medium, solver.discretization, tolerance=TOLERANCE), sources, case.rho(step))[:, 0, :, 0]
        for step, medium in case.nearby.items()
    )
    assert error(gram(sources, K_dot(solver, case.direction) @ sources), (more - less) / (2 * STEP)) < 2e-6


def check_the_key_identity_at_a_negative_lam(case, solver):
    """Sources e^(σt) have fields e^(σt) φ, and f″ + λf = 0 with λ = −σ². So λ ∫ ρ̇ φ ψ = (Λ̇f(T), h(T))."""
    rate, profiles = 8, case.profiles(2)
    signal = np.exp(rate * (LONG - T)) * erfc((LONG - T - 0.6) / 0.12) / 2  # It is switched off after T.
    sources = case.sources(signal[:, None] * profiles[:, None], LONG)
    at_T = (Lambda_dot(solver, case.direction) @ sources).values[:, len(LONG) // 2]
    found = at_T * case.sensors["boundary_weight"].values @ profiles.T
    assert error(found, -(rate**2) * case.paired(solver, sources, case.rho_dot)[:, 0, :, 0]) < 1e-6


@pytest.mark.parametrize(
    ("kind", "ndim", "count"), [(Layered, 1, 2), (Layered, 2, 1), (Layered, 3, 1), (Ringed, 2, 1), (Ringed, 3, 1)]
)
def test_the_identities_on_layered_bodies(kind, ndim, count):
    def check(case):
        for back_end in (Chebyshev, Fourier) if kind is Ringed else (FD4, Chebyshev, Fourier):
            note(back_end.__name__)
            solver = Solver(case.medium, back_end(POINTS), tolerance=TOLERANCE)
            check_blagoveshchenskii(case, solver)
            check_linearized_blagoveshchenskii(case, solver)
            check_the_key_identity_at_a_negative_lam(case, solver)

    for_some(kind, ndim, count, check)


@pytest.mark.filterwarnings("ignore:.*under-samples:linbc.AccuracyWarning")
def test_the_key_identity_with_controls_on_layered_intervals():
    """λ ∫ ρ̇ u^f(T) u^h(T) = (f″ + λf, K̇h) + (Λ̇f(T), h(T)), for the controls of a Helmholtz probe's two parts.

    They are still on at T, so K̇h has kinks and errs by a multiple of dt², which Richardson's rule removes.
    FD4 meets the same bound with 400 points to a layer, which takes a minute.
    """

    def check(case):
        survey = linbc.design(case.medium, 1)
        survey = survey.isel(probe=case.seed % survey.sizes["probe"])
        lam, t = survey["lam"].item(), survey["t"].values
        spectra, omega = np.fft.rfft(survey["source"].values[:, :-1], axis=1), 2 * np.pi / t[-1]
        squares = (omega * np.arange(spectra.shape[1]))[:, None] ** 2

        def sampled(factor, times):
            values = np.fft.irfft(factor * spectra, times * (len(t) - 1), 1) * times
            return case.sources(np.hstack([values, values[:, :1]]), np.linspace(0, t[-1], times * (len(t) - 1) + 1))

        for scheme in Chebyshev(48), Fourier(40):
            note(str(scheme))
            solver, f = Solver(case.medium, scheme), sampled(1, 1)
            coarse, fine = (
                gram(P_T @ sampled(lam - squares, k), K_dot(solver, case.direction) @ P_T @ sampled(1, k))
                for k in (2, 4)
            )
            at_T = (Lambda_dot(solver, case.direction) @ f).values[:, len(t) // 2] @ f.values[:, len(t) // 2].T
            inside = case.paired(solver, f, case.rho_dot, [t[-1] / 2], 48)[:, 0, :, 0]
            assert error((4 * fine - coarse) / 3 + at_T, lam * inside) < 1e-4

    for_some(Layered, 1, 2, check)
