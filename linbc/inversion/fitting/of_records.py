"""What the fits to records on the boundary share: their noise, their reference, and the nuisance parameters."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from ...media.field import Field
from ...media.medium import Medium
from ...numerics.tensor import Array
from ..data import corrections
from ..data.records import Records
from ..data.summary import FEW_RECORDS, Summary, scan
from ..estimate import Extras, noise_factor
from .inversion import Inversion
from .model import Model
from .nuisance import UNKNOWNS, Nuisance

# The background's responses are needed only for their size where the data are differences already.
_ROUGH = 1e-3
# Where errors of the model look like waves, about this fraction of what they leave has passed for a change of ρ too.
_MIMICKED = 0.5
# An analyser's errors lie mostly in the reflections, which a profile mimics more than it leaves: by about this factor.
_MIMICKED_IN_SWEEPS = 2.0


class OfRecords(Inversion):
    """The parameters θ of the nuisances that it `names` are its last unknowns."""

    def __init__(
        self,
        records: Records,
        summary: Summary,
        case: int,
        model: Model,
        is_linear: bool,
        keeps_edges: bool = False,
        names: tuple[str, ...] = (),
    ) -> None:
        super().__init__(model, is_linear, keeps_edges)
        self.records, self.summary, self.case, self.noise = records, summary, case, summary.noise[case]
        self.nuisance, self.findings = Nuisance.none(), list(summary.findings)
        if names:
            recorded = np.asarray(records.responses[:FEW_RECORDS, case], dtype=float)
            self.nuisance = Nuisance.of(names, records, recorded, self.reference[:FEW_RECORDS])
        if "offset" in names:  # It starts the records with a jump, which would pass for noise at all frequencies.
            resting = self.reference + self.nuisance.instrument(self.nuisance.guess).offset
            self.noise = scan(replace(records.select(case=case), baseline=resting[:, None]))[0].noise[0]
        self.fit.x = np.append(self.fit.x, self.nuisance.guess)
        self.unweighted_misfit: float | None = None
        """From before what the fit leaves was taken for noise."""

    @cached_property
    def reference(self) -> Array:
        """The background's responses: those that the differences were taken from, if any."""
        records = self.records
        if not records.is_full:
            return replace(records, tolerance=max(records.tolerance, _ROUGH)).responses_of(records.background)
        return np.asarray(records.responses[:, self.case] - records.differences[:, self.case], dtype=float)

    @property
    def theta(self) -> Array:
        return self.nuisance.split(self.fit.x)[1]

    @property
    def medium(self) -> Medium:
        return self.nuisance.medium(self.model.medium(self.profile), self.theta)

    @property
    def misfit(self) -> float:
        if self.unweighted_misfit is not None:
            return self.unweighted_misfit
        last = self.fit.last
        return 0.0 if last and last.squares < self.noise.underrated * last.problem.noise else super().misfit

    def resume(self, rho: Field, earlier: xr.Dataset) -> None:
        super().resume(rho, earlier)
        for index, (name, unit) in enumerate(zip(self.nuisance.names, self.nuisance.units, strict=True)):
            if name in earlier.variables and not earlier[name].ndim:
                change = float(earlier[name]) - self.nuisance.value(name, self.records.background, self.theta)
                self.fit.x[self.basis.size + index] += change / unit

    def predicted(self) -> Array:
        """The responses that the fit expects, in all of their band."""
        records, instrument = self.records, self.nuisance.instrument(self.theta)
        missed = self.reference - records.responses_of(records.background) if records.is_full else 0 * self.reference
        return records.responses_of(self.medium, instrument) + instrument.passed(missed, records.layout.dt)

    def calibrated(self, shift: Array | float = 0.0) -> Records:
        """This case's records without the effects of clipping, and of the nuisance parameters moved by a shift."""
        records, theta = self.records.select(case=self.case), self.theta + shift
        predicted = None if records.clipped is None else self.predicted()
        background = self.nuisance.medium(records.background, theta)
        return corrections.calibrated(records, self.nuisance.instrument(theta), background, predicted)

    def skipping(self) -> str:
        return (
            "unreliable: the pulses lack the low frequencies that fix the overall speed, so it may have skipped a "
            "cycle; use a broader pulse or a closer background"
        )

    def remedy(self) -> str:
        return (
            "check the domain, the units and the signs, try another background or more modes, or fit a gain, a delay "
            "or a loss with unknown="
        )

    def variance(self) -> float:
        """Of one datum: its noise, and the error of the model that has passed for a change of ρ.

        On a line the latter is left to the test against a richer model.
        """
        iterate, sweep_noise = self.fit.iterate, self.records.observed.attrs.get("sweep_noise")
        count = iterate.problem.count
        mimicked = _MIMICKED * iterate.excess / self.basis.size if self.series.box.ndim > 1 else 0.0
        if sweep_noise is not None and not self.is_linear:
            beyond = iterate.squares - sweep_noise**2 * iterate.problem.traces.power  # type: ignore[attr-defined]
            mimicked = _MIMICKED_IN_SWEEPS * max(beyond, 0) / self.series.size
        if self.noise.is_given and not iterate.excess:
            return mimicked + 1.0
        return mimicked + iterate.squares / max(count - self.series.size, count / 2)

    def nuisance_errors(self) -> Array:
        """A square factor of the covariance of θ."""
        root = self.posterior().root[self.basis.size :]
        return noise_factor(root @ root.T) if len(root) else np.zeros((0, 0))

    def extras(self) -> Extras:
        result: Extras = {}
        deviations = np.linalg.norm(self.nuisance_errors(), axis=1) if self.fit.last else np.ones(len(self.theta))
        for name, deviation in zip(self.nuisance.names, deviations * self.nuisance.units, strict=True):
            if name in UNKNOWNS:
                result[name] = (), self.nuisance.value(name, self.records.background, self.theta)
                result[f"{name}_std"] = (), float(deviation)
        return result
