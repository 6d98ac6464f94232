"""Which format a file needs: the lowest whose readers take it rightly."""

import xarray as xr

from ..bodies.faces import face_sensors

FORMAT = 2


def format_of(dataset: xr.Dataset) -> int:
    curved = any(name in dataset.variables for name in ("body_round", "body_curve", "inside"))
    fan = str(dataset.attrs.get("probes")) == "fan"
    placed = "boundary" in dataset.dims and ("boundary_x" in dataset.coords or dataset.sizes["boundary"] == 1)
    points = placed and face_sensors(dataset) is None
    leaky = any(f"background_{name}" in dataset.variables for name in ("open", "damping", "loss_tangent"))
    has_complex = any(variable.dtype.kind == "c" for variable in dataset.variables.values())
    return 2 if curved or leaky or fan or points or has_complex else 1
