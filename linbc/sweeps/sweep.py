"""A sweep as plain arrays, and how it lies in a dataset."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, positive
from ..numerics.tensor import Array

_DIMS = ("frequency", "port_out", "port_in")
FEWEST = 16
# A port is a line's far end if it receives this much of a slow wave.
_THROUGH = 0.5


@dataclass(frozen=True, eq=False)
class Sweep:
    omega: Array
    s: Array
    """The scattering matrices (frequency, out, in), for waves e^{iωt}."""
    reference: float

    @classmethod
    def of(cls, data: xr.Dataset) -> "Sweep":
        names = ("frequency", "s_real", "s_imag", "reference")
        if not isinstance(data, xr.Dataset) or not all(name in data.variables for name in names):
            raise InputError(f"expected a sweep, with {', '.join(names)}: get one from linbc.read_sweep")
        parts = [data[name].variable for name in names[1:3]]
        if any(not {"frequency"} <= set(part.dims) <= set(_DIMS) for part in parts):
            raise InputError(f"s_real and s_imag must lie over {_DIMS}: select one entry of any other dimension")
        real, imag = (part.set_dims(_DIMS).values for part in parts)
        return cls.checked(data["frequency"].values, real + 1j * imag, data["reference"].values.tolist(), "the sweep")

    @classmethod
    def checked(cls, frequency: Array, s: Array, reference: float, where: str) -> "Sweep":
        """In the order of frequency, with repeated ones averaged."""
        if s.shape[1] != s.shape[2] or not s.shape[1]:
            raise InputError(f"{where} has {s.shape[1]} by {s.shape[2]} ports: select the same ones out and in")
        if not (np.isfinite(s).all() and np.isfinite(frequency).all() and (frequency >= 0).all()):
            raise InputError(f"{where} holds NaN, infinite values or a negative frequency: remove those rows")
        distinct, back, counts = np.unique(frequency, return_inverse=True, return_counts=True)
        if len(distinct) < FEWEST:
            raise InputError(f"{where} has {len(distinct)} frequencies: measure at least {FEWEST}, and better hundreds")
        sums = np.zeros((len(distinct), *s.shape[1:]), complex)
        np.add.at(sums, back, s)
        return cls(2 * np.pi * distinct, sums / counts[:, None, None], positive(reference, "the reference impedance"))

    def to_dataset(self) -> xr.Dataset:
        ports = np.arange(1, self.s.shape[1] + 1)
        coords = {
            "frequency": ("frequency", self.omega / (2 * np.pi), {"units": "Hz"}),
            "port_out": ports,
            "port_in": ports,
        }
        return xr.Dataset(
            {"s_real": (_DIMS, self.s.real), "s_imag": (_DIMS, self.s.imag), "reference": self.reference}, coords
        )

    @property
    def measured(self) -> Array:
        """Which entries of S were. An analyser with one path writes zeros for the others."""
        return self.s.any(0) | (np.arange(self.s[0].size) == 0).reshape(self.s.shape[1:]) & ~self.s.any()

    def far_end(self, port: int) -> int | None:
        """The port that most of a slow wave from this one reaches. Crosstalk does not count."""
        sizes = np.abs(self.s[: len(self.s) // 10, :, port - 1]).max(0)
        sizes[port - 1] = 0
        return int(sizes.argmax()) + 1 if sizes.max() > _THROUGH else None

    def seen_from(self, port: Any) -> "Sweep":
        """With that port, or the differential mode of that pair, as the first, and any far end as the second."""
        count, near = self.s.shape[1], list(port) if isinstance(port, tuple | list) else [port]
        known = all(isinstance(p, Real) and not isinstance(p, bool) and p in range(1, count + 1) for p in near)
        if not known or len(near) not in (1, 2) or len(set(near)) < len(near):
            choices = " or ".join(map(str, range(1, count + 1))) + ", or a pair of two of them," * (count > 1)
            raise InputError(f"port must be {choices} for this sweep, not {port!r}")
        near = [int(p) for p in near]
        for p in near:
            if not self.s[:, :, p - 1].any() and self.s.any():
                raise InputError(f"port {p} was not driven, as all its entries are zero: use another port")
        far = [3 - p if count == 2 else self.far_end(p) for p in near]
        ends = [near, far] if len({*near, *far} - {None}) == 2 * len(near) else [near]
        weights = np.array([1, -1][: len(near)]) / np.sqrt(len(near))
        modes = weights @ np.eye(count)[np.array(ends) - 1]
        return Sweep(self.omega, modes @ self.s @ modes.T, len(near) * self.reference)


def is_sweep(data: object) -> bool:
    return isinstance(data, xr.Dataset) and "s_real" in data.variables and "source" not in data.variables
