"""The scattering matrix of a line of uniform layers, and its derivatives."""

import numpy as np

from ..numerics.tensor import Array
from .losses import Losses


def _carried(state: Array, impedances: Array, cosh: Array, sinh: Array) -> Array:
    """Voltage and current (interface, 2, frequency), carried from the far end back through each layer in turn."""
    states, series, shunt = np.empty((len(impedances) + 1, *state.shape), complex), sinh * impedances, sinh / impedances
    states[0] = state
    for (v, i), after, c, z, y in zip(states, states[1:], cosh, series, shunt, strict=False):
        after[0], after[1] = c * v + z * i, y * v + c * i
    states *= 2 / states[-1].sum(0)
    return states


def scattering(omega: Array, logarithm: Array, delays: Array, losses: Losses, used: Array) -> tuple[Array, Array]:
    """The used entries of S (entry, frequency), and their derivatives by each log Z, each log delay and each loss.

    By reciprocity, that by a layer's log Z is ½ [V_a I_b], and that by its angle is ½ (Z I_a I_b − V_a V_b/Z). A single
    delay is that of every layer. With one port the last layer goes on for ever.
    """
    s, ports, (a, b) = 1j * np.maximum(omega, 1e-9 * omega[-1]), len(used), np.nonzero(used)
    factors, by_loss = losses.factors(s)
    angle, impedances = np.outer(delays, s * np.exp(factors[1])), np.outer(np.exp(logarithm), np.exp(factors[0]))
    growth, ones = np.exp(angle), np.ones_like(s)
    cosh, sinh = (np.broadcast_to((growth + sign / growth) / 2, impedances.shape) for sign in (1, -1))
    load = np.array([ones if ports == 2 else impedances[-1], ones])
    fields = [_carried(load, impedances[::-1], cosh[::-1], sinh[::-1])[::-1]]
    if ports == 2:
        fields.append(_carried(np.array([ones, ones]), impedances, cosh, sinh) * np.array([[1], [-1]]))
    voltages, currents = np.stack(fields, 2).swapaxes(0, 1)
    products = voltages[:, a] * currents[:, b] / 2
    products[-1] *= ports == 2
    by_impedance, z = products[:-1] - products[1:], impedances[:, None]
    by_delay = (z * currents[1:, a] * currents[1:, b] - voltages[1:, a] * voltages[1:, b] / z) * angle[:, None] / 2
    whole = by_delay.sum(0, keepdims=True)
    by_losses = by_loss[0][:, None] * by_impedance.sum(0) + by_loss[1][:, None] * whole
    return voltages[-a, b] - (a == b)[:, None], np.vstack(
        [by_impedance, by_delay if len(delays) > 1 else whole, by_losses]
    )


def as_rows(slopes: Array) -> Array:
    """Jᵀ, with real and imaginary parts apart."""
    return np.ascontiguousarray(slopes).reshape(len(slopes), -1).view(float)
