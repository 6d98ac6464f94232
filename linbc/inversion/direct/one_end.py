"""The direct method on pulses from one end of an interval. It does not linearize.

With the flux f through the wall and Z₀ = 1/√ρ there, the wave u_t + Z₀f goes in and u_t − Z₀f comes out.
"""

import math

import numpy as np
import scipy.linalg
from scipy.ndimage import correlate1d

from ...controls.rays import longest_travel_time
from ...errors import InputError, whole
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ..data.background import on_line
from ..data.records import Records
from ..data.summary import scan
from ..estimate import Estimate, noise_factor
from ..findings import Finding
from ..options import Options
from .coverage import INSTEAD
from .loss import without_loss
from .peeling import ACTIVE, MOST_SAMPLES, Peeling

# The pulse's band ends at this fraction of its amplitude, and no more of it is used than this multiple of the last
# mode's.
_IN_BAND, _ENOUGH = 1e-3, 16.0
# The smoothing is flat only up to this fraction of the band, so that the far wall's echo does not ring ahead of itself.
_FLAT = 0.1
# The size of both filters' tails. They act on both sides of an equation, so they need not be small.
_TAILS = 1e-2
# The last mode may lie at this fraction of the band, and the impulse response is sampled for this multiple of it.
_USED, _OVERSAMPLED = 0.5, 1.5
# The pulse is divided out down to this fraction of its amplitude, or of the noise. Wiener's filter would stop at the
# noise itself, and lose more of the far wall's echo.
_DAMPING, _WIENER = 1e-6, 0.3
# The band ends where the pulse is this multiple of the noise, though not above this fraction of its amplitude.
_ABOVE_NOISE, _STRONG = 10.0, 0.5
# A pulse has passed when all but this fraction of its energy has.
_PASSED = 1e-3
# Cells for each function of the series, and a change of the impedance that is small enough for a difference quotient.
_CELLS, _SLIGHT = 16, 1e-6
# The far wall hides the last rise time before it. A result that ends so many of them short is incomplete.
_HIDDEN = 2.5
# The centred difference of eighth order.
_SLOPE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840


def driven_end(records: Records) -> int | None:
    """The sensor that fires, if only one does."""
    firing = np.flatnonzero(np.asarray(records.sources).any((0, 1)))
    return int(firing[0]) if len(firing) == 1 else None


def _edge(band: float) -> float:
    """The width of the smoothing filter's edge, which sets its delay."""
    return (1 - _FLAT) * band / 2


class _ImpulseResponse:
    """The smoothed impulse response h of one sensor, from (what goes in) ∗ h = (what comes out)."""

    def __init__(self, records: Records, sensor: int, band: float) -> None:
        layout, background = records.layout, records.background
        sources, nt, dt = np.asarray(records.sources, dtype=float), layout.nt, layout.dt
        self.side = int(layout.sensors.offsets[sensor, 0] > 0)
        self.root, self._leaks = math.sqrt(background.rho.values[-self.side]), background.walls.open[self.side :][:1]
        self._flux = sources[:, :, sensor] * layout.sensors.weights[sensor] / self.root
        own = on_line(background, records.plan, sources)(sources)[:, None, :, sensor]
        self._responses, self._dt = np.hstack([own + np.asarray(records.differences[..., sensor]), own]), dt
        stride = max(math.floor(math.pi / (_OVERSAMPLED * band * dt)), 1)
        self.step, width = stride * dt, _edge(band)
        self._thin = filters.low_pass(nt, dt, stride, _OVERSAMPLED * band / 2, _OVERSAMPLED * band / 2, _TAILS)
        self._smooth = filters.low_pass(self._thin.shape[0], self.step, 1, band - width, width, _TAILS).toarray()
        self.lead = math.ceil(filters.delay(width, _TAILS) / self.step - 1e-6)
        energy = np.cumsum(((self._thin @ self._flux.T) ** 2).sum(1))
        self.count = len(energy) - int(np.searchsorted(energy, (1 - _PASSED) * energy[-1])) - len(_SLOPE) // stride

    def _slopes(self, traces: Array) -> Array:
        return correlate1d(traces, _SLOPE / self._dt, mode="nearest")

    def __call__(self, case: int, levels: Array) -> tuple[Array, Array]:
        """h, and a factor of its covariance under white noise with a level for each shot.

        The last case is the background.
        """
        slopes, size = self._slopes(self._responses[:, case]), len(self._smooth)
        flux = self._flux - slopes * any(self._leaks)
        going, coming = ((self._thin @ (slopes + sign * flux).T).T for sign in (1, -1))
        copies = np.vstack([scipy.linalg.toeplitz(line, np.zeros(size)) for line in going])
        thinned = self._slopes(self._thin.toarray())
        damping = max(_DAMPING * np.linalg.norm(going), _WIENER * levels.max() * np.linalg.norm(thinned))
        # Normal equations would lose the digits in which a faint perturbation lies.
        q, r = np.linalg.qr(np.vstack([copies, damping * np.eye(size)]))
        inverse = scipy.linalg.solve_triangular(r, q[: len(copies)].T)
        h, smooth = inverse @ coming.ravel(), self._smooth[: self.count]
        # Noise is in both waves between rigid walls, and twice in the one that comes out of an open end.
        mixing = np.eye(size) + (np.eye(size) if any(self._leaks) else -scipy.linalg.toeplitz(h, np.zeros(size)))
        white, parts = mixing @ noise_factor(thinned @ thinned.T), np.split(smooth @ inverse, len(levels), 1)
        return smooth @ h, np.hstack([level * part @ white for level, part in zip(levels, parts, strict=True)])


