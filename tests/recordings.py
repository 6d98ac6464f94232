"""Pulses from the ends of an interval, recorded by independent solvers."""

import numpy as np
import pytest
import xarray as xr

from tests import references

noisy_on_purpose = pytest.mark.filterwarnings("ignore:.*(the data fix it no better|noise is about as large)")
"""For a test that adds so much noise that results are rightly warned of."""


def _shots(pulses, t, responses):
    dims, sources = ("shot", "t", "boundary"), [np.outer(pulse(t), np.eye(2)[end]) for end, pulse in pulses]
    return xr.Dataset({"source": (dims, np.array(sources)), "response": (dims, np.array(responses))}, {"t": t})


def by_leapfrog(domain, rho, q, pulses, t, cells):
    """One shot for each (end, pulse)."""
    sources = [lambda t, _, side, x, end=end, pulse=pulse: pulse(t) * (side == end) for end, pulse in pulses]
    return _shots(pulses, t, [references.leapfrog([domain], rho, q, f, t, cells)[1][:, [0, -1]] for f in sources])


def in_layers(domain, rho, pulses, t, layers=1000):
    """The same in closed form, for a staircase through the function rho."""
    edges = np.linspace(*domain, layers + 1)
    values, ways = rho((edges[1:] + edges[:-1]) / 2), [-1 if end else 1 for end, _ in pulses]
    traces = [
        references.layered(p, t, edges, values[::way])[:, ::way] for way, (_, p) in zip(ways, pulses, strict=True)
    ]
    return _shots(pulses, t, traces)


def with_noise(data, level, seed=0):
    draw = data.response.copy(data=np.random.default_rng(seed).standard_normal(data.response.shape))
    return data.assign(response=data.response + level * np.sqrt((data.response**2).mean(["t", "boundary"])) * draw)


def leaky(rho, pulse, t, walls="rigid", damping=0, loss_tangent=0, layers=200):
    """A shot from each end of a staircase on (0, 1). Beyond an open end ρ is 1, and so it is where ω₀ = 2π is taken."""
    values, ends = rho((np.arange(layers) + 0.5) / layers), np.broadcast_to(walls, 2) == "open"

    def from_first(s, way):
        k = np.sqrt(s * (s + damping) * (s / (2 * np.pi)) ** (-2 * loss_tangent / np.pi))
        u, slope = np.ones_like(s), -k * ends[::way][1]
        for inner in np.outer(np.sqrt(values[::-way]), k):
            cosh, sinh = np.cosh(inner / layers), np.sinh(inner / layers)
            u, slope = u * cosh - slope * sinh / inner, slope * cosh - u * inner * sinh
        return (np.stack([u, np.ones_like(s)], 1) / (k * u * ends[::way][0] - slope)[:, None])[:, ::way]

    traces = [references.bromwich(lambda s, way=way: from_first(s, way), pulse, t) for way in (1, -1)]
    return _shots([(0, pulse), (1, pulse)], t, traces)
