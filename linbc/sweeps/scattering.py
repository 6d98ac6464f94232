"""The scattering matrix of a line of uniform layers, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..numerics.tensor import Array
from .losses import COUNT, RADIATION, WALLS, Losses


@dataclass(frozen=True, eq=False)
class Line:
    """Its parameters are each log Z, each log delay, each excess and each loss, in that order."""

    logarithm: Array
    """Of each layer's impedance over the reference. With one port the last layer goes on for ever."""
    delays: Array
    """Of each layer, or a single one for all."""
    losses: Losses
    is_loaded: bool = False
    """Whether that last layer is a resistor, whose impedance the losses leave alone."""
    excess: Array = field(default_factory=lambda: np.zeros(0))
    """The fraction by which each layer's loss at its walls exceeds the line's, as in a thinner cable; or none."""

    @property
    def starts(self) -> Array:
        """Of layers that have a delay each."""
        return np.cumsum(self.delays) - self.delays

    def moved(self, change: Array) -> "Line":
        """With a change of its parameters."""
        counts = len(self.logarithm), len(self.delays), len(self.excess)
        logarithm, stretch, excess, sizes = np.split(change, np.cumsum(counts))
        losses, delays = replace(self.losses, sizes=self.losses.sizes + sizes), self.delays * np.exp(stretch)
        return Line(self.logarithm + logarithm, delays, losses, self.is_loaded, self.excess + excess)


def _carried(load: Array, cosh: Array, series: Array, shunt: Array) -> Array:
    """Voltage and current (2, interface, frequency), carried from the far end back through each layer in turn."""
    voltages, currents = states = np.empty((2, len(series) + 1, len(load)), complex)
    voltages[0], currents[0] = load, 1
    for k, (c, z, y) in enumerate(zip(cosh, series, shunt, strict=True)):
        v, i = voltages[k], currents[k]
        voltages[k + 1], currents[k + 1] = c * v + z * i, y * v + c * i
    states *= 2 / (voltages[-1] + currents[-1])
    return states


def scattering(line: Line, omega: Array, used: Array) -> tuple[Array, Callable[[], Array]]:
    """The used entries of S (entry, frequency), and a function for their derivatives by the line's parameters.

    By reciprocity, that by a layer's log Z is ½ [V_a I_b], and that by its angle is ½ (Z I_a I_b − V_a V_b/Z). That by
    a load is ½ I².
    """
    s, ports, entries = 1j * np.maximum(omega, 1e-9 * omega[-1]), len(used), np.argwhere(used)
    factors, by_loss = line.losses.factors(s)
    walls, layers = line.losses.sizes[WALLS] @ by_loss[:, WALLS], len(line.logarithm)
    on_z, on_delay = np.exp(factors[:, None] + walls[:, None] * (line.excess[:, None] if line.excess.size else 0))
    angle, z = line.delays[:, None] * s * on_delay, np.exp(line.logarithm)[:, None] * on_z
    y = np.exp(-line.logarithm)[:, None] * (1 / on_z)
    growth, matched = np.exp(angle), np.ones_like(s)
    cosh, sinh = (np.broadcast_to((growth + sign / growth) / 2, z.shape) for sign in (1, -1))
    series, shunt = sinh * z, sinh * y
    own, radiation, end = matched, np.zeros_like(line.losses.radiation(s)), layers - (ports == 1)
    if ports == 1:
        own = np.exp(line.logarithm[-1] + factors[0] * (not line.is_loaded))
        radiation = line.losses.radiation(s) * np.exp(line.logarithm[max(end - 1, 0)])
    radiated = line.losses.sizes[RADIATION] @ radiation
    fields = [_carried(own + radiated, cosh[:end][::-1], series[:end][::-1], shunt[:end][::-1])[:, ::-1]]
    if ports == 2:
        fields.append(_carried(matched, cosh, series, shunt))
        fields[1][1] *= -1

    def derivatives() -> Array:
        columns = np.zeros((layers + len(line.delays) + len(line.excess) + COUNT, len(entries), len(s)), complex)
        for column, (a, b) in zip(columns.swapaxes(0, 1), entries, strict=True):
            (v_a, i_a), (v_b, i_b) = fields[a], fields[b]
            products = v_a * i_b * 0.5
            np.subtract(products[:-1], products[1:], out=column[:end])
            by_delay = (z[:end] * i_a[1:] * i_b[1:] - y[:end] * v_a[1:] * v_b[1:]) * (angle[: end or 1] / 2)
            whole = by_delay.sum(0)
            column[layers : layers + min(len(line.delays), end)] = by_delay if len(line.delays) > 1 else whole
            column[-COUNT:] = by_loss[0] * (products[0] - products[-1]) + by_loss[1] * whole
            if line.excess.size:
                both = np.array([column[:end], by_delay])
                column[2 * layers : 2 * layers + end] = np.sum(walls[:, None] * both, 0)
                column[-COUNT:][WALLS] += np.sum(by_loss[:, WALLS] * (line.excess[:end] @ both)[:, None], 0)
            if ports == 1:
                by_load = i_a[-1] ** 2 / 2
                column[end] = by_load * own
                column[max(end - 1, 0)] += by_load * radiated
                column[-COUNT:] += by_loss[0] * by_load * own * (not line.is_loaded)
                column[-COUNT:][RADIATION] = by_load * radiation
        return columns

    return np.array([fields[b][0, -a] - (a == b) for a, b in entries]), derivatives


def by_step(line: Line, omega: Array, spacing: float, count: int) -> Array:
    """The derivatives (delay, frequency) of a loaded line's reflection by a step of log Z at (k + ½) times the spacing.

    Each is ½ V I there, or (a² − b²)/2Z with the waves a and b that go down and up.
    """
    s = 1j * np.maximum(omega, 1e-9 * omega[-1])
    factors = line.losses.factors(s)[0]
    z, gamma = np.exp(line.logarithm[:, None] + factors[0]), s * np.exp(factors[1])
    z[-1] = np.exp(line.logarithm[-1])
    cosh, sinh = (function(np.outer(line.delays, gamma)) for function in (np.cosh, np.sinh))
    voltages, currents = _carried(z[-1], cosh[::-1], (sinh * z)[::-1], (sinh / z)[::-1])[:, :0:-1]
    which = np.searchsorted(line.starts, (np.arange(count) + 0.5) * spacing) - 1
    shift = np.exp(np.outer(2 * line.starts - spacing, gamma))
    down, up = (voltages + z * currents) ** 2 * shift / (8 * z), (voltages - z * currents) ** 2 / shift / (8 * z)
    up[-1] = 0
    turns = np.vander(np.exp(-2 * spacing * gamma), count, increasing=True).T
    return down[which] * turns - up[which] / turns
