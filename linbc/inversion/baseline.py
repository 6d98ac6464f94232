"""What a baseline shows of the instrument: it records a body that is known."""

import math
from dataclasses import dataclass

import numpy as np

from ..controls.rays import longest_travel_time
from ..forward.maps import TraceMap
from ..forward.planning import Plan
from ..forward.propagator import Propagator
from ..forward.records import rms
from ..media.loss import Loss
from .background import on_line
from .fitting.nuisance import Nuisance, Traces
from .instrument import Calibration, matched
from .observations import Observations, masked

# So many records, evenly chosen, stand for all, under a solver with this tolerance.
_RECORDS, _TOLERANCE = 4, 1e-4
# Faults are there if they explain this share of the baseline's misfit, or if they lie so many deviations from zero.
_EXPLAINED, _DEVIATIONS = 0.5, 30.0


@dataclass(frozen=True)
class BaselineFit:
    calibration: Calibration
    loss: Loss
    effects: dict[str, float]
    """For each fault that is there, the share by which it changes a wave."""
    left: float
    """The share of the baseline that they do not explain."""


def fit_baseline(observed: Observations, case: int, unknown: tuple[str, ...], suspected: bool = False) -> BaselineFit:
    """The faults that take the background's responses to the baseline: all if `suspected`, or else the plain ones."""
    assert observed.baseline is not None
    chosen = np.unique(np.linspace(0, len(observed.sources) - 1, _RECORDS).round().astype(int))
    sources = np.asarray(observed.sources[chosen], dtype=float)
    recorded = np.asarray(observed.baseline[chosen, min(case, observed.baseline.shape[1] - 1)], dtype=float)
    layout, background = observed.layout, observed.background
    used = (observed.listening & observed.used)[chosen]
    plan = Plan(sources, layout, max(observed.tolerance, _TOLERANCE))
    propagator = plan.on(background, plan.resolve(background, observed.scheme, "trace").space)

    def respond(solver: Propagator) -> TraceMap:
        return on_line(solver.medium, plan, sources) if observed.box.ndim == 1 else solver.nd_map(beyond=True)

    ours = respond(propagator)(sources)
    scale = 1 / np.where(rms(ours) > 0, rms(ours), np.inf)[:, None, None]
    ours, traces = (
        masked(ours * scale, used),
        Traces(sources * scale, np.ones_like(sources[..., :1]) * scale, used, respond),
    )
    gross = matched(masked(recorded * scale, used), ours, layout.dt, unknown, longest_travel_time(background) / 2)
    residuals = masked(gross.undone(recorded, layout.dt) * scale, used) - ours
    nuisance = Nuisance.fitted(unknown, propagator, traces, ours, residuals)
    left = float(np.sum(nuisance.removed(residuals) ** 2))
    deviations = np.linalg.norm(nuisance.to_values, axis=1) * math.sqrt(left / residuals.size)
    plain = suspected or left < _EXPLAINED * np.sum(residuals**2)
    there = (np.abs(nuisance.values) > _DEVIATIONS * deviations) | plain
    changes = {name: value * kept for (name, value), kept in zip(nuisance.changes().items(), there, strict=True)}
    calibration = gross.then(**changes)
    rate = float(np.linalg.norm(np.diff(ours, 2, 1)) / np.linalg.norm(np.diff(ours, 1, 1))) / layout.dt
    effects = {
        "gain": abs(1 - 1 / calibration.gain),
        "delay": min(abs(calibration.delay) * rate, 1.0),
        "damping": abs(changes.get("damping", 0)) * layout.duration / 4,
    }
    whole = float(np.sum((residuals + ours) ** 2)) or 1.0
    return BaselineFit(calibration, background.loss.plus(**changes), effects, math.sqrt(left / whole))
