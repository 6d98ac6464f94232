"""One case's data as a perfect instrument would have given them."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..controls.rays import longest_travel_time
from ..errors import InputError, one_of, warn
from ..media import loss as losses
from ..media.medium import Medium, changed, nudged
from ..numerics.chunks import is_lazy
from ..numerics.tensor import Array
from .background import less_background
from .baseline import fit_baseline
from .clipping import before_long_gap, bridged, clipped
from .fitting.stages import onset_of
from .instrument import INSTRUMENT, Calibration, rough_calibration
from .observations import Observations, masked

UNKNOWNS = (*INSTRUMENT, *losses.NAMES)
# The two losses differ only in how they grow with frequency, so the band must span this factor at this amplitude.
_BROAD, _AUDIBLE = 1.6, 0.1
# Linear steps that calibrate a baseline.
_BASELINE_STEPS = 3
# A shift by a part of a sample is inexact in so many of the last.
_AT_THE_END = 4


def gain_is_hidden(observed: Observations) -> bool:
    """To a lone sensor on a line it is the scale of the impedance, which only the length or a known outside fixes."""
    layout, walls = observed.layout, observed.background.walls
    if layout.sensors.size > 1 or observed.box.ndim > 1:
        return False
    is_open = walls and walls.open[int(layout.sensors.offsets[0, 0] > 0)]
    listened = layout.duration - onset_of(np.asarray(observed.sources, dtype=float), layout)
    return not is_open and listened < 2 * longest_travel_time(observed.background)


def checked_unknown(unknown: object, observed: Observations) -> tuple[str, ...]:
    """The names, if the data can tell them from the profile and from each other."""
    listed = unknown if isinstance(unknown, list | tuple | set | frozenset) else [] if unknown is None else [unknown]
    given = {one_of(name, UNKNOWNS, "fault") for name in listed}
    names = tuple(name for name in UNKNOWNS if name in given)
    if names and observed.name != "response":
        raise InputError(
            f"{names[0]} cannot be told from rho_dot in response_dot, which lacks the background's own waves: "
            "give the full response, with any baseline beside it"
        )
    layout, spectrum = observed.layout, observed.plan.spectrum
    if layout.sensors.size == 1 and given & set(losses.NAMES):
        raise InputError(
            "from one end alone, loss cannot be told from structure, since both weaken deep echoes: add a sensor at "
            "the other end, or give the loss in the background"
        )
    if "gain" in given and gain_is_hidden(observed):
        raise InputError(
            "the gain cannot be told from the profile's scale without the body's length, and these records hold no "
            "echo of its far end: add a sensor there, record for longer, or calibrate the gain"
        )
    if given >= set(losses.NAMES) and spectrum.band(_AUDIBLE) < _BROAD * spectrum.lowest(_AUDIBLE):
        raise InputError(
            "damping and loss_tangent cannot be told apart in so narrow a band: fit one of them, or use a broader pulse"
        )
    return names


@dataclass(frozen=True)
class Faults:
    calibration: Calibration
    background: Medium

    def then(self, changes: dict[str, float]) -> "Faults":
        return Faults(self.calibration.then(**changes), nudged(self.background, changes))

    def __getitem__(self, name: str) -> float:
        return float(getattr(self.calibration if name in INSTRUMENT else self.background.loss, name))


def clipped_samples(observed: Observations, case: int) -> Array | None:
    """Of a line's full responses. In 2D and 3D there are traces enough to leave out whole ones."""
    if observed.box.ndim > 1 or observed.name != "response" or is_lazy(observed.measured):
        return None
    samples = clipped(np.asarray(observed.measured[:, case], dtype=float))
    return samples if samples.any() else None


def warn_of_clipping(observed: Observations, is_fit: bool) -> None:
    found = (clipped_samples(observed, case) for case in range(observed.measured.shape[1]))
    share, traces = max(0.0 if each is None else each.mean() for each in found), np.count_nonzero(observed.clipped)
    if share or traces:
        where = f"{share:.1%} of its samples" if share else f"{traces} traces"
        done = "which were left out of the fit" if share or is_fit else 'which method="least-squares" would leave out'
        warn(f"the response is clipped in {where}, {done}: record with a wider range")


