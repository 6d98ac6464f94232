"""What the direct method needs of the sensors: that they surround the body, and that all of them fire."""

import math

import numpy as np

from ...bodies.sensors import Sensors, own_sensors
from ...errors import InputError
from ...numerics.tensor import Array

INSTEAD = 'use method="least-squares"'
# A gap this many times the usual spacing is a part without sensors, and not just a wide spacing.
_HOLE = 3.5


def place(sensors: Sensors, offset: Array) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in offset + sensors.box.centre) + ")"


def widest_gap(sensors: Sensors) -> tuple[float, Array]:
    """Twice the longest distance from a point of the boundary to a sensor, and that point."""
    from scipy.spatial import KDTree

    nodes = own_sensors(sensors.body, [4 * sensors.size] * 2).offsets
    distance = KDTree(sensors.offsets).query(nodes)[0]
    return 2 * float(distance.max()), nodes[distance.argmax()]


def require_no_hole(sensors: Sensors, allowed: float) -> None:
    """Refuse a side without sensors, and a gap that is both wider than allowed and far wider than the others."""
    from scipy.spatial import KDTree

    body, (gap, where) = sensors.body, widest_gap(sensors)
    bare = not body.normals(sensors.offsets).any((1, 2)).all()
    distinct = np.unique(np.round(sensors.offsets / sensors.box.slack), axis=0) * sensors.box.slack
    usual = float(np.median(KDTree(distinct).query(distinct, [3])[0]))
    if bare or not math.isfinite(usual) or gap > max(allowed, _HOLE * usual):
        raise InputError(
            f"part of the boundary has no sensors: there is a gap of {gap:.3g} around {place(sensors, where)}, and the "
            f"direct method sends waves from all sides; add sensors there, or {INSTEAD}"
        )


def require_firing(sensors: Sensors, energy: Array) -> None:
    """Refuse sensors whose sources have no energy."""
    if (silent := np.flatnonzero(energy == 0)).size:
        raise InputError(
            f"{silent.size} of the {sensors.size} sensors never fire, the first at "
            f"{place(sensors, sensors.offsets[silent[0]])}, and the direct method sends waves from all of them: add "
            f"their shots, leave those sensors out, or {INSTEAD}"
        )
