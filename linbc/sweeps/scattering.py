"""The scattering matrix of a line of uniform layers, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.tensor import Array
from .losses import COUNT, Losses


@dataclass(frozen=True, eq=False)
class Line:
    """Its parameters are each log Z, each log delay and each loss, in that order."""

    logarithm: Array
    """Of each layer's impedance over the reference. With one port the last layer goes on for ever."""
    delays: Array
    """Of each layer, or a single one for all."""
    losses: Losses

    def moved(self, change: Array) -> "Line":
        """With a change of its parameters."""
        logarithm, stretch, sizes = np.split(change, np.cumsum([len(self.logarithm), len(self.delays)]))
        losses = replace(self.losses, sizes=self.losses.sizes + sizes)
        return Line(self.logarithm + logarithm, self.delays * np.exp(stretch), losses)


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

    By reciprocity, that by a layer's log Z is ½ [V_a I_b], and that by its angle is ½ (Z I_a I_b − V_a V_b/Z).
    """
    s, ports, entries = 1j * np.maximum(omega, 1e-9 * omega[-1]), len(used), np.argwhere(used)
    factors, by_loss = line.losses.factors(s)
    angle, layers = np.outer(line.delays, s * np.exp(factors[1])), len(line.logarithm)
    z, y = (np.outer(np.exp(sign * line.logarithm), np.exp(sign * factors[0])) for sign in (1, -1))
    growth, matched = np.exp(angle), np.ones_like(s)
    cosh, sinh = (np.broadcast_to((growth + sign / growth) / 2, z.shape) for sign in (1, -1))
    series, shunt = sinh * z, sinh * y
    fields = [_carried(matched if ports == 2 else z[-1], cosh[::-1], series[::-1], shunt[::-1])[:, ::-1]]
    if ports == 2:
        fields.append(_carried(matched, cosh, series, shunt))
        fields[1][1] *= -1

    def derivatives() -> Array:
        columns = np.empty((layers + len(line.delays) + COUNT, len(entries), len(s)), complex)
        for column, (a, b) in zip(columns.swapaxes(0, 1), entries, strict=True):
            (v_a, i_a), (v_b, i_b) = fields[a], fields[b]
            products = v_a * i_b * 0.5
            products[-1] *= ports == 2
            np.subtract(products[:-1], products[1:], out=column[:layers])
            by_delay = (z * i_a[1:] * i_b[1:] - y * v_a[1:] * v_b[1:]) * (angle / 2)
            whole = by_delay.sum(0)
            column[layers:-COUNT] = by_delay if len(line.delays) > 1 else whole
            column[-COUNT:] = by_loss[0] * (products[0] - products[-1]) + by_loss[1] * whole
        return columns

    return np.array([fields[b][0, -a] - (a == b) for a, b in entries]), derivatives
