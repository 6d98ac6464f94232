"""Where a coefficient jumps or bends along an axis: the interfaces between its layers."""

from collections.abc import Callable, Sequence

import numpy as np

from ..numerics import legendre
from ..numerics.tensor import Array
from .field import FIT_NODES, Field, fit, panel_points

# A fit that closes in on a jump leaves narrower panels than this, and no table has rows so close.
_SLIVER = 1e-6
# A fit closes in on a kink less far, and one that is misplaced by w costs the field only w^3.5. So jumps and kinks
# closer than these count as one.
_JUMPS_APART, _KINKS_APART = 4 * _SLIVER, 1e-4
# Fractions of a coefficient's size. A fainter jump costs a trace under 1e-11, as does a fainter change of slope.
_FAINTEST_JUMP, _FAINTEST_KINK = 1e-7, 1e-4
# A table with more kinks than this samples a smooth function, and states no layers.
_MOST_KINKS = 8
# Lines that pass a jump within this distance of each other have met the same interface.
_SAME = 1e-9


def _jumps(field: Field, axis: int) -> tuple[Array, Array]:
    """Where the field changes across an edge or a run of slivers, and by what fraction of its size."""
    edges, nodes = field.edges[axis], field.nodes(axis)
    wide = np.flatnonzero(np.diff(edges) > _SLIVER)
    lines = np.moveaxis(field.values, axis, 0).reshape(nodes * (len(edges) - 1), -1)
    steps, x = np.abs(np.diff(lines, axis=0)).max(1) / max(map(abs, field.bounds)), panel_points(edges, nodes)
    # The steps and their moments are summed from the end of each wide panel to the start of the next.
    sums = np.pad(np.cumsum([steps, steps * (x[1:] + x[:-1]) / 2], 1), ((0, 0), (1, 0)))
    sizes, moments = sums[:, wide[1:] * nodes] - sums[:, wide[:-1] * nodes + nodes - 1]
    found = sizes > _FAINTEST_JUMP
    return (moments[found] / sizes[found]).clip(edges[wide[:-1] + 1][found], edges[wide[1:]][found]), sizes[found]


def _kinks(field: Field, axis: int) -> tuple[Array, Array]:
    """The same for its slope. Only a field that varies along that axis alone has any."""
    if field.varying != (axis,):
        return np.empty(0), np.empty(0)
    line, nodes = field.roughest_line(axis), field.nodes(axis)
    edges, widths = line.edges[0], np.diff(line.edges[0])
    wide, polynomials = np.flatnonzero(widths > _SLIVER), legendre.values(legendre.lobatto(nodes), nodes)
    at_ends = polynomials[[0, -1]] @ legendre.derivative(nodes) @ np.linalg.inv(polynomials)
    left, right = at_ends @ line.values.reshape(-1, nodes)[wide].T * 2 / widths[wide]
    sizes = np.abs(left[1:] - right[:-1]) / max(map(abs, field.bounds))
    return ((edges[wide[:-1] + 1] + edges[wide[1:]]) / 2)[sizes > _FAINTEST_KINK], sizes[sizes > _FAINTEST_KINK]


def _added(known: Array, found: Sequence[tuple[Array, Array]], most: int, apart: float) -> Array:
    """The known points and those found, the strongest of each cluster; or only the known if that makes too many."""
    places, sizes = (np.concatenate(each) for each in zip(*found, strict=True))
    places = places[np.argsort(-sizes, kind="stable")]
    places, points = places[np.abs(places[:, None] - known).min(1) > apart], list(known)
    while len(places):
        if len(points) - len(known) == most:
            return known
        points.append(places[0])
        places = places[np.abs(places - places[0]) > apart]
    return np.sort(points)


def layer_edges(fields: Sequence[Field], axis: int, most: int) -> Array:
    """The walls, and between them the fields' jumps and kinks along an axis, unless that makes over `most` layers."""
    edges = np.array([-1.0, 1.0])
    if fields := [field for field in fields if len(field.edges[axis]) > 2 and not field.is_constant]:
        edges = _added(edges, [_jumps(field, axis) for field in fields], most - 1, _JUMPS_APART)
        room = min(most + 1 - len(edges), _MOST_KINKS)
        edges = _added(edges, [_kinks(field, axis) for field in fields], room, _KINKS_APART)
    return edges


def _jumps_of(line: Callable[[Array], Array], steps: int) -> Array:
    """Of a function on [−1, 1], to the last bit: a fit finds them, and bisection closes in."""
    field, _ = fit(lambda e: line(panel_points(e[0], FIT_NODES)), lambda x: line(x[0]), [np.empty(0)], steps=steps)
    if field.is_constant:
        return np.empty(0)
    found = _added(np.array([-1.0, 1.0]), [_jumps(field, 0)], len(field.values), _JUMPS_APART)[1:-1]
    low, high = found - _SLIVER, found + _SLIVER
    while len(found) and (high - low).max() > np.finfo(float).eps:
        middle = (low + high) / 2
        before, there, after = line(np.concatenate([low, middle, high])).reshape(3, -1)
        is_left = np.abs(there - before) > np.abs(after - there)
        low, high = np.where(is_left, low, middle), np.where(is_left, middle, high)
    return high


def common_jumps(lines: Sequence[Callable[[Array], Array]], steps: int) -> Array:
    """The places on [−1, 1] at which all of some functions jump. They are scanned in so many steps."""
    common = _jumps_of(lines[0], steps)
    for line in lines[1:]:
        if len(common):
            common = common[np.abs(common[:, None] - _jumps_of(line, steps)).min(1, initial=1) < _SAME]
    return common
