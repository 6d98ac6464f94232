"""The moments ∫ ρ̇ φ ψ of a survey's probes, from its boundary data."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...errors import InputError
from ...media.medium import slowness
from ...numerics import fft
from ...numerics.chunks import listed, over_chunks
from ...numerics.tensor import Array
from ...surveys.coverage import Coverage, is_ample, ramp_spread
from ...surveys.probes import PROBE_DIMS, checked_form, target_dims
from ..data.records import Records
from ..data.summary import Summary, scan
from ..findings import Finding
from .identity import Halves, Span, by_samples, identity_weights

Estimator = Callable[[Array], Array]
"""A linear map from X (group, a, b, ...) to a series' coefficients (function, ...)."""


def _on_groups(task: Callable[..., Halves], lam: Array, count: int, part: slice, sources: Array, data: Array) -> Halves:
    return task(lam[part.start // count : part.stop // count], sources, data)


def _in_span(span: Span, lam: Array, sources: Array, data: Array) -> Halves:
    return span.halves(lam, *span.reduced(lam, sources, data))


def _reduced(span: Span, lam: Array, _: slice, sources: Array, data: Array) -> tuple[Array, Array]:
    return span.reduced(lam, sources, data)


def _scan(records: Records, lam: Array, members: int, plays: int, paper: bool) -> tuple[Summary, list[Halves]]:
    """One pass over the data. A lone group, such as a fan, is too large for a chunk, and is finished afterwards."""
    layout, codes = records.layout, records.plan.spectrum.encoded
    task: Callable[..., Halves] = partial(by_samples, layout, members, paper)
    # Steered probes may grow across the body, as CGO solutions do. Their moment is then far smaller than its terms, and
    # what is negligible in a control is not so in the moment.
    is_steered = records.designed is not None and "control_residual" in records.designed.coords
    tolerance = 0.0 if is_steered else records.tolerance
    if records.box.ndim > 1 and plays == 1 and codes is not None and (span := Span(codes, layout, tolerance)).is_whole:
        if len(lam) == 1:
            summary, pieces = scan(records, listed(partial(_reduced, span, lam)))
            return summary, [span.halves(lam, *map(np.concatenate, zip(*pieces, strict=True)))]
        task = partial(_in_span, span)
    return scan(records, listed(partial(_on_groups, task, lam, members * plays)), members * plays)


class Moments:
    """X (case, group, a, b), with ∫ ρ̇ φ_a φ_b = X_ab + X_ba for the real probes of each group."""

    def __init__(self, records: Records, form: str | None) -> None:
        if records.designed is None:
            raise InputError("these data are not a survey's: add the responses to what linbc.design gives")
        self.designed, self.kind, self.group = records.designed, records.designed.kind, records.designed.group
        sizes, self.members = records.observed.sizes, 2 * self.group
        plays = sizes.get("play", 1)
        lam = self.designed.per_probe("lam")
        whole_groups = len(lam) % self.group == 0 and not np.ptp(lam.reshape(-1, self.group), axis=1).any()
        if tuple(sizes) != PROBE_DIMS[: 2 + ("play" in sizes)] or sizes["part"] != 2 or not whole_groups:
            raise InputError(
                "the survey's source needs its dimensions probe and part, no others, and all probes of each lam: "
                "select with a list or a slice, such as .sel(lam=slice(0, 100))"
            )
        paper = plays == 2 if form is None else checked_form(form) == "paper"
        if paper and plays != 2:
            raise InputError('the paper\'s form needs a second measurement for each probe: design with form="paper"')
        self.lam = lam[:: self.group]
        self.wavenumber = math.sqrt(lam.max()) * slowness(records.background)
        sensors = records.layout.sensors
        spread = ramp_spread(records.background, self.designed.T, records.tolerance)
        coverage = Coverage(records.body, sensors.offsets, self.wavenumber, spread, records.observed.attrs.get("modes"))
        complaint = None if is_ample(sensors, self.wavenumber) else coverage.complaint(refuse=True)
        self._records = records
        self.summary, results = _scan(records, self.lam, self.members, plays, paper)
        self.findings = self.summary.findings + ((Finding(complaint),) if complaint else ())
        self.control_rms = self.designed.per_probe("control_rms", "part").reshape(-1, self.members)
        # Sources may have been played louder or softer than designed, but not in another shape.
        played = np.concatenate([result.control_rms for result in results])
        gain = np.linalg.norm(played, axis=1, keepdims=True) / np.linalg.norm(self.control_rms, axis=1, keepdims=True)
        if not (np.abs(played - gain * self.control_rms) < 1e-4 * played.max(1, keepdims=True)).all():
            raise InputError(
                'the sources are not those that were designed: restore them, or use method="least-squares"'
            )
        self.halves = np.concatenate([result.values for result in results], 1) / gain[..., None] ** 2
        self.gram = np.concatenate([result.gram for result in results]) / gain[..., None, None] ** 4
        self.gain = gain
        noise = self.summary.levels.reshape(len(self.lam), self.members, plays, -1)
        self.variance = noise[:, :, : self.gram.shape[1]].transpose(3, 0, 2, 1) ** 2
        """Of each record's noise, as (case, group, play, b): of the white noise that would do the same to X."""
        if any(each.spectrum for each in self.summary.noise):
            self.variance = self.variance * self._noise_power(plays, paper)[..., None]

    def _noise_power(self, plays: int, paper: bool) -> Array:
        """The noise's power (case, group, play), averaged over the spectrum of each first probe's weights."""
        layout, sources = self._records.layout, self._records.sources
        length = fft.fast_length(2 * layout.nt)
        spectra = np.array([each.power(fft.frequencies(length, layout.dt)) for each in self.summary.noise])
        # White noise goes last, as the measure of the others.
        spectra, lam = np.vstack([spectra, np.ones(spectra.shape[1])]), self.lam
        spectra[:, [0, -1]] /= 2

        def passed(part: slice, controls: Array) -> Array:
            weights = identity_weights(controls, lam[part], layout.dt, paper) * layout.sensors.weights
            return (np.abs(fft.rfft(weights.swapaxes(-1, -2), length)) ** 2).sum(-2) @ spectra.T

        parts = (sources[part * plays :: self.members * plays] for part in range(2))
        power = np.sum([np.concatenate(over_chunks(passed, [part], "noise")) for part in parts], 0)
        return np.moveaxis(power[..., :-1] / power[..., -1:], -1, 0)

    def means(self, case: int) -> tuple[Array, Array]:
        """∫ ρ̇ |φ|² for each complex probe, and its variance. For a plane wave that is ∫ ρ̇."""
        squares = 2 * np.einsum("gaa->ga", self.halves[case])
        variances = 4 * np.einsum("gpaa,gpa->ga", self.gram, self.variance[case])
        return squares.reshape(-1, 2).sum(1), variances.reshape(-1, 2).sum(1)

    def targets(self) -> Array:
        """The real probes at Gauss nodes, as (group, a, node_x, ...)."""
        values = self.designed.per_probe("target", "part", *target_dims(self._records.box))
        return values.reshape(len(self.lam), self.members, *values.shape[2:])

    def variances(self, case: int | None) -> Array:
        """Of the moments (group, a, b): in one case, or if the noise were in proportion to each source."""
        noise = (self.gain * self.control_rms)[:, None] ** 2 if case is None else self.variance[case]
        halves = np.einsum("gpaa,gpb->gab", self.gram, noise)
        return (halves + halves.swapaxes(1, 2)) * (1 + np.eye(self.members))

    def weights(self) -> Array:
        """The integrated identity's weights (group, a, t, boundary), all at once."""
        layout, sources = self._records.layout, np.asarray(self._records.sources)
        values = identity_weights(sources, self.lam.repeat(self.members), layout.dt, False) * layout.sensors.weights
        return values.reshape(len(self.lam), self.members, *sources.shape[1:])

    def coefficients(self, estimators: list[Array]) -> list[Array]:
        return [w.reshape(len(w), -1) @ x.ravel() for w, x in zip(estimators, self.halves, strict=True)]

    def noise_roots(self, case: int) -> tuple[Array, Array]:
        """L (group, play, a, c) and σ (group, play, b): the noise of X_ab is Σ L_ac σ_b Z_cb over c and the plays.

        The Z are independent with unit variance, since the X_ab of different b draw on different records.
        """
        return self._gram_root, np.sqrt(self.variance[case])

    @cached_property
    def _gram_root(self) -> Array:
        values, vectors = np.linalg.eigh(self.gram)
        return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
