"""Nuisance parameters: the instrument's errors, the loss, and what lies outside. They are a fit's last unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError
from ...media import loss
from ...media.medium import Medium, nudged
from ...numerics.tensor import Array
from ..core.problem import Columns
from ..data import instrument
from ..data.instrument import Instrument
from ..data.limits import onset
from ..data.records import Records, masked

UNKNOWNS = (*instrument.NAMES, *loss.NAMES, "source")
LARGEST_STEP = 0.5
"""The most that one step may change log ρ, or a wave through a nuisance parameter. Beyond it J says little."""
# The two losses differ only in how they grow with frequency, so the band must span this factor at this amplitude.
_BROAD, _IN_BAND = 1.6, 0.1
# The step of a difference quotient. It lies well above an iterative solver's error, and J needs no more digits.
_SLIGHT = 1e-3


def gain_is_hidden(records: Records) -> bool:
    """To a lone sensor on a line it is the scale of the impedance, which only the length or a known outside fixes."""
    layout, walls = records.layout, records.background.walls
    if layout.sensors.size > 1 or records.box.ndim > 1:
        return False
    is_open = walls and walls.open[int(layout.sensors.offsets[0, 0] > 0)]
    return not is_open and layout.duration - onset(records) < 2 * longest_travel_time(records.background)


def require_identifiable(names: tuple[str, ...], records: Records) -> None:
    """Refuse parameters that the data cannot tell from the profile or from each other."""
    given, spectrum = set(names), records.plan.spectrum
    if "source" in names:
        raise InputError(
            'unknown="source" is for shots and receivers apart, with the coordinates shot_x and receiver_x; for '
            'sensors on the boundary, fit "gain" and "delay"'
        )
    if names and not records.is_full:
        raise InputError(
            f"{names[0]} cannot be told from rho_dot in response_dot, which lacks the background's own waves: "
            "give the full response, with any baseline beside it"
        )
    if records.layout.sensors.size == 1 and given & set(loss.NAMES):
        raise InputError(
            "from one end alone, loss cannot be told from structure, since both weaken deep echoes: add a sensor at "
            "the other end, or give the loss in the background"
        )
    if "gain" in given and gain_is_hidden(records):
        raise InputError(
            "the gain cannot be told from the profile's scale without the body's length, and these records hold no "
            "echo of its far end: add a sensor there, record for longer, or calibrate the gain"
        )
    if given >= set(loss.NAMES) and spectrum.band(_IN_BAND) < _BROAD * spectrum.lowest(_IN_BAND):
        raise InputError(
            "damping and loss_tangent cannot be told apart in so narrow a band: fit one of them, or use a broader pulse"
        )


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The parameters θ, in `units` of which each changes a wave by about its own size. At θ = 0 nothing is amiss."""

    names: tuple[str, ...]
    units: Array
    guess: Array
    """A θ to start from."""

    @classmethod
    def none(cls) -> "Nuisance":
        return cls((), np.zeros(0), np.zeros(0))

    @classmethod
    def of(cls, names: tuple[str, ...], records: Records, recorded: Array, model: Array) -> "Nuisance":
        """For traces (record, t, boundary) of the first records, and a model of them without the instrument."""
        layout, used = records.layout, (records.used & records.listening)[: len(model)]
        recorded, model = masked(recorded, used), masked(model, used)
        first = Instrument.guess(recorded, model, layout.dt, names, longest_travel_time(records.background))
        omega = max(records.plan.spectrum.band(1 / 2), 1 / layout.duration)
        scales = {
            "gain": (abs(first.gain), first.gain - 1),
            "delay": (1 / omega, first.delay),
            "offset": (float(np.abs(recorded).max()) or 1, first.offset),
            "damping": (1 / layout.duration, 0),
            "loss_tangent": (1 / (omega * layout.duration), 0),
        }
        units, values = np.reshape([scales.get(name, (1, 0)) for name in names], (-1, 2)).T
        return cls(names, units, values / units)

    def split(self, x: Array) -> tuple[Array, Array]:
        """The other unknowns, and θ."""
        return x[: len(x) - len(self.names)], x[len(x) - len(self.names) :]

    def changes(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, (theta * self.units).tolist(), strict=True))

    def instrument(self, theta: Array) -> Instrument:
        found = Instrument(**{name: value for name, value in self.changes(theta).items() if name in instrument.NAMES})
        return replace(found, gain=found.gain + ("gain" in self.names))

    def medium(self, medium: Medium, theta: Array) -> Medium:
        return nudged(medium, self.changes(theta))

    def value(self, name: str, medium: Medium, theta: Array) -> float:
        return float(
            getattr(self.instrument(theta) if name in instrument.NAMES else self.medium(medium, theta).loss, name)
        )

    def length(self, step: Array) -> float:
        return float(np.abs(self.split(step)[1]).max(initial=0)) / LARGEST_STEP

    def columns(self, predict: Callable[[Array], Array], theta: Array, predicted: Array) -> Columns:
        """The derivatives of a prediction by θ."""
        steps = _SLIGHT * np.eye(len(theta))
        return Columns(lambda: np.array([(predict(theta + step) - predicted) / _SLIGHT for step in steps]))


class ProfileJacobian(Protocol):
    """A Jacobian whose normal matrix can take in further columns (column, ...), which come last."""

    @property
    def error(self) -> float: ...

    def __call__(self, step: Array) -> Any: ...

    def adjoint(self, residual: Any) -> Array: ...

    def normal(self, columns: Array | None = None) -> Array: ...


@dataclass(frozen=True, eq=False)
class JointJacobian:
    """Of the profile and of θ."""

    profile: ProfileJacobian
    nuisance: Columns

    @property
    def error(self) -> float:
        return self.profile.error

    def __call__(self, step: Array) -> Array:
        own = len(step) - len(self.nuisance.values)
        return self.profile(step[:own]) + self.nuisance(step[own:])

    def adjoint(self, residual: Array) -> Array:
        return np.append(self.profile.adjoint(residual), self.nuisance.adjoint(residual))

    def normal(self) -> Array:
        return self.profile.normal(self.nuisance.values)