class Corrections:
    """A baseline is calibrated on its own, against the background, since an instrument may drift between the two."""

    def __init__(self, observed: Observations, case: int, unknown: tuple[str, ...]) -> None:
        self.recorded = np.asarray(observed.measured[:, case], dtype=float)
        self.clipped = clipped_samples(observed, case)
        self._observed = view = observed.of_case(case)
        if unknown:
            view.used = view.used & view.listening
        if view.baseline is not None and self.clipped is not None and clipped(np.asarray(view.baseline[:, 0])).any():
            view.baseline = None
        for _ in range(_BASELINE_STEPS * (view.baseline is not None and bool(set(unknown) & set(UNKNOWNS)))):
            fit = fit_baseline(view, 0, tuple(name for name in unknown if name in UNKNOWNS), True)
            view.baseline = fit.calibration.undone(np.asarray(view.baseline, dtype=float), view.layout.dt)
            view.background = changed(view.background, loss=fit.loss)
        self._reference = self._responses(view.background) if view.baseline is None else view.baseline[:, 0]
        theirs, ours = masked(self.recorded, view.used), masked(self._reference, view.used)
        rough = rough_calibration(theirs, ours, view.layout.dt, unknown, longest_travel_time(view.background))
        if "offset" in unknown and not view.used.all():
            rough = Calibration(rough.gain, rough.delay, float(np.median(self.recorded[:, 0])))
        self.first = Faults(rough, view.background)
        # The samples that a delay has pushed out of the record cannot be restored. A survey's are mere echoes.
        lost = max(math.ceil(rough.delay / view.layout.dt), 0) + _AT_THE_END
        self._kept = view.layout.nt - lost * ("delay" in unknown and view.designed is None)
        if self.clipped is not None and view.designed is None:
            self._kept = min(self._kept, before_long_gap(self.clipped) - lost * ("delay" in unknown))
        self.fill(self.first, self._reference)

    def _responses(self, medium: Medium) -> Array:
        view, nothing = self._observed, np.zeros(self._observed.measured.shape)
        return -np.asarray(less_background(medium, view.scheme, view.plan, view.sources, nothing, view.used))[:, 0]

    def fill(self, faults: Faults, predicted: Array) -> float:
        """Give clipped samples the values that pull least on a model, and return how far they have moved."""
        if self.clipped is None:
            return 0.0
        original, before = np.asarray(self._observed.measured[:, 0], dtype=float), self.recorded
        predicted = np.concatenate([predicted, self._reference[:, predicted.shape[1] :]], 1)
        values = faults.calibration.applied(predicted, self._observed.layout.dt)
        values += bridged(original - values, self.clipped)
        # All that is known of such a sample is that it lies beyond the rail.
        beyond = self.clipped & ((values - original) * (original - original.mean()) > 0)
        self.recorded = np.where(beyond, values, original)
        return float(np.linalg.norm(self.recorded - before)) / abs(faults.calibration.gain)

    def without(self, faults: Faults) -> Observations:
        original, view = self._observed, copy.copy(self._observed)
        view.background = faults.background
        view.measured = faults.calibration.undone(self.recorded, view.layout.dt)[:, None]
        if view.given_noise is not None:
            view.given_noise = view.given_noise / abs(faults.calibration.gain)
        reference = self._reference
        if faults.background != original.background:
            other = 0 if view.baseline is None else reference - self._responses(original.background)
            reference = self._responses(faults.background) + other
        if view.baseline is not None:
            view.baseline = reference[:, None]
        view.differences = view.measured - reference[:, None]
        if self._kept < view.layout.nt:
            view, differences = view.until(self._kept), view.differences
            view.differences = differences[:, :, : self._kept]
        return view
