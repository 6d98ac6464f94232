"""A sweep as plain arrays, and how it lies in a dataset."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..errors import InputError, positive
from ..numerics.tensor import Array

_DIMS = ("frequency", "port_out", "port_in")
_FEWEST = 16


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
        if s.shape[1:] not in ((1, 1), (2, 2)):
            raise InputError(f"{where} has {s.shape[1]} ports: give one or two, as with Network.subnetwork([0, 1])")
        if not (np.isfinite(s).all() and np.isfinite(frequency).all() and (frequency >= 0).all()):
            raise InputError(f"{where} holds NaN, infinite values or a negative frequency: remove those rows")
        distinct, back, counts = np.unique(frequency, return_inverse=True, return_counts=True)
        if len(distinct) < _FEWEST:
            raise InputError(
                f"{where} has {len(distinct)} frequencies: measure at least {_FEWEST}, and better hundreds"
            )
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

    def seen_from(self, port: object) -> "Sweep":
        """With that port as the first."""
        if isinstance(port, bool) or port not in range(1, self.s.shape[1] + 1):
            raise InputError(f"port must be {' or '.join('12'[: self.s.shape[1]])} for this sweep, not {port!r}")
        other = self if port == 1 else Sweep(self.omega, self.s[:, ::-1, ::-1], self.reference)
        if not other.s[:, :, 0].any() and other.s.any():
            raise InputError(f"port {port} was not driven, as all its entries are zero: use the other port")
        return other


def is_sweep(data: object) -> bool:
    return isinstance(data, xr.Dataset) and "s_real" in data.variables and "source" not in data.variables
