"""The scattering matrix of a line of uniform layers, and its derivatives."""

import numpy as np

from ..media.loss import Loss
from ..numerics.tensor import Array


def _carried(state: Array, impedances: Array, cosh: Array, sinh: Array) -> Array:
    """Voltage and current (interface, 2, frequency), carried from the far end back through each layer in turn."""
    states, series, shunt = np.empty((len(impedances) + 1, *state.shape), complex), sinh * impedances, sinh / impedances
    states[0] = state
    for (v, i), after, c, z, y in zip(states, states[1:], cosh, series, shunt, strict=False):
        after[0], after[1] = c * v + z * i, y * v + c * i
    states *= 2 / states[-1].sum(0)
    return states


def scattering(
    omega: Array, logarithm: Array, delays: Array, loss: Loss, ports: int, slopes: bool
) -> tuple[Array, Array]:
    """S (frequency, out, in), and its derivative by each layer's log Z, which by reciprocity is ½ [V_a I_b].

    The loss is the capacitance's, as it is ρ's. With one port the last layer goes on for ever.
    """
    s = 1j * np.maximum(omega, 1e-9 * omega[-1])
    slow = np.sqrt(loss(s) / s**2)
    angle, impedances = np.outer(delays, s * slow), np.exp(logarithm)[:, None] / slow
    growth, ones = np.exp(angle[:1] if np.ptp(delays) == 0 else angle), np.ones_like(s)
    cosh, sinh = (np.broadcast_to((growth + sign / growth) / 2, angle.shape) for sign in (1, -1))
    fields = [
        _carried(np.array([ones if ports == 2 else impedances[-1], ones]), impedances[::-1], cosh[::-1], sinh[::-1])[
            ::-1
        ]
    ]
    if ports == 2:
        fields.append(_carried(np.array([ones, ones]), impedances, cosh, sinh) * np.array([[1], [-1]]))
    voltages, currents = np.transpose(fields, (2, 1, 3, 0))
    matrices = voltages[[0, -1][:ports]].swapaxes(0, 1) - np.eye(ports)
    if not slopes:
        return matrices, np.empty((0, *matrices.shape))
    products = voltages[..., None] * currents[..., None, :]
    products[-1] *= ports == 2
    return matrices, -np.diff(products, axis=0) / 2