class _Cells:
    """Even cells from the driven end, and the map to them from layers of equal delay."""

    def __init__(self, records: Records, series: Series, response: _ImpulseResponse) -> None:
        self._response, self.edges = response, np.linspace(0, records.box.diameter, _CELLS * series.size + 1)
        places = (self.edges[1:] + self.edges[:-1]) / self.edges[-1] - 1
        places = -places if response.side else places
        self.background, self.to_series = (
            records.background.rho.on([places]),
            series.values(places).T * 2 / len(places),
        )

    def depths(self, logarithm: Array) -> Array:
        """dx = dτ Z, where the smoothing has delayed all echoes."""
        depths = np.append(0, np.cumsum(np.exp(logarithm))) * self._response.step / 2 / self._response.root
        return depths - depths[self._response.lead]

    def calibrate(self, logarithm: Array) -> None:
        """From the background's own layers."""
        self._known = self._whole(logarithm)
        self.background[: self._known] = self.rho(logarithm)[: self._known]

    def _whole(self, logarithm: Array) -> int:
        """The cells that the layers fill."""
        return max(int(np.searchsorted(self.edges, self.depths(logarithm)[-1], "right")) - 1, 1)

    def change(self, logarithm: Array) -> Array:
        """ρ − ρ₀, which keeps its last value: from where the background's layers end, if that is about there too."""
        count, short = self._whole(logarithm), self._whole(logarithm[: -self._response.lead])
        count = min(count, self._known) if self._known > short else count
        return np.pad((self.rho(logarithm) - self.background)[:count], (0, len(self.background) - count), "edge")

    def reach(self, logarithm: Array) -> float:
        depths = self.depths(logarithm)
        return float(depths[-1] + _HIDDEN * (depths[-1] - depths[-1 - self._response.lead]))

    def rho(self, logarithm: Array) -> Array:
        """ρ dx = dτ/Z. Beyond the last layer it keeps its value."""
        depths, roots = self.depths(logarithm), self._response.root * np.exp(-logarithm)
        mass = np.interp(self.edges, depths, np.append(0, np.cumsum(roots)) * self._response.step / 2)
        return np.diff(mass + roots[-1] ** 2 * np.maximum(self.edges - depths[-1], 0)) / self.edges[1]


def _peeled(response: _ImpulseResponse, cells: _Cells, values: Array) -> tuple[Peeling, Array]:
    """With the logarithm down to the far end, or as far as the echoes go."""
    peeling = Peeling(values, response.lead)
    if (count := peeling.end.samples) > response.lead:
        count = min(count, int(np.searchsorted(cells.depths(peeling.logarithm), cells.edges[-1])) + 1)
    if count <= 2 * response.lead:
        raise InputError(
            f"the echoes show no medium: {peeling.end.reason or 'the record ends'} at once; check the gain, the "
            f"polarity and the units, or {INSTEAD}"
        )
    return peeling, peeling.logarithm[:count]


