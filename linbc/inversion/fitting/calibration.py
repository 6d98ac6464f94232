"""The nonlinear fit with faults as unknowns. They enter a run linearly, so it starts anew when they move."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...media.series import Series
from ...numerics.tensor import Array
from ..corrections import UNKNOWNS, Corrections, Faults, clipped_samples
from ..estimate import Estimate, noise_factor
from ..method import Options
from ..observations import Observations
from .audit import Joint
from .run import Run
from .runs import runs_for

# A stage is repeated if the faults that it finds change a wave by this share, and a whole run if by this one
# and by this many deviations.
_FAR, _NEAR, _DEVIATIONS = 3e-2, 1e-6, 0.5
# Clipped samples have settled when they move by less than this share of the misfit.
_SETTLED = 0.05
# The most times that one early stage, and that the whole run, is repeated.
_REPEATS, _PASSES = 4, 12


def needs_calibration(observed: Observations, options: Options) -> bool:
    cases = range(observed.measured.shape[1])
    return bool(options.unknown) or any(clipped_samples(observed, case) is not None for case in cases)


class Calibrating:
    """The fit of one case, for `unknown`s and for samples that are clipped."""

    def __init__(self, observed: Observations, series: Series, case: int, unknown: tuple[str, ...]) -> None:
        self.corrections, self.unknown, self._series = Corrections(observed, case, unknown), unknown, series
        self.faults, self.covariance = self.corrections.first, np.zeros((len(unknown),) * 2)
        self.run = self._new_run()

    def _new_run(self) -> Run:
        return runs_for(self.corrections.without(self.faults), self._series, [0], self.unknown)[0]

    def _changes(self) -> tuple[dict[str, float], float]:
        """What the last fit adds to the faults, and the largest share by which one of those changes a wave."""
        run = self.run
        assert run.fit is not None
        changes, layout = run.fit.current.nuisance.changes(), run.observed.layout
        band, peak = min(run.band, math.pi / layout.dt), float(np.abs(run.responses).max()) or 1
        rates = {"delay": band, "offset": 1 / peak, "damping": layout.duration, "loss_tangent": band * layout.duration}
        # A step of the gain may not take it through zero.
        if "gain" in changes:
            changes["gain"] = max(changes["gain"], -0.5)
        return changes, max((abs(value) * rates.get(name, 1) for name, value in changes.items()), default=0)

    def _refill(self) -> float:
        """How far the clipped samples move, over the size of what the fit leaves of the others."""
        run, corrections = self.run, self.corrections
        if corrections.clipped is None or run.fit is None:
            return 0.0
        observed, medium = run.observed, run.model.medium(run.x)
        sources, space = (
            np.asarray(observed.sources, dtype=float),
            observed.plan.resolve(medium, observed.scheme, "trace").space,
        )
        ours, background = (observed.plan.on(each, space).nd_map()(sources) for each in (medium, observed.background))
        left = observed.differences[:, 0] - (ours - background)
        moved = corrections.fill(self.faults, observed.measured[:, 0] - left)
        return moved / (float(np.linalg.norm(left[~corrections.clipped[:, : left.shape[1]]])) or 1)

    def steps(self, near: float = _NEAR) -> Iterator[bool]:
        """Until the faults that are still to be found change a wave by less than the share `near`."""
        repeats = passes = 0
        while True:
            for stage_ended in self.run.steps():
                yield stage_ended
                if stage_ended:
                    changes, share = self._changes()
                    repeats = (repeats + 1) * (share > _FAR and repeats < _REPEATS and passes < _PASSES)
                    if repeats:
                        break
            else:
                if self.run.fit is None or self.run.fit.linearized is None:
                    return
                (changes, share), passes = self._changes(), passes + 1
                joint = Joint.of(self.run.fit, self.run.variance)
                self.covariance = joint.covariance[joint.size :, joint.size :]
                moving = share > near and (joint.deviations() > _DEVIATIONS).any()
                if passes >= _PASSES or not (self._refill() > _SETTLED or moving):
                    self.faults = self.faults.then(changes)
                    return
            last, self.faults = self.run, self.faults.then(changes)
            self.run = self._new_run()
            self.run.go_on_from(last)

    def shifted(self) -> list[Faults]:
        """The faults, each time moved by one deviation in one of their independent directions."""
        scale = np.sqrt(self.covariance.diagonal()) + np.finfo(float).tiny
        steps = noise_factor(self.covariance / scale / scale[:, None]).T * scale if self.unknown else self.covariance
        return [self.faults.then(dict(zip(self.unknown, step, strict=True))) for step in steps]

    def with_faults(self, estimate: Estimate) -> Estimate:
        extras: dict[str, tuple[tuple[str, ...], Array | float]] = {}
        for name, variance in zip(self.unknown, self.covariance.diagonal(), strict=True):
            if name not in UNKNOWNS:
                continue
            unit = abs(self.faults["gain"]) if name in ("gain", "offset") else 1
            extras |= {name: ((), self.faults[name]), f"{name}_std": ((), unit * math.sqrt(variance))}
        return replace(estimate, extras=estimate.extras | extras)
