"""The elements of an array, whether they lie on the boundary or apart: which of them are dead."""

import numpy as np

from ...numerics.tensor import Array

DEAD = 0.1
"""An element is dead if it gives less than this fraction of the median amplitude."""


def of_live_elements(levels: Array, quantile: float) -> Array:
    """The pairs (shot, receiver) of elements that are not dead, by a quantile of each one's amplitudes."""
    sending, hearing = (np.quantile(levels, quantile, axis=axis, keepdims=True) for axis in (1, 0))
    return np.asarray((sending >= DEAD * np.median(sending)) & (hearing >= DEAD * np.median(hearing)))
