"""The medium: a body with its coefficients ρ and q."""

import copy
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..bodies.box import Box
from ..bodies.protocol import Body
from ..bodies.stored import as_body, body_variables, read_variable, stored_body
from ..errors import InputError, positive
from ..numerics.tensor import Array
from .coefficients import Coefficient, as_field
from .field import Field
from .loss import NAMES, Loss, checked_loss, mean_on_wall, tangent_field
from .walls import Walls, checked_walls

_POLAR = ("radius", "azimuth", "latitude")


class Medium:
    """The coefficients of ρ u_tt − Δu + q u = 0 in a body.

    A coefficient is a number, a function of one array per axis, a chebfun, or a `DataArray` over `x`, `y`, `z`, which
    is interpolated linearly, and jumps where a position is given twice. It is read once, here, and only its values in
    the body count. Its jumps along an axis of a box, or along the radius of a disc or a ball, are found, and the solver
    treats each layer between them on its own. Any consistent units serve.

    Parameters
    ----------
    domain
        `(a, b)`, a list of up to three such pairs, a `Disc`, a `Ball` or a `Curve`. It is the one public attribute.
    rho, speed
        One of the two, with ρ = 1/speed². By default ρ is 1.
    q
        The potential.
    walls
        "rigid" or, on an interval or a `Disc`, "open": the medium goes on outside as it is at the wall, and waves leave
        for good. An interval takes a pair too.
    damping
        A rate a that turns u_tt into u_tt + a u_t.
    loss_tangent
        A coefficient, the same at all frequencies. It makes lower frequencies slower.
    reference_frequency
        That at which ρ holds in a lossy medium, in cycles per unit of time. By default its wavelength is the body's
        diameter.
    """

    def __init__(
        self,
        domain: Sequence[float] | Sequence[Sequence[float]] | Body,
        *,
        rho: Coefficient | None = None,
        speed: Coefficient | None = None,
        q: Coefficient = 0,
        walls: str | Sequence[str] = "rigid",
        damping: float = 0,
        loss_tangent: Coefficient = 0,
        reference_frequency: float | None = None,
    ) -> None:
        if rho is not None and speed is not None:
            raise InputError("both rho and speed are given: give one of them, as rho = 1/speed²")
        self.body = as_body(domain)
        self.box = self.body.box
        if speed is None:
            self.rho = as_field(1.0 if rho is None else rho, self.body, "rho")
        else:
            self.rho = as_field(speed, self.body, "speed")
        self.q = as_field(q, self.body, "q")
        self.walls = checked_walls(walls, self.body, self.rho, self.q)
        self.reference_frequency, omega = None, 2 * math.pi / (self.body.diameter * slowness(self))
        if reference_frequency is not None:
            self.reference_frequency = positive(reference_frequency, "reference_frequency")
            omega = 2 * math.pi * self.reference_frequency
        tangent = tangent_field(loss_tangent, self.body)
        self.loss = checked_loss(damping, mean_on_wall(tangent, self.body), omega)
        """The uniform loss. Where the tangent varies, this has its mean around the wall, and holds outside."""
        self.loss_map = None if tangent.is_constant else tangent
        """The loss tangent in the body, unless it is that of `loss` everywhere."""
        if self.loss_map is not None and self.walls and self.box.ndim == 1:
            excess = tangent.values[[0, -1]] - self.loss.loss_tangent
            self.walls = replace(self.walls, excess_tangents=tuple(excess.tolist()))

    @property
    def domain(self) -> tuple[tuple[float, float], ...] | Body:
        """The pair (a, b) of each axis, or the `Disc`, `Ball` or `Curve`."""
        return self.box.limits if self.body is self.box else self.body

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Medium) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        loss = self.loss or None if self.loss_map is None else (self.loss, self.loss_map.key)
        return self.body, self.rho.key, self.q.key, self.walls, loss, self.reference_frequency

    def __repr__(self) -> str:
        rho, q = _span(self.rho), _span(self.q)
        more = f", walls={self.walls.names!r}" if self.walls else ""
        loss = {name: f"{value:g}" for name in NAMES if (value := getattr(self.loss, name))}
        if self.loss_map is not None:
            loss["loss_tangent"] = _span(self.loss_map)
        if self.reference_frequency:
            loss["reference_frequency"] = f"{self.reference_frequency:g}"
        more += "".join(f", {name}={text}" for name, text in loss.items())
        return f"Medium({list(self.box.limits) if self.body is self.box else self.body}, rho={rho}, q={q}{more})"


def _span(field: Field) -> str:
    return ("{:g}" if field.is_constant else "{:g}…{:g}").format(*field.bounds)


def changed(
    medium: Medium,
    rho: Coefficient | None = None,
    loss: Loss | None = None,
    walls: Walls | None = None,
    loss_tangent: Coefficient | None = None,
) -> Medium:
    """Another ρ or loss tangent changes only the body. What lies outside stays, as does the frequency at which ρ holds.

    Another `loss` leaves a `loss_map` as it is.
    """
    other = copy.copy(medium)
    other.rho = medium.rho if rho is None else as_field(rho, medium.body, "rho")
    other.loss, other.walls = medium.loss if loss is None else loss, medium.walls if walls is None else walls
    if loss_tangent is not None:
        tangent = tangent_field(loss_tangent, medium.body)
        if tangent.is_constant and not other.walls:
            other.loss = replace(other.loss, loss_tangent=tangent.bounds[0])
        other.loss_map = None if tangent.bounds == (other.loss.loss_tangent,) * 2 else tangent
    return other


