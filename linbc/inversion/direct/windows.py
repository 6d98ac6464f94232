"""Windows in time that take a beam's echoes to their transform at one frequency."""

import math

import numpy as np
import scipy.linalg

from ...numerics.tensor import Array

# An imperfect quadrature leaves the body ringing, at about this many times its own error, which grows as this power
# of the frequency.
_RINGING, _GROWTH = 5.0, 8
# The noise that a window is made for, relative to the echoes at the frequency that is used.
_NOISE = 4e-4
# What the end of a record leaves in a beam, relative to the strongest echoes.
_CUT = 3.0
# The latest echoes come from a tip of the body. Their weight falls to _CORNER over the last 1/_FALL of the delays.
_CORNER, _FALL = 0.03, 2.0


def window(frequencies: Array, echo: Array, error: float, latest: float, free: tuple[float, float]) -> Array:
    """The spectrum K of a window with Σ K echo e^{−iω′τ} ≈ e^{−iωτ} for all delays τ from 0 to `latest`.

    The frequencies ω′ lie evenly around ω, and `echo` is the spectrum of an echo without delay. The window vanishes
    outside the times `free`, and passes as little as it can of noise and of the ringing that a quadrature with this
    `error` leaves. With time to spare it is flat over the echoes, and has smooth edges.
    """
    count = len(frequencies)
    omega, period = frequencies[count // 2], 2 * math.pi / (frequencies[1] - frequencies[0])
    scale, detuning = abs(echo[count // 2]), frequencies - omega
    echo, above = echo / scale, np.maximum(np.abs(frequencies) / omega, 1)

    def at(start: float, stop: float) -> Array:
        return np.exp(-1j * np.outer(np.linspace(start, stop, 2 * count), detuning)) / math.sqrt(2 * count)

    unwanted = np.abs(echo) * np.minimum(_RINGING * error * above**_GROWTH, 1) + _NOISE * above**2
    likely = np.minimum(_CORNER + np.linspace(_FALL, 0, 2 * count) ** 2, 1)
    rows = [
        likely[:, None] * at(0, latest) * echo,
        at(free[1], free[0] + period) * _CUT * np.abs(echo).max(),
        np.diag(unwanted),
    ]
    goal = np.zeros(5 * count)
    goal[: 2 * count] = likely / math.sqrt(2 * count)
    return np.asarray(scipy.linalg.lstsq(np.vstack(rows), goal, lapack_driver="gelsy")[0] / scale)
