"""A start from arrival times, for an object that delays the waves by a period or more."""

import math

import numpy as np

from ...numerics.tensor import Array
from ...numerics.work import slices
from ..core.problem import Linearization, LinearProblem, squares_of
from ..data.measurement import Measurement
from .pairs_problem import PairsProblem, Projected

# Delays are sought up to this fraction of the time that the background takes across the disc.
_LONGEST = 0.15
# Delays that are tried for each period of the band's width, and pairs that are searched at once.
_PER_PERIOD, _TOGETHER = 8, 4096
# Straight rays miss the phases by about this many radians, in patterns that are as smooth as the medium.
_PHASE_ERROR = 0.3


def unwrapped_phases(measurement: Measurement, omega: Array, crossing: float) -> Array:
    """Of each pair at the lowest frequency, against the background's, on the branch that the pair's delay picks.

    The delay is where the envelope of the ratio to the background's spectrum peaks in time.
    """
    incident, used = measurement.gains * measurement.free, measurement.used
    ratios = used * np.exp(1j * np.angle((measurement.data + (not measurement.is_whole) * incident) * incident.conj()))
    longest = min(_LONGEST * crossing, math.pi / np.median(np.diff(omega)))
    delays = np.linspace(-longest, longest, 2 * math.ceil(_PER_PERIOD * longest * np.ptp(omega) / (2 * math.pi)) + 1)
    kernels, flat = np.exp(1j * np.outer(delays, omega)), ratios.reshape(len(omega), -1)
    peaks = np.concatenate([np.abs(kernels @ flat[:, part]).argmax(0) for part in slices(flat.shape[1], _TOGETHER)])
    guess = -omega[0] * measurement.geometry.local_median(delays[peaks].reshape(used.shape[1:]), used[0])
    return np.asarray(guess + np.angle(ratios[0] * np.exp(-1j * guess)))


def phase_problem(problem: PairsProblem, phases: Array, size: int) -> LinearProblem:
    """Rytov's approximation for the phases alone, from the problem of the lowest frequency in the background."""
    used = problem.measurement.used[:1] & (problem.incident != 0)
    weights = used * math.sqrt(min(size / np.count_nonzero(used), 1)) / _PHASE_ERROR
    whole = problem.jacobian(np.zeros(size), weights / np.where(used, problem.incident, 1))
    data, count = 1j * weights * phases, float(np.sum((weights * _PHASE_ERROR) ** 2))
    return LinearProblem(Linearization(data, Projected(whole, [lambda a: 1j * a.imag]), squares_of(data)), count, 0)
