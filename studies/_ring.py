"""A ring of transducers in water: linbc against a preconditioned full-waveform inversion with Deepwave."""

import contextlib
import math
import time
import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import linbc

from ._race import timed
from ._setups import Array

WATER, RADIUS, GOAL, ELEMENTS = 1500.0, 0.05, 0.02, 96
_PEAK, _DELAY, _TIMES = 130e3, 12e-6, 0.8e-6 * np.arange(160)
# The error is taken after a Gaussian of this width, within this fraction of the radius.
_SMOOTHING, _WITHIN = 2e-3, 0.9
# Ellipses: centre and half axes in radii, and their change in m/s. Their edges are this wide.
_TISSUE = [(0, 0, 0.65, 0.55, -30), (-0.25, 0.2, 0.15, 0.22, 70), (0.3, -0.15, 0.1, 0.1, 90), (0.2, 0.3, 0.1, 0.1, -30)]
_EDGE = 1e-3
# The data's cell, and the highest frequency that they hold.
_FINE, _TOP = 1e-3, 420e3
# The inversion's bands: their top in Hz, a cell of a quarter of that wavelength, and the most calls of L-BFGS.
_BANDS = [(40e3, 6e-3, 4), (80e3, 4e-3, 4), (140e3, 2.5e-3, 100)]
# The preconditioner's least wavenumber in radians to a radius, and the damping of its Hessian.
_BLUR, _FLOOR = 2.0, 0.25
# Every third element fires, which loses little at these frequencies.
_EVERY = 3
# Cells beyond the ring, and in the absorbing layer. A step carries the fastest wave over this fraction of a cell.
_MARGIN, _ABSORBING, _COURANT, _FASTEST = 5, 10, 0.42, 1.1 * WATER
# Back-scattering at the pulse's peak frequency sees so many periods across the disc.
MODES = round(4 * RADIUS * _PEAK / WATER)
_ANGLES = 2 * np.pi * np.arange(ELEMENTS) / ELEMENTS
_POINTS = RADIUS * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], 1)


def _pulse(t: Array, peak: float = _PEAK) -> Array:
    s = (np.pi * peak * (t - _DELAY * _PEAK / peak)) ** 2
    return (1 - 2 * s) * np.exp(-s)


def _speed(x: Array) -> Array:
    speed = np.full((len(x), len(x)), WATER)
    for cx, cy, a, b, change in _TISSUE:
        distance = (np.hypot((x[:, None] / RADIUS - cx) / a, (x / RADIUS - cy) / b) - 1) * math.sqrt(a * b) * RADIUS
        speed += change * (1 - np.tanh(distance / _EDGE)) / 2
    return speed


def _resampled(values: Array, x: Array, points: Array) -> Array:
    from scipy.interpolate import RectBivariateSpline

    return RectBivariateSpline(x, x, values)(points, points)


def _error(speed: Array, x: Array) -> float:
    """Of ρ − ρ₀."""
    fine = np.linspace(-RADIUS, RADIUS, 201)
    radii = np.hypot(fine[:, None], fine) / RADIUS
    found, true = (
        gaussian_filter((values**-2.0 - WATER**-2) * (radii <= 1), _SMOOTHING / (fine[1] - fine[0]))[radii < _WITHIN]
        for values in (_resampled(speed, x, fine), _speed(fine))
    )
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


class _Grid:
    """Deepwave of eighth order. Leapfrog answers at (2/dt) asin(ω dt/2) as for ω, so it is read there."""

    def __init__(self, cell: float, shots: slice, omega: Array, peak: float) -> None:
        import deepwave
        import torch

        half, self._cell, self._peak = math.ceil(RADIUS / cell) + _MARGIN, cell, peak
        self.x, self._dt = cell * np.arange(-half, half + 1), _COURANT * cell / _FASTEST
        t = np.arange(0, _TIMES[-1] + _DELAY * (_PEAK / peak - 1), self._dt)
        waves = np.exp(-2j * np.outer(t, np.arcsin(omega * self._dt / 2)) / self._dt)
        self._to_green = torch.tensor(waves / (_pulse(t, peak) @ waves), dtype=torch.complex64)
        places = torch.tensor(_POINTS / cell + half, dtype=torch.float32)
        with warnings.catch_warnings(action="ignore", category=deepwave.MigrationWarning):
            sources, receivers = deepwave.Hicks(places[shots, None]), deepwave.Hicks(places[None])
        count, pulse = len(places[shots]), torch.tensor(-_pulse(t, peak) / cell**2, dtype=torch.float32)
        self._sources = sources.source(pulse.repeat(count, 1, 1)), sources.get_locations()
        # All shots share their receivers, so one matrix interpolates for all.
        self._receivers = receivers.get_locations().repeat(count, 1, 1)
        self._gather = receivers.receiver(torch.eye(self._receivers.shape[1])[None])[0]

    def __call__(self, speed: Any) -> Any:
        """The Green's function, as (shot, receiver, frequency)."""
        import deepwave

        traces = deepwave.scalar(
            speed,
            self._cell,
            self._dt,
            source_amplitudes=self._sources[0],
            source_locations=self._sources[1],
            receiver_locations=self._receivers,
            accuracy=8,
            pml_width=_ABSORBING,
            pml_freq=self._peak,
            max_vel=_FASTEST,
        )[-1]
        return (self._gather @ traces).to(self._to_green.dtype) @ self._to_green


