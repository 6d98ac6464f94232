"""The unit ball with radial coefficients, where each degree l of spherical harmonics is a problem in r alone."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.special import erf, erfc, erfinv, eval_legendre

import linbc
from linbc.operators import P_T, J, Lambda_dot, Operator, R

from ._setups import Array
from ._solvers import play

Radial = Callable[[Array], Array]

# Ten Gauss panels, which integrate the square of a wave of 120 radians to round-off.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
RADII = ((np.arange(10)[:, None] + (_NODES + 1) / 2) / 10).ravel()
SHELLS = np.tile(_WEIGHTS / 20, 10) * RADII**2
"""The weights of ∫ · r² dr."""
# The ODE is singular at the centre, and starts here, from two terms of its series and within the first of `RADII`.
_START = 1e-4
# A low-pass filter's edge and width, as fractions of the samples' limit. It keeps a source's kinks from ringing, and
# is flat to 1e-9 up to 0.45. Its precursor dies within so many samples, by which a record is continued.
_EDGE, _WIDTH, _BEYOND = 0.7, 0.06, 64


def rho(r: Array) -> Array:
    """ρ₀. It traps no rays, as r²ρ₀ increases."""
    return 1.4 - 0.4 * r**2


def q(r: Array) -> Array:
    return 1 + 2 * r**2


def in_space(radial: Radial) -> Callable[..., Array]:
    return lambda x, y, z: radial(np.sqrt(x**2 + y**2 + z**2))


def ball() -> linbc.Medium:
    return linbc.Medium(linbc.Ball((0, 0, 0), 1), rho=in_space(rho), q=in_space(q))


def on_diameter(discretization: linbc.Discretization, rho_dot: Radial) -> Operator:
    """Λ̇ at degree 0, from a solver on an interval.

    With g = e^((r² − 1)/2) and dy = dr/g², the odd function w = ru/g has g⁴ρ w_tt − w_yy + g⁴(q − 1 − r²) w = 0.
    At the wall w is u, and w_y is u_r.
    """
    unit = np.e * np.sqrt(np.pi) / 2

    def moved(radial: Radial) -> Radial:
        return lambda y: np.exp(2 * erfinv(y / unit) ** 2 - 2) * radial(np.abs(erfinv(y / unit)))

    line = linbc.Medium((-unit * erf(1), unit * erf(1)), rho=moved(rho), q=moved(lambda r: q(r) - 1 - r**2))

    def odd(f: xr.DataArray) -> xr.DataArray:
        return f.copy(data=(f.values - np.flip(f.values, f.get_axis_num("boundary"))) / 2)

    return Lambda_dot(linbc.Solver(line, discretization), moved(rho_dot)) @ Operator(odd, odd)


@lru_cache(maxsize=64)
def _squared_field(s2: bytes, l: int) -> Array:
    """u² over (s, r), where Δu = (s²ρ₀ + q)u and u′(1) = 1, by Runge–Kutta steps on w = u/r^l."""
    squares = np.frombuffer(s2, complex)

    def slopes(r: Array, state: Array) -> Array:
        w, dw = state.reshape(2, -1)
        return np.concatenate([dw, (squares * rho(r) + q(r)) * w - (2 * l + 2) / r * dw])

    at = np.array(_START)
    start = np.concatenate([np.ones_like(squares), (squares * rho(at) + q(at)) * at / (2 * l + 3)])
    found = solve_ivp(slopes, (_START, 1), start, "DOP853", np.append(RADII, 1), rtol=1e-9, atol=0)
    w, dw = found.y.reshape(2, len(squares), -1)
    return np.asarray((w[:, :-1] * RADII**l / (l * w + dw)[:, -1:]) ** 2)


def responses(rho_dot: Radial, sources: Array, dt: float) -> Array:
    """Λ̇ = −s² ∫ ρ̇ u² r² dr on sources (record, t, l), for one ρ̇ or one in each record. It is not linbc's solver."""

    def transfer(s2: Array, spectra: Array) -> Array:
        weights = rho_dot(RADII) * SHELLS
        gains = np.stack([weights @ _squared_field(s2.tobytes(), l).T for l in range(sources.shape[2])], -1)
        taper = erfc((-1j * np.sqrt(s2) * dt / np.pi - _EDGE) / _WIDTH) / 2
        return np.asarray(spectra * (-s2 * taper)[:, None] * gains)

    longer = np.pad(sources, [(0, 0), (0, _BEYOND), (0, 0)], "reflect", reflect_type="odd")
    return play(transfer, longer, dt)[:, :-_BEYOND]


def by_degree(action: Callable[[Array, float], Array], degree: int = 0) -> Operator:
    """A causal map of samples (record, t, l) and their step, on the sensors of a sphere or on an interval's ends."""

    def apply(f: xr.DataArray) -> xr.DataArray:
        f, projectors = f.transpose("record", "t", "boundary"), np.eye(2)[None]
        if "boundary_z" in f.coords:
            points, l = np.column_stack([f[f"boundary_{axis}"] for axis in "xyz"]), np.arange(degree + 1)[:, None, None]
            projectors = (2 * l + 1) / (4 * np.pi) * eval_legendre(l, points @ points.T) * f["boundary_weight"].values
        parts = np.einsum("lab,rtb->ratl", projectors, f.values, optimize=True)
        images = action(parts.reshape(-1, *parts.shape[2:]), float(f["t"][1]))
        return f.copy(data=images.reshape(parts.shape).sum(-1).swapaxes(1, 2))

    return Operator(apply, lambda f: R(apply(R(f))))


def connecting(nd_map: Operator) -> Operator:
    """The paper's K̇ of any such map. What a source does after T cancels, so it is mirrored there and has no jump."""
    extended = P_T.adjoint + R @ P_T.adjoint
    return (J @ nd_map - R @ nd_map @ R @ J) @ extended
