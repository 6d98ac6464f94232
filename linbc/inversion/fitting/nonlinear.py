"""Recovering ρ itself: Gauss–Newton on a band that opens from low frequencies up, with a verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...errors import InputError, warn
from ...forward.records import rms
from ...media.coefficients import as_field
from ...media.field import Field
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters, legendre
from ...numerics.tensor import Array, apply, weighted_gram
from ...numerics.work import progress, require_memory
from ..basis import Basis
from ..direct.method import direct
from ..estimate import Estimate, noise_factor
from ..method import Options
from ..misfit import series_band
from ..observations import Observations
from .gauss_newton import Fit, Model
from .least_squares import whitening
from .limits import series_to_fit
from .stages import Recording, Stage, onset_of

_WIDENING = 1.6
_ECHOES = 3.0
_ALARM = 0.05
_EDGE = 0.35
_ROUGH_ENOUGH = 5e-4


def _least_width(observed: Observations, onset: float) -> float:
    """A filter with a sharper edge would delay more than a third of the record out of it."""
    return 3 * filters.delay(observed.layout.duration - onset, max(observed.tolerance, 1e-10))


def _top(observed: Observations, series: Series, onset: float, speedup: float) -> float:
    """The frequency up to which the data are fitted, where waves are so much faster than in the background."""
    return max(
        series_band(series, observed) * speedup * math.sqrt(observed.box.ndim), _least_width(observed, onset) / _EDGE
    )


@dataclass(frozen=True)
class _Effort:
    """When to stop stepping on a stage."""

    steps: int
    gain: float
    """The least share of the misfit that a step must promise."""
    enough: float
    """A misfit, relative to the contrast, that needs no further step."""


# An early band only has to bring the next one within reach.
_EARLY = _Effort(steps=12, gain=0.2, enough=5e-3)
# The whole record is fitted to ten or a hundred times the error of the solver that each pass uses.
_LOOSE = _Effort(steps=30, gain=0.05, enough=1e-3)
_TIGHT = _Effort(steps=30, gain=0.05, enough=1e-5)


class _Run:
    """The inversion of one case. It can be read as an estimate at any moment."""

    def __init__(
        self, observed: Observations, series: Series, model: Model, responses: Array, differences: Array, noise: Array
    ) -> None:
        self.observed, self.series, self.model = observed, series, model
        weights = whitening(noise, rms(differences))
        sources = np.asarray(observed.sources, dtype=float) * weights[:, None, None]
        onset = onset_of(sources, observed.layout)
        self.recording = Recording(observed.layout, sources, responses * weights[:, None, None], noise * weights, onset)
        self.contrast = min(
            1.0, float(np.linalg.norm(weights * rms(differences)) / (np.linalg.norm(weights * rms(responses)) or 1))
        )
        self.x, self.band = np.zeros(model.basis.size), 0.0
        self.history: list[tuple[float, float]] = []
        self.fit: Fit | None = None
        self.lacks_low, self.verdict = False, "interrupted: pass this result as start to go on"

    def _fit(self, stage: Stage, x: Array) -> Fit:
        space = stage.plan.resolve(self.model.medium(x), self.observed.scheme, "trace").space
        return Fit(self.model, stage, space, x)

    def _misfit(self, fit: Fit, squares: float) -> float:
        """Relative to the part of the data that the background does not explain."""
        return math.sqrt(squares / (float(np.sum(fit.stage.responses**2)) * self.contrast**2 or 1))

    def _top(self) -> float:
        """The frequency that resolves the modes in the faster parts of the current medium."""
        fast = math.sqrt(np.quantile(self.model.rho(self.x).values, 0.1))
        return _top(self.observed, self.series, self.recording.onset, slowness(self.observed.background) / fast)

    def _tolerances(self) -> list[float]:
        """The solver's, for a first pass over the whole record and for any second."""
        return list(dict.fromkeys(max(self.observed.tolerance, share * self.contrast, 1e-10) for share in (1e-4, 1e-7)))

    def _last_stage(self, tolerance: float) -> Stage:
        band, top, onset = self.observed.plan.spectrum.band(1e-4), self._top(), self.recording.onset
        cutoff, width = (1.3 * top, _EDGE * top) if 2 * top < band else (1.25 * band, 0.5 * band)
        # A filter would cost a survey the end of its record, and saves it nothing.
        if 2 * top >= band and (
            band * self.observed.layout.dt > math.pi / 4 or width < _least_width(self.observed, onset)
        ):
            cutoff = math.inf
        return Stage(self.recording, cutoff, width, self.observed.layout.duration, tolerance)

    def _descend(self, fit: Fit, effort: _Effort) -> Iterator[None]:
        self.fit, enough = fit, max(effort.enough, self.observed.tolerance, _ROUGH_ENOUGH * fit.is_rough)
        self.history.append((self.band, self._misfit(fit, fit.current.squares)))
        for iterate in fit.steps(effort.steps, effort.gain, enough * self.contrast):
            self.x = iterate.x
            self.history.append((self.band, self._misfit(fit, iterate.squares)))
            yield

    def choose_start(self, candidates: list[Array]) -> None:
        """Start from whichever medium fits best, and skip the low bands if it leaves no doubt about the phase."""
        stage = self._last_stage(self._tolerances()[0])
        fits = [self._fit(stage, x) for x in (self.x, *candidates)]
        best = min(fits, key=lambda fit: fit.current.squares)
        self.x = best.current.x
        if stage.beyond_noise(best.current.squares) < min(0.1, 0.3 * self.contrast) ** 2 * np.sum(stage.responses**2):
            self.band = math.inf

    def steps(self) -> Iterator[None]:
        crossing = self.model.travel_time(self.x)
        frequency = max(math.pi / crossing, 6 / (self.observed.layout.duration - self.recording.onset))
        self.lacks_low = not Stage.early(self.recording, 2 * frequency, _ECHOES * crossing).is_audible
        frequency, close = max(frequency, self.band), self.band == math.inf
        while frequency < 0.6 * min(self._top(), self.observed.plan.spectrum.band(1e-2)):
            stage, self.band = (
                Stage.early(self.recording, frequency, _ECHOES * self.model.travel_time(self.x)),
                frequency,
            )
            if stage.is_audible:
                yield from self._descend(self._fit(stage, self.x), _EARLY)
            frequency *= _WIDENING
        self.band = min(self._top(), self.observed.plan.spectrum.band(1e-4))
        fine = self._tolerances()[-1]
        for tolerance in [fine] if close else self._tolerances():
            stage, effort = self._last_stage(tolerance), _TIGHT if tolerance == fine else _LOOSE
            for _ in range(3):
                # The medium may have come to need a finer grid than it had at the start.
                grid = stage.plan.resolve(self.model.medium(self.x), self.observed.scheme, "trace")
                fit = self.fit
                if fit and fit.stage is stage and (grid.space.size <= fit.space.size or not fit.settled):
                    break
                error = max(tolerance, grid.error)
                yield from self._descend(Fit(self.model, stage, grid.space, self.x), effort)
            if self.misfit() * self.contrast > 30 * error:
                break  # What is left is not the solver's error.
        stage.plan.space(self.model.medium(self.x), self.observed.scheme, "trace")
        self.verdict = self._verdict()

    def misfit(self) -> float:
        return (
            1.0 if self.fit is None else self._misfit(self.fit, self.fit.stage.beyond_noise(self.fit.current.squares))
        )

    def _verdict(self) -> str:
        if self.lacks_low:
            return (
                "unreliable: the pulses lack the low frequencies that fix the overall speed; "
                "use a broader pulse or a closer background"
            )
        if self.misfit() > _ALARM:
            return (
                f"not converged: a misfit of {self.misfit():.0%} remains beyond the noise, as in a wrong minimum; "
                "check the domain, the units and the signs, try another background, or ask for more modes"
            )
        if self.fit is None or not self.fit.settled:
            return "not converged: the misfit was still falling at the last step; pass this result as start to go on"
        return "converged"

    def _covariance(self) -> Array:
        """Of the series of ρ, from that of x by δρ = ρ δ(log ρ). Before a first step it is ρ's own size."""
        basis, rho, fit = self.model.basis, self.model.rho(self.x), self.fit
        if fit is None or fit.inverse is None:
            return np.eye(self.series.size) * rho.bounds[1] ** 2 / self.series.size
        rules = [legendre.gauss(3 * degree // 2) for degree in basis.degrees]
        nodes = [nodes for nodes, _ in rules]
        weights = apply([np.diag(weights) for _, weights in rules], rho.on(nodes))
        transfer = weighted_gram(basis.at(nodes), weights)[basis.in_series]
        scale = 1.0 if self.observed.noise_is_given else fit.current.squares / fit.stage.count
        return scale * transfer @ fit.inverse(transfer.T)

    def estimate(self) -> Estimate:
        rho = self.model.rho(self.x)
        change = self.series.project(rho) - self.series.project(self.observed.background.rho)
        bands, misfits = np.array(self.history or [(self.band, 1.0)]).T
        extras = {
            "converged": ((), np.int8(self.verdict == "converged")),
            "misfit_history": (("step",), misfits),
            "band_history": (("step",), bands),
            "iterate": (tuple(f"iterate_{axis}" for axis in self.observed.box.axes), rho.values),
        }
        return Estimate(
            self.series,
            change,
            noise_factor(self._covariance()),
            self.misfit(),
            extras,
            rho.values.min() / 10,
            self.verdict,
        )


def _resume(runs: list[_Run], start: xr.Dataset, observed: Observations) -> None:
    """Go on from an earlier result: from its exact iterate and its band if it has them, else from its rho."""
    if not isinstance(start, xr.Dataset) or "rho" not in start.variables:
        raise InputError("start must be a result of reconstruct, or a dataset with rho")
    for run, index in zip(runs, np.ndindex(*observed.cases.values()), strict=True):
        case = start.isel({dim: i for dim, i in zip(observed.cases, index, strict=True) if dim in start.dims})
        field = as_field(np.maximum(case["rho"], 1e-2 * float(case["rho"].max())), observed.box, "the start's rho")  # type: ignore[arg-type]
        if "iterate" in case.variables:
            field = Field.polynomial(case["iterate"].transpose(*(f"iterate_{a}" for a in observed.box.axes)).values)
            run.history = list(
                zip(case["band_history"].values.tolist(), case["misfit_history"].values.tolist(), strict=True)
            )
            run.band = run.history[-1][0]
        run.x = run.model.nearest(field.on(run.model.points))


def _direct_guesses(observed: Observations, options: Options) -> list[Field]:
    """The direct method's ρ̇ for each case, or nothing if these data do not allow that method."""
    try:
        estimates = direct(observed, Options(None if observed.designed else options.modes, options.series))
    except InputError:
        return []
    series = options.series_for(observed)
    return [series.field(series.project(each.series.field(each.coefficients))) for each in estimates]


def nonlinear(observed: Observations, options: Options) -> list[Estimate]:
    series, start, checkpoint = series_to_fit(observed, options), options.start, options.checkpoint
    require_memory(8 * 8 * observed.measured.size, "the nonlinear method", "use fewer modes, records or noise levels")
    summary, _ = observed.scan()
    differences, sources = np.asarray(observed.differences, dtype=float), np.asarray(observed.sources, dtype=float)
    # Adding our own background response to a measured difference leaves out the other solver's error in it.
    background = observed.plan.propagator(observed.background, observed.scheme, "trace").nd_map()(sources)
    onset = onset_of(sources, observed.layout)
    visible = min(observed.plan.spectrum.band(1e-3), _top(observed, series, onset, 1) * 2.5)
    model = Model(observed.background, Basis(series, 2 * visible * slowness(observed.background)))
    runs = [
        _Run(observed, series, model, background + differences[:, case], differences[:, case], summary.noise[:, case])
        for case in range(differences.shape[1])
    ]

    def result() -> list[Estimate]:
        return [run.estimate() for run in runs]

    if start is not None:
        _resume(runs, start, observed)
    try:
        guesses = [] if start is not None else _direct_guesses(observed, options)
        for case, run in enumerate(runs):
            if guesses:
                run.choose_start([model.nearest(model.background + guesses[case].on(model.points))])
            for _ in progress(run.steps(), "Gauss–Newton steps"):
                if checkpoint is not None:
                    checkpoint(result())
    except KeyboardInterrupt:
        pass  # The runs keep their last iterates, and their verdicts say that they were interrupted.
    final = result()
    if checkpoint is not None:
        checkpoint(final)
    for verdict in dict.fromkeys(run.verdict for run in runs if run.verdict != "converged"):
        warn(f"the nonlinear fit is {verdict}")
    return final
