"""The paper's complex geometrical optics solutions φ = e^{iζ·x}(1 + r) of (Δ − q + λρ₀)φ = 0, in 3D.

`survey` plays them, and `linbc.fourier_transform` reads the transform of ρ̇ from the responses.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .controls.scattering import cgo_remainder
from .errors import InputError, positive
from .media.medium import Medium, checked_medium, require_conservative
from .numerics.tensor import Array
from .surveys.design import checked_request, positive_values
from .surveys.pairs import cgo_targets, schroedinger_potential, zeta_pair
from .surveys.probes import to_dataset
from .surveys.steered import steered_probes

__all__ = ["solution", "survey", "zeta"]


def _vectors(values: Any, name: str, kind: type, most_dims: int) -> Array:
    try:
        array: Array = np.array(values).astype(kind, casting="same_kind")
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[-1:] != (3,) or not array.size or array.ndim > most_dims or not np.isfinite(array).all():
        raise InputError(f"{name} must be a vector of three finite numbers, not {values!r}")
    return array


def zeta(xi: Sequence[float], R: float) -> Array:
    """ζ⁽¹⁾ and ζ⁽²⁾ as rows: ζ·ζ = 0, |ζ| = R and ζ⁽¹⁾ + ζ⁽²⁾ = −ξ. It needs R ≥ |ξ|/√2."""
    return zeta_pair(_vectors(xi, "xi", float, 1), positive(R, "R"))


def solution(background: Medium, zeta: Sequence[complex], lam: float) -> xr.Dataset:
    """The complex `phi` and its `remainder` r on a uniform grid, for a ζ with ζ·ζ = 0."""
    box, vector = checked_medium(background).box, _vectors(zeta, "zeta", complex, 1)
    potential = schroedinger_potential(background, positive(lam, "lam"))
    if not abs(vector @ vector) < 1e-9 * np.linalg.norm(vector) ** 2:
        raise InputError("zeta must be non-zero and have ζ·ζ = 0: take it from linbc.cgo.zeta")
    if np.abs(vector.imag) @ np.abs(box.limits).max(1) > 600:
        raise InputError("e^{iζ·x} overflows on this domain: lower R, or centre the domain on the origin")
    points = box.uniform([0.0] * 3)
    remainder = cgo_remainder(box, potential, vector, points)
    phi = np.exp(1j * (box.offsets(points) + box.centre) @ vector) * (1 + remainder)
    return xr.Dataset({"phi": (box.axes, phi), "remainder": (box.axes, remainder)}, box.coords(points))


def survey(
    background: Medium,
    xi: Sequence[float] | Sequence[Sequence[float]],
    R: float | Sequence[float],
    lam: float | Sequence[float],
    *,
    T: float | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """A survey with the pair φ₁, φ₂ for each ξ, R and λ. Each may be one value, or a list as long as the others.

    Its probes are centred on the box: φ = e^{iζ·(x − centre)}(1 + r). The other arguments are those of `design`.
    """
    vectors = _vectors(xi, "xi", float, 2).reshape(-1, 3)
    try:
        rows, sizes, lams = np.broadcast_arrays(
            range(len(vectors)), positive_values(R, "R"), positive_values(lam, "lam")
        )
    except InputError:
        raise
    except ValueError:
        raise InputError("xi, R and lam are lists of different lengths: give one value each, or equally many") from None
    request = checked_request(background, "cgo", T, dt, tolerance)
    require_conservative(background, "a CGO survey", "give a lossless medium with rigid walls")
    return to_dataset(steered_probes(request, cgo_targets(background, -vectors[rows], sizes, lams)), request, {})
