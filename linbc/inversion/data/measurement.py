"""One case of shots and receivers apart, calibrated: the elements' gains, the pairs that count, and their noise.

The data are g_ab (G(ρ) − G(ρ₀)) with a baseline, and g_ab G(ρ) without, for the field G of a unit source. The complex
gain g_ab is a shot's strength, times a receiver's own gain if there are shots enough to tell it. A baseline gives the
gains as its ratio to K₀(kr)/2π on the paths through the middle of the disc, so what a horn sends elsewhere plays no
part. Without one they come from the paths that miss the disc, and then by variable projection at each iterate.

Receivers close to their shot, dead elements and outliers are left out. What a residual holds beyond white noise is the
model's error. That is smooth, so it counts as few independent values of a larger variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from ...errors import InputError
from ...forward.points import free_field
from ...media.medium import outside_wavenumbers
from ...numerics.tensor import Array
from ..findings import Finding
from .elements import of_live_elements
from .gaps import SILENT, UNLIKE, described
from .pairs import Pairs

# A receiver nearer to its shot than this fraction of the shot's distance from the centre hears crosstalk, and the side
# of its pattern.
_NEAR = 0.2
# A residual is an outlier at this multiple of the median in a window of so many shots and receivers. For complex
# Gaussian noise that happens about once in a million.
_OUTLIER, _WINDOW = 5.0, 5
# One pair that errs by less than this fraction of the scattered waves' median does no harm.
_HARMLESS = 0.1
# Receivers get gains of their own from so many shots on.
_MANY_SHOTS = 16
# Rounds of fitting each factor in turn. Each takes about a digit off their error.
_ROUNDS = 6
# Further gains are believed if they explain this fraction of what is left without them, and this one of the waves.
_EXPLAINED, _UNEQUAL = 0.5, 1e-2
# Paths within about this fraction of the radius from the centre show what a shot sends towards the object.
_AHEAD = 0.4
# Waves that pass the disc by this multiple of its radius show the gains. Shots within this fraction of their stated
# strength are taken to have it.
_CLEAR, _AS_STATED = 1.05, 0.1
_TINY = np.finfo(float).tiny


def fitted_gains(data: Array, model: Array, weights: Array, groups: Sequence[Array]) -> list[Array]:
    """The complex factors, one for each label of each array of `groups`, whose product takes the model to the data.

    All arrays are over (shot, receiver). A label without weight has the factor 1.
    """
    factors, cross, power = [np.ones(model.shape, complex) for _ in groups], model.conj() * data, np.abs(model) ** 2
    for _ in range(_ROUNDS if len(groups) > 1 else 1):
        for index, labels in enumerate(groups):
            rest, flat = math.prod(factors[:index] + factors[index + 1 :], start=np.ones(())), labels.ravel()
            pulls = (weights * rest.conj() * cross).ravel()
            sums = np.bincount(flat, pulls.real) + 1j * np.bincount(flat, pulls.imag)
            norms = np.bincount(flat, (weights * np.abs(rest) ** 2 * power).ravel())
            factors[index] = np.divide(sums, norms, out=np.ones_like(sums), where=norms > 0)[labels]
    return factors


@dataclass(frozen=True, eq=False)
class Geometry:
    shots: Array
    receivers: Array
    radius: float

    @cached_property
    def angles(self) -> tuple[Array, Array]:
        return np.arctan2(*self.shots.T[::-1]), np.arctan2(*self.receivers.T[::-1])

    @cached_property
    def distances(self) -> Array:
        return np.asarray(np.linalg.norm(self.shots[:, None] - self.receivers, axis=2))

    @cached_property
    def clearances(self) -> Array:
        """How far each pair's straight path passes from the centre, in radii."""
        paths = self.receivers - self.shots[:, None]
        along = np.clip(-np.einsum("sa,sra->sr", self.shots, paths) / (self.distances**2 + _TINY), 0, 1)
        return np.asarray(np.linalg.norm(self.shots[:, None] + along[..., None] * paths, axis=2) / self.radius)

    @cached_property
    def elements(self) -> tuple[Array, ...]:
        """The labels of each pair's shot, and of its receiver if there are shots enough to tell its gain."""
        return tuple(np.indices(self.distances.shape)[: 1 + (len(self.shots) >= _MANY_SHOTS)])

    @cached_property
    def bearings(self) -> Array:
        """Labels for the angle between shot and receiver. In a ring, the elements' pattern depends on that alone."""
        turns, count = np.subtract.outer(*self.angles) / (2 * math.pi), len(self.receivers)
        return np.asarray(np.round(turns * count).astype(int) % count)

    @property
    def is_shared(self) -> bool:
        """Whether each element both sends and receives."""
        return np.array_equal(self.shots, self.receivers)

    def local_median(self, values: Array, used: Array) -> Array:
        """Among the neighbours, around the disc, of each pair's shot and receiver."""
        order, result = np.ix_(*map(np.argsort, self.angles)), np.empty_like(values)
        filled = np.where(used, values, np.median(values[used]) if used.any() else 0)
        result[order] = median_filter(filled[order], _WINDOW, mode="wrap")
        return result

    def inliers(self, residual: Array, used: Array) -> Array:
        sizes = np.abs(residual)
        return used & (sizes <= _OUTLIER * np.maximum(self.local_median(sizes, used), np.median(sizes[used])))

    def white_power(self, residual: Array, used: Array) -> float:
        """The mean square of the noise in a residual: the least of three bounds, since all else only adds to each.

        They come from the residual itself, from its second differences between receivers, and from its asymmetry.
        """
        values = np.where(used, residual, np.nan)
        samples = [values, np.diff(values[:, np.argsort(self.angles[1])], 2) / math.sqrt(6)]
        samples += [(values - values.T) / math.sqrt(2)] if self.is_shared else []
        finite = [each[np.isfinite(each)] for each in samples]
        return min(float(np.median(np.abs(each) ** 2)) / math.log(2) for each in finite if each.size)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Arrays over (frequency, shot, receiver), with data = gains · (G(ρ) − G(ρ₀)), or gains · G(ρ) for whole waves."""

    geometry: Geometry
    data: Array
    used: Array
    gains: Array
    free: Array
    """The field of unit sources without the disc."""
    is_whole: bool
    fits_gains: bool
    """Whether the gains are only a first guess."""
    noise_std: Array | None
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, pairs: Pairs, case: int, fits_gains: bool) -> "Measurement":
        geometry = Geometry(pairs.shots, pairs.receivers, float(pairs.background.box.half[0]))
        free = free_field(outside_wavenumbers(pairs.background, pairs.s)[0], pairs.shots, pairs.receivers)
        records = [pairs.spectra(name, case) for name in (pairs.name, "baseline") if name in pairs.variables]
        used = np.isfinite(records).all(0) & (geometry.distances > _NEAR * np.hypot(*pairs.shots.T)[:, None])
        records, stated = [np.where(used, each, 0) for each in records], np.ones(free.shape, complex)
        if "source" in pairs.variables and not np.isfinite(stated := stated * pairs.spectra("source", case)).all():
            raise InputError("the source has values that are not finite: give all of it, or drop it")
        for name, each in zip(("response", "baseline"), records if pairs.name == "response" else [], strict=False):
            if used.any() and not each.any():
                raise InputError(f"the {name} is zero throughout: check that the right variable was read, or drop it")
            used &= _alive(each, free, used & (stated != 0))
        if not (counts := (used := used & (stated != 0)).sum((1, 2))).all():
            raise InputError(
                f"no pair is left at the frequency {pairs.s.imag[counts.argmin()] / (2 * math.pi):g}: all are NaN, "
                "silent, or too close to their shot; leave that frequency out, or check the positions"
            )
        is_whole, gains, findings = len(records) == 1 and pairs.name == "response", stated, pairs.findings
        if len(records) == 2:
            gains = np.array([_from_baseline(geometry, *each) for each in zip(records[1], free, used, strict=True)])
        elif is_whole:
            each_frequency = zip(records[0], stated * free, used, strict=True)
            found = np.array([_from_clear_paths(geometry, *each) for each in each_frequency])
            departures = np.abs(found - 1)[used]
            departure = float(np.median(departures))
            is_unstated = pairs.kernels is not None and "source" not in pairs.variables
            if departure > _AS_STATED and not (fits_gains or is_unstated):
                findings += (Finding(_NOT_AS_STATED.format(departure)),)
            spread = float(np.sqrt(np.mean(departures**2)))
            fits_gains = fits_gains or is_unstated or spread > _UNEQUAL
            gains = stated * found if fits_gains else stated
        data, noise = records[0] - sum(records[1:]), None if pairs.noise_std is None else pairs.noise_std[case]
        return cls(geometry, data, used & (gains != 0), gains, free, is_whole, fits_gains and is_whole, noise, findings)

    def screened(self) -> "Measurement":
        """For the direct method: without dead elements, and without the outliers that reciprocity shows."""
        geometry, used, heard = self.geometry, self.used, self.used.max(0)
        shots, receivers, unlike = heard.max(1), heard.max(0), np.zeros_like(heard)
        if geometry.is_shared and (paired := used & used.swapaxes(1, 2)).any():
            waves = paired * (self.data / np.where(used, self.gains, 1) - self.is_whole * self.free)
            waves /= np.sqrt(np.mean(np.abs(waves) ** 2, (1, 2), keepdims=True)) + _TINY
            apart, sizes = (np.linalg.norm(each, axis=0) for each in (waves - waves.swapaxes(1, 2), waves))
            is_harmful = (apart > _HARMLESS * np.median(sizes[paired.max(0)])) & (sizes >= sizes.T)
            unlike = is_harmful & ~geometry.inliers(apart, paired.max(0))
        causes = {SILENT: ~np.outer(shots, receivers), UNLIKE: unlike}
        texts = (f"{described(pairs)} {cause}" for cause, pairs in causes.items() if pairs.any())
        kept = {name: getattr(self, name)[:, shots][:, :, receivers] for name in ("data", "gains", "free")}
        return replace(
            self,
            geometry=Geometry(geometry.shots[shots], geometry.receivers[receivers], geometry.radius),
            used=(used & ~unlike)[:, shots][:, :, receivers],
            noise_std=None if self.noise_std is None else self.noise_std[:, shots],
            findings=(*self.findings, *(Finding(f"{text}: they were left out; check the wiring") for text in texts)),
            **kept,
        )


_NOT_AS_STATED = (
    "the waves that pass the disc differ by {:.0%} from those of the source, which is 1 unless given, so each shot's "
    'strength was fitted: give a baseline or the source, or pass unknown=["source"]'
)


def _alive(waves: Array, free: Array, used: Array) -> Array:
    """The pairs (shot, receiver) that are not silent, and whose elements are not."""
    levels = np.where(used, np.abs(waves) / (np.abs(free) + _TINY), 0)
    levels = (levels / (levels.mean((1, 2), keepdims=True) + _TINY)).sum(0) / np.maximum(used.sum(0), 1)
    # An upper quantile, since a horn is weak in most directions.
    return np.asarray((levels > 0) & of_live_elements(levels, 0.9))


def _robust_gains(
    geometry: Geometry, data: Array, model: Array, weights: Array, groups: Sequence[Array]
) -> list[Array]:
    """As `fitted_gains`, without outliers: first those of the amplitude, and then those of the residual."""
    used = weights > 0
    kept = geometry.inliers(data / (np.abs(model) + _TINY) * used, used)
    for _ in range(2):
        factors = fitted_gains(data, model, weights * kept, groups)
        kept = geometry.inliers(data - math.prod(factors) * model, used)
    return fitted_gains(data, model, weights * kept, groups)


def _left(data: Array, model: Array, used: Array) -> float:
    return float(np.median(np.abs(data - model)[used] ** 2) / (np.median(np.abs(data[used]) ** 2) + _TINY))


def _from_baseline(geometry: Geometry, baseline: Array, free: Array, used: Array) -> Array:
    """Each shot's strength towards the disc, whatever it sends elsewhere, times any gains of the receivers."""
    hearing, (of_shots, *others) = np.ones(free.shape), geometry.elements
    if others:
        alike, unequal = (
            _robust_gains(geometry, baseline, free, 1.0 * used, [of_shots, geometry.bearings, *each])
            for each in ([], others)
        )
        before, after = (_left(baseline, math.prod(each) * free, used) for each in (alike, unequal))
        hearing = unequal[2] if before - after > max(_EXPLAINED * before, _UNEQUAL**2) else hearing
    squares = np.where(used, (geometry.clearances / _AHEAD) ** 2, np.finfo(float).max)
    weights = used * np.exp(squares.min(1, keepdims=True) - squares) / (np.abs(free) ** 2 + _TINY)
    sound = geometry.inliers(baseline / (np.abs(free) + _TINY), used)
    return hearing * fitted_gains(baseline, hearing * free, weights * sound, [of_shots])[0]


def _from_clear_paths(geometry: Geometry, data: Array, model: Array, used: Array) -> Array:
    """The gains that the paths beside the disc show, or failing those, the ones that go least deep into it."""
    reach = np.quantile(np.where(used, geometry.clearances, 0), 0.8, axis=1, keepdims=True)
    clear = used & (geometry.clearances >= np.minimum(_CLEAR, reach))
    of_shots, *others = geometry.elements
    alike = _robust_gains(geometry, data, model, 1.0 * clear, [of_shots])[0]
    if others:
        both = math.prod(_robust_gains(geometry, data, alike * model, 1.0 * clear, geometry.elements))
        before, after = (_left(data, gains * model, clear) for gains in (alike, alike * both))
        if before - after > _EXPLAINED * before:
            return np.asarray(alike * both)
    return alike
