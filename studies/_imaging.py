"""Large images, each made in a process of its own."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import linbc

from ._race import timed
from ._setups import Array, blobs, cube, phantom

PIXELS = 513
_CHUNK = 16  # Probes of the cube to hold at a time, beyond 3 modes.
_CHILD = """
import pickle, sys
from studies._imaging import _image
sys.stdout.buffer.write(pickle.dumps(_image(sys.argv[1], int(sys.argv[2]))))
"""


def _blob(x: Array, y: Array, z: Array) -> Array:
    return np.exp(-((x - 0.3) ** 2 + (y + 0.1) ** 2 + (z + 0.1) ** 2) / 0.15)


def peak_bytes() -> int:
    """On Linux `getrusage` would count the parent's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource  # Windows has none, and must still be able to list the studies.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _image(subject: str, modes: int) -> xr.Dataset:
    subjects: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "phantom": (cube(2), phantom(PIXELS), {"probes": "fan"}),
        "disc": (linbc.Disc((0, 0), 1), lambda x, y: blobs(1.5 * x, 1.5 * y), {}),
        "cube": (cube(3), _blob, {"chunks": _CHUNK} if modes > 3 else {}),
    }
    body, truth, options = subjects[subject]
    survey, design = timed(linbc.design, linbc.Medium(body), modes, tolerance=1e-4, **options)
    data, simulate = timed(linbc.simulate, survey, rho_dot=truth)
    result, reconstruct = timed(linbc.reconstruct, data)
    found = xr.Dataset({"design": design, "simulate": simulate, "reconstruct": reconstruct})
    found["gigabytes"] = peak_bytes() / 1e9
    found["error"] = linbc.relative_error(result["rho_dot"], linbc.project(truth, result)).item()
    return found.assign(image=result["rho_dot"]) if subject == "phantom" else found


def measure(subject: str, modes: int) -> xr.Dataset:
    """The seconds of each step, the peak memory, the error against the projection, and the phantom's image."""
    command = [sys.executable, "-c", _CHILD, subject, str(modes)]
    return pickle.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parents[1]).stdout
    )