def _estimate(series: Series, response: _ImpulseResponse, cells: _Cells, values: Array, noise: Array) -> Estimate:
    peeling, logarithm = _peeled(response, cells, values)
    rho, depths, count = cells.rho(logarithm), cells.depths(logarithm), len(logarithm)
    layers = [cells.rho(logarithm + _SLIGHT * unit) - rho for unit in np.eye(count)]
    changes = np.transpose(layers) / _SLIGHT @ peeling.sensitivity(count) @ noise[:count]
    seen = cells.edges[:-1] < cells.reach(logarithm)
    change = cells.change(logarithm) * seen
    covariance = (factor := cells.to_series @ (changes * seen[:, None])) @ factor.T
    # The stretch that the wall hides may go on changing as the last one did.
    beyond = np.maximum(cells.edges[1:] - depths[-1], 0) * seen
    slope = np.diff(np.interp(depths[[-1 - response.lead, -1]], cells.edges[1:], change)) / np.diff(
        depths[[-1 - response.lead, -1]]
    )
    covariance += np.outer(ramp := cells.to_series @ (beyond * slope), ramp)
    text = None
    if not seen.all():
        # What is not seen may differ from the background as much as the rest does, at any scale.
        hidden = cells.to_series[:, ~seen]
        covariance += (hidden @ hidden.T * _CELLS + np.outer(hidden.sum(1), hidden.sum(1))) * np.mean(change[seen] ** 2)
        why = {None: "the record ends", ACTIVE: ACTIVE}.get(peeling.end.reason, "all is reflected there")
        text = (
            f"the result reaches only {depths[-1] / cells.edges[-1]:.0%} of the way to the far end, since {why}; "
            "the rest is the background, and rho_dot_std shows a guess: record for longer, or check gain and domain"
        )
    estimate = Estimate(series, cells.to_series @ change, noise_factor(covariance), 0.0, is_linear=False, cause=text)
    return estimate.found(Finding(text)) if text else estimate


def from_one_end(records: Records, options: Options, sensor: int) -> list[Estimate]:
    if records.background.q.bounds != (0, 0) or not records.is_full:
        raise InputError(
            "from one end the direct method needs the full response and q = 0: add a sensor and a shot at the other "
            f"end, or {INSTEAD}"
        )
    crossing, band = longest_travel_time(records.background), records.plan.spectrum.band(_IN_BAND)
    most, modes = math.floor(_USED * band * crossing / math.pi), options.modes
    if modes is None or whole(modes, "modes", 1) > most:
        raise InputError(f"from one end these pulses allow up to {most} modes: ask for so many, or use a shorter pulse")
    series, records = options.series_on(records.body), without_loss(records)
    summary, last = scan(records)[0], math.pi * series.modes / crossing
    noise = float(summary.levels.max() / (np.abs(records.responses[..., sensor]).max() or 1))
    clear = records.plan.spectrum.band(min(_IN_BAND + _ABOVE_NOISE * noise, _STRONG))
    band = min(band, _ENOUGH * last, max(clear, last / _USED))
    if records.layout.duration <= 2 * filters.delay(_edge(band), _TAILS):
        raise InputError(
            f"the record lasts {records.layout.duration:.3g}, where a wave takes {crossing:.3g} to cross, and ends "
            "before any echo that these modes see: check the unit of time, or record for longer"
        )
    longest = math.floor(MOST_SAMPLES * max(math.pi / (_OVERSAMPLED * band * records.layout.dt), 1) / 2)
    response = _ImpulseResponse(records.select(samples=min(records.layout.nt, longest)), sensor, band)
    cells = _Cells(records, series, response)
    # What the method gets wrong of the background is taken off, since it would swamp a faint perturbation.
    cells.calibrate(_peeled(response, cells, response(-1, summary.levels[:, 0])[0])[1])
    estimates = (_estimate(series, response, cells, *response(*each)) for each in enumerate(summary.levels.T))
    return [estimate.found(*summary.findings) for estimate in estimates]