def nudged(medium: Medium, changes: dict[str, float]) -> Medium:
    """With those of the changes that name a loss, or what lies beyond an end."""
    return changed(medium, loss=medium.loss.plus(**changes), walls=medium.walls.plus(**changes))


def lossless(medium: Medium) -> Medium:
    other = changed(medium, loss=Loss(0, 0, medium.loss.omega), walls=replace(medium.walls, excess_tangents=()))
    other.loss_map = None
    return other


def require_uniform_loss(medium: Medium, what: str, remedy: str = "give one number as loss_tangent") -> None:
    if medium.loss_map is not None:
        raise InputError(f"{what} cannot take a loss_tangent that varies: {remedy}")


def require_conservative(medium: Medium, what: str, remedy: str) -> None:
    if medium.walls or medium.loss or medium.loss_map is not None:
        where = "between open walls" if medium.walls else "with loss"
        raise InputError(f"{what} rests on time reversal, which does not hold {where}: {remedy}")


def outside_wavenumbers(medium: Medium, s: Array) -> Array:
    walls, z = medium.walls, medium.loss(s)
    if walls.excess_tangents:
        z = z * np.exp(np.outer(walls.excess_tangents, medium.loss.exponent(s)))
    return walls.wavenumbers(s, z if walls.lossy else s**2)


def checked_medium(medium: Medium) -> Medium:
    if not isinstance(medium, Medium):
        raise InputError(f"expected a linbc.Medium, such as Medium((0, 1), speed=1500), not {type(medium).__name__}")
    return medium


def is_uniform(medium: Medium) -> bool:
    return medium.rho.is_constant and medium.q.is_constant and medium.loss_map is None


def is_free(medium: Medium) -> bool:
    """Whether plane waves cross it unchanged."""
    return is_uniform(medium) and medium.q.bounds == (0, 0)


def slowness(medium: Medium) -> float:
    """The largest √ρ."""
    return math.sqrt(medium.rho.bounds[1])


def default_tolerance(box: Box) -> float:
    """The relative error that automatic choices aim for. Each added axis makes a digit cost more."""
    return {1: 1e-10, 2: 1e-7, 3: 1e-4}[box.ndim]


def to_variables(medium: Medium) -> dict[str, xr.Variable]:
    """The medium as variables of a dataset, exactly."""
    box, fields = medium.box, {"background_rho": medium.rho, "background_q": medium.q}
    if medium.loss_map is not None:
        fields["background_loss_map"] = medium.loss_map
    variables = {"domain": xr.Variable(("axis", "side"), np.array(box.limits))} | body_variables(medium.body)
    views = [(name, field, box.axes) for name, field in fields.items()]
    views += [(f"{name}_polar", field.polar, _POLAR[: box.ndim]) for name, field in fields.items() if field.polar]
    for name, field, axes in views:
        variables[name] = xr.Variable([f"{name}_{axis}" for axis in axes], field.values.copy())
        for axis, edges in zip(axes, field.edges, strict=True):
            variables[f"{name}_edges_{axis}"] = xr.Variable(f"{name}_edge_{axis}", edges.copy())
    if medium.walls:
        variables["background_open"] = xr.Variable("background_wall", np.array(medium.walls.open, np.int8))
    if medium.reference_frequency:
        variables["background_reference_frequency"] = xr.Variable((), medium.reference_frequency)
    return variables | {f"background_{n}": xr.Variable((), value) for n in NAMES if (value := getattr(medium.loss, n))}


def variable_names(dataset: xr.Dataset) -> list[str]:
    """Those of a dataset's variables that hold its medium."""
    parts, axes = ("rho", "q", "loss_map", "open", *NAMES, "reference_frequency"), "|".join([*"xyz", *_POLAR])
    stored = rf"domain|body_round|body_curve|background_({'|'.join(parts)})(_polar)?(_edges_({axes}))?"
    return [name for name in map(str, dataset.variables) if re.fullmatch(stored, name)]


def from_variables(dataset: xr.Dataset) -> Medium | None:
    """The medium that a dataset carries, if any."""
    if "domain" not in dataset.variables:
        return None

    read = partial(read_variable, dataset)
    box = Box.parse(read("domain", ["axis", "side"]))

    def field(name: str, axes: Sequence[str] = box.axes) -> Field:
        edges = tuple(read(f"{name}_edges_{axis}", [f"{name}_edge_{axis}"]) for axis in axes)
        polar = field(f"{name}_polar", _POLAR[: box.ndim]) if f"{name}_polar" in dataset.variables else None
        return Field(edges, read(name, [f"{name}_{axis}" for axis in axes]), polar)

    rho, q = field("background_rho"), field("background_q")
    opened = read("background_open", ["background_wall"]) if "background_open" in dataset.variables else [0]
    walls = ["open" if is_open else "rigid" for is_open in opened]
    scalars = (name for name in (*NAMES, "reference_frequency") if f"background_{name}" in dataset.variables)
    loss = {name: read(f"background_{name}", []).item() for name in scalars}
    if any(str(name).startswith("background_loss_map") for name in dataset.variables):
        loss["loss_tangent"] = field("background_loss_map")
    return Medium(stored_body(dataset, box), rho=rho, q=q, walls=walls if len(walls) > 1 else walls[0], **loss)