def record() -> xr.Dataset:
    import torch

    length, dims = 2 * len(_TIMES), ("shot", "t", "boundary")
    omega = 2 * np.pi * np.fft.rfftfreq(length, _TIMES[1])
    omega = omega[omega <= 2 * np.pi * _TOP][1:]
    grid, pulse = _Grid(_FINE, slice(None), omega, _PEAK), np.fft.rfft(_pulse(_TIMES), length)[1 : len(omega) + 1]
    found = {"source": (dims, np.eye(ELEMENTS)[:, None] * _pulse(_TIMES)[:, None])}
    for name, speed in (("response", _speed(grid.x)), ("baseline", 0 * _speed(grid.x) + WATER)):
        spectra = np.pad(grid(torch.tensor(speed, dtype=torch.float32)).numpy() * pulse, [(0, 0), (0, 0), (1, 0)])
        found[name] = dims, np.fft.irfft(spectra, length)[..., : len(_TIMES)].swapaxes(1, 2)
    places = {f"boundary_{axis}": ("boundary", x) for axis, x in zip("xy", _POINTS.T, strict=True)}
    return xr.Dataset(found, {"t": _TIMES} | places)


def _preconditioner(x: Array, omega: Array) -> Array:
    """H^−½ on the grid's real transform. In water the Hessian H is Σ k²/(|ξ| √(4k² − ξ²)) up to |ξ| = 2k."""
    cell, k = x[1] - x[0], omega / WATER
    xi = 2 * np.pi * np.hypot(np.fft.fftfreq(len(x), cell)[:, None], np.fft.rfftfreq(len(x), cell))
    # The disc's size blurs the singularities.
    room = 4 * k**2 - xi[..., None] ** 2
    hessian = (k**2 * (room + 4j * k / RADIUS) ** -0.5).real.sum(2) / np.hypot(xi, _BLUR / RADIUS)
    return np.asarray((hessian / hessian.max() + _FLOOR) ** -0.5)


def _inversion(data: xr.Dataset, patience: float, preconditioned: bool = True) -> tuple[float, float, int]:
    """The seconds until the goal is met or patience ends, the error then, and the gradients. Scoring is not timed."""
    import torch

    x: Array = np.linspace(-RADIUS, RADIUS, 4)
    speed = np.full((4, 4), WATER)
    best, gradients, start = 1.0, 0, time.perf_counter()
    for top, cell, calls in _BANDS:
        omega = 2 * np.pi * np.arange(top, top / 5, -1 / _TIMES[-1])
        waves, shots = np.exp(-1j * np.outer(_TIMES, omega)), slice(None, None, _EVERY)
        grid = _Grid(cell, shots, omega, top / 2)
        inside = torch.tensor(np.hypot(grid.x[:, None], grid.x) < RADIUS)
        measured = (data["response"] - data["baseline"]).values[shots].swapaxes(1, 2) @ waves / (_pulse(_TIMES) @ waves)
        wanted = torch.tensor(measured, dtype=torch.complex64) + grid(torch.full(inside.shape, WATER))
        begin = torch.tensor(_resampled(speed - WATER, x, grid.x) / WATER, dtype=torch.float32)
        gain = torch.tensor(_preconditioner(grid.x, omega) if preconditioned else 1.0, dtype=torch.float32)
        x, step, scale = grid.x, torch.zeros(inside.shape, requires_grad=True), float(np.sum(np.abs(measured) ** 2))

        def model(step: Any = step, begin: Any = begin, gain: Any = gain, inside: Any = inside) -> Any:
            change = begin + torch.fft.irfft2(gain * torch.fft.rfft2(step), step.shape)
            return WATER * (1 + (change * inside).clamp(-0.09, 0.09))

        def misfit(grid: _Grid = grid, parts: Any = (step, model, wanted, scale)) -> Any:
            nonlocal best, gradients, start
            step, model, wanted, scale = parts
            step.grad, speed = None, model()
            paused = time.perf_counter()
            best = min(best, _error(speed.detach().numpy(), grid.x))
            start += time.perf_counter() - paused
            if best <= GOAL or time.perf_counter() - start > patience:
                raise StopIteration
            loss = ((grid(speed) - wanted).abs() ** 2).sum() / scale
            loss.backward()
            gradients += 1
            return loss

        with contextlib.suppress(StopIteration):
            search = torch.optim.LBFGS([step], max_iter=calls, max_eval=calls, line_search_fn="strong_wolfe")
            search.step(misfit)
        if best <= GOAL:
            break
        speed = model().detach().numpy()
    return time.perf_counter() - start, best, gradients


def race(data: xr.Dataset, patience: float, repeats: int) -> dict[str, float]:
    """Each side's error, and its first, best and worst seconds in runs that take turns."""
    water = linbc.Medium(linbc.Disc((0, 0), RADIUS), speed=WATER, walls="open")
    ours, theirs = [], []
    for _ in range(repeats):
        result, seconds = timed(linbc.reconstruct, data, background=water, modes=MODES, method="nonlinear")
        peer, peer_error, gradients = _inversion(data, patience)
        ours.append(seconds)
        theirs.append(peer)
    found = {"error": _error(result["speed"].values, result["x"].values), "peer_error": peer_error}
    for name, times in (("time", ours), ("peer", theirs)):
        found |= {name: min(times), f"{name}_first": times[0], f"{name}_worst": max(times)}
    return found | {"modes": MODES, "gradients": gradients, "repeats": repeats}
