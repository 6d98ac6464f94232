"""The sign of time and the unit of frequency, from the incident wave, whose phase falls as k times the distance."""

import math

import numpy as np

from ...numerics.tensor import Array
from ..findings import Finding

# What the stated frequencies may have to be multiplied by.
_FACTORS = (1, 2 * math.pi, 1 / (2 * math.pi), *(1e3**power for power in (1, 2, 3, 4, -1, -2, -3, -4)))
# Phases are compared between receivers so many places apart. Neither an object nor a horn changes those by much.
_LAGS = (1, 2, 3, 5)
# Another convention is believed if its phases agree this well, and miss by less than this fraction of the stated one's.
_COHERENT, _BETTER = 0.5, 0.5
# Frequencies that stand for all.
_FEW = 4


def found_convention(
    waves: Array, wavenumbers: Array, shots: Array, receivers: Array, are_traces: bool
) -> tuple[float, tuple[Finding, ...]]:
    """The factor that makes the frequencies of whole waves (frequency, shot, receiver) right; negative for e^{−iωt}."""
    order, few = np.argsort(np.arctan2(*receivers.T)), slice(None, None, math.ceil(len(waves) / _FEW))
    phases = np.exp(1j * np.angle(waves[few][..., order]))
    distances = wavenumbers[few, None, None] * np.linalg.norm(shots[:, None] - receivers[order], axis=2)
    turns, steps = np.zeros(0), np.zeros(0)
    for lag in _LAGS:
        turns = np.append(turns, phases[..., lag:] * phases[..., :-lag].conj())
        steps = np.append(steps, distances[..., lag:] - distances[..., :-lag])
    turns, steps = turns[np.isfinite(turns)], steps[np.isfinite(turns)]
    factors = [sign * factor for sign in ((1,) if are_traces else (1, -1)) for factor in _FACTORS]
    misses = [1 - np.sum(turns * np.exp(1j * factor * steps)).real / max(len(turns), 1) for factor in factors]
    factor = factors[int(np.argmin(misses))]
    # A factor that leaves no phase between the receivers would suit any data whose phases vary slowly.
    if min(misses) > min(1 - _COHERENT, _BETTER * misses[0], _BETTER * (1 - turns.real.sum() / max(len(turns), 1))):
        return 1.0, ()
    texts = []
    if factor < 0:
        texts.append(
            "the data have the opposite sign of time, exp(−iωt), and were conjugated: pass their complex conjugate"
        )
    if abs(factor) != 1:
        name, remedy = ("t", "divide") if are_traces else ("frequency", "multiply")
        texts.append(
            f"the waves' phases show that {name} is in the wrong unit, or else the speed is, and the frequencies were "
            f"taken {abs(factor):.3g} times as high: {remedy} {name} by {abs(factor):.6g}"
        )
    return factor, tuple(map(Finding, texts))
