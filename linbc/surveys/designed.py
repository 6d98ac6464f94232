"""What a survey's dataset says of its own design."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..errors import InputError
from ..numerics.tensor import Array


@dataclass(frozen=True, eq=False)
class Designed:
    """The kind of probes, how many of them are paired with each other, and their coordinates."""

    kind: str
    group: int
    T: float
    coords: Mapping[Hashable, xr.Variable]

    @classmethod
    def of(cls, data: xr.Dataset) -> "Designed | None":
        """None for sources that `design` did not make."""
        if "probes" not in data.attrs or not all(name in data.variables for name in ("lam", "control_rms")):
            return None
        coords = {name: variable for name, variable in data.variables.items() if "t" not in variable.dims}
        return cls(data.attrs["probes"], int(data.attrs["group"]), float(data.attrs.get("T", 0)), coords)

    def per_probe(self, name: str, *dims: str) -> Array:
        variable = self.coords.get(name)
        if variable is None or not {"probe", *dims} <= set(variable.dims):
            raise InputError(
                f"the survey lacks {name} for each probe: keep its coordinates, and select with a list or a slice"
            )
        return np.asarray(variable.transpose("probe", *dims).values, dtype=float)

    def per_group(self, name: str, *dims: str) -> Array:
        return self.per_probe(name, *dims)[:: self.group]
