"""The figures of docs/lines.md.

python -m studies._sweeps cables FIRST LAST    random cables on a pocket analyser, for the seeds from FIRST to LAST
python -m studies._sweeps pipes FIRST LAST     random pipes on an impedance head
python -m studies._sweeps measured FOLDER      with stepped_microstrip.s2p, plain_microstrip.s2p and rexolite.s2p

A random line has one to three sections, and noise from 3e-4 to 1e-2 in each part of its reflection. Its profile is
right if the impedance at the middle of every section, and the delay of an open or a shorted end, are within 5 %. A
refusal counts as wrong and flagged. The sweeps share no code with linbc.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import skrf
from scipy.special import jve

import linbc

from ._setups import Array

METHODS = ("direct", "nonlinear")
OUTCOMES = ("right", "right but flagged", "wrong and flagged", "wrong in silence")
RIGHT = 0.05
LIGHT, SOUND, AIR, VISCOSITY, PRANDTL = 299_792_458, 343.0, 1.2, 1.5e-5, 0.71
# The stepped microstrip's design: the delay from port 1 to each section's middle, its impedance, and the total delay.
MIDDLES, DESIGN, TOTAL = 1e-12 * np.array([197, 413, 535, 746]), np.array([48.9, 25.1, 84.1, 48.9]), 943e-12
REXOLITE, HOLDER = 2.474, 0.14989


class Line(NamedTuple):
    f: Array
    reflection: Array
    reference: float
    impedances: Array
    delays: Array
    has_end: bool


def _reflection(impedances: Array, angles: Array, load: Any, reference: float) -> Array:
    for own, tanh in zip(impedances[::-1], np.tanh(angles[::-1]), strict=True):
        load = own * (load + own * tanh) / (own + load * tanh)
    return (load - reference) / (load + reference)


def cable(rng: np.random.Generator) -> Line:
    """Copper and polyethylene, 30 to 120 Ω and 2 to 10 m in all, in 101 points to 900 MHz, with any end."""
    f, count, end = np.linspace(5e4, 9e8, 101), rng.integers(1, 4), rng.integers(3)
    lengths, impedances = rng.uniform(1, 3, count), 60 * 2 ** rng.uniform(-1, 1, count)
    lengths *= rng.uniform(2, 10) / lengths.sum()
    made_of = {"frequency": skrf.Frequency.from_f(f, unit="Hz"), "epsilon_r": 2.25, "tan_delta": 3e-4, "sigma": 5.8e7}
    media = [
        skrf.media.Coaxial(Dint=outer / np.exp(z / 39.97), Dout=outer, **made_of)
        for z, outer in zip(impedances, rng.uniform(3e-3, 8e-3, count), strict=True)
    ]
    own, gamma = np.array([[medium.z0_characteristic, medium.gamma] for medium in media]).swapaxes(0, 1)
    reflection = _reflection(own, gamma * lengths[:, None], [1e12, 0, 60 * 2 ** rng.uniform(-1, 1)][end], 50)
    return Line(f, reflection, 50, impedances, 1.5 * lengths / LIGHT, bool(end < 2))


def pipe(rng: np.random.Generator) -> Line:
    """Radii from 2 to 10 mm, and 0.2 to 0.5 m each, from 50 Hz to 4 kHz in steps of 5 Hz. It is open or closed.

    The walls are Zwikker and Kosten's, and the open end is Levine and Schwinger's. Its end correction counts as length.
    """
    f, count, is_open = np.arange(50.0, 4001, 5), rng.integers(1, 4), rng.random() < 0.5
    radii = (2e-3 * 5 ** rng.random() * np.cumprod(1.6 ** rng.uniform(-1, 1, count))).clip(2e-3, 1e-2)
    lengths, impedances, k = rng.uniform(0.2, 0.5, count), AIR * SOUND / (np.pi * radii**2), 2 * np.pi * f / SOUND
    shear = np.outer(radii, np.sqrt(-2j * np.pi * f / VISCOSITY))
    viscous, thermal = (2 * jve(1, x) / (x * jve(0, x)) for x in (shear, PRANDTL**0.5 * shear))
    density, softness, ka = 1 / (1 - viscous), 1 + 0.4 * thermal, k * radii[-1]
    own, angles = (
        impedances[:, None] * np.sqrt(density / softness),
        1j * np.outer(lengths, k) * np.sqrt(density * softness),
    )
    load = impedances[-1] * (0.6133j * ka + ka**2 / 4 if is_open else 1e12)
    lengths[-1] += 0.6133 * radii[-1] * is_open
    return Line(f, _reflection(own, angles, load, impedances[0]), impedances[0], impedances, lengths / SOUND, True)


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=linbc.AccuracyWarning):
        return call(*arguments, **options), time.process_time() - start


def drawn(family: Callable[[np.random.Generator], Line], seed: int) -> tuple[Line, Any]:
    line = family(rng := np.random.default_rng(seed))
    noise = 3e-4 * (1e-2 / 3e-4) ** rng.random() * rng.standard_normal((len(line.f), 2)) @ [1, 1j]
    return line, linbc.read_sweep(skrf.Network(f=line.f, f_unit="Hz", s=line.reflection + noise, z0=line.reference))


def judged(line: Line, sweep: Any, method: str) -> dict[str, Any]:
    try:
        profile, seconds = timed(linbc.impedance_profile, sweep, method=method)
    except linbc.InputError as refusal:
        return {"outcome": OUTCOMES[2], "error": np.inf, "findings": str(refusal)}
    middles = np.cumsum(line.delays) - line.delays / 2
    found, std = (np.interp(middles, profile["delay"], profile[name]) for name in ("impedance", "impedance_std"))
    length = line.has_end * abs(profile["total_delay"].item() / line.delays.sum() - 1)
    error, findings = max(np.abs(found / line.impedances - 1).max(), length), profile.attrs["findings"]
    outcome = OUTCOMES[bool(findings) if error <= RIGHT else 3 - bool(findings)]
    covered = np.mean(np.abs(found - line.impedances) <= 2 * std)
    return {"outcome": outcome, "error": error, "covered": covered, "seconds": seconds, "findings": findings}


def random_lines(family: Callable[[np.random.Generator], Line], seeds: range) -> None:
    rows = [{"seed": s, "method": m, **judged(*drawn(family, s), m)} for s in seeds for m in METHODS]
    table = pd.DataFrame(rows)
    for row in table[table["outcome"] != OUTCOMES[0]].itertuples():
        print(f"seed {row.seed}, {row.method}: {row.outcome}, {row.error:.1%}. {row.findings}")
    by_method = table.groupby("method")
    counts = pd.crosstab(table["method"], table["outcome"]).reindex(columns=OUTCOMES, fill_value=0)
    more = {
        "median error, %": 100 * by_method["error"].median(),
        "within 2σ, %": 100 * by_method["covered"].mean(),
        "median seconds": by_method["seconds"].median(),
    }
    print(counts.assign(**more).round(2).to_string())


def measured(folder: Path) -> None:
    sweep = linbc.read_sweep(folder / "stepped_microstrip.s2p")
    for method, port in (("direct", 1), ("direct", 2), ("nonlinear", 1)):
        profile, seconds = timed(linbc.impedance_profile, sweep, method=method, port=port)
        found = np.interp(MIDDLES if port == 1 else TOTAL - MIDDLES, profile["delay"], profile["impedance"])
        numbers = ", ".join(f"{name} {value.item():.3g}" for name, value in profile.items() if not value.ndim)
        error = np.sqrt(np.mean((found / DESIGN - 1) ** 2))
        print(f"stepped, {method} from port {port}: {found.round(1)} Ω, RMS {error:.2%}, {seconds:.2f} s; {numbers}")
    for top in (2e9, 3e9, 4e9, 6e9):
        profile = timed(linbc.impedance_profile, sweep.sel(frequency=slice(top)), method="nonlinear")[0]
        print(f"stepped, nonlinear below {top:.0e} Hz: {profile['impedance'].interp(delay=MIDDLES).values.round(1)} Ω")
    profile = linbc.impedance_profile(linbc.read_sweep(folder / "plain_microstrip.s2p"))
    inner = profile["impedance"].sel(delay=slice(*profile["total_delay"].item() * np.array([0.15, 0.85])))
    print(f"plain, direct, from 15 to 85 % of its delay: {inner.min().item():.1f} to {inner.max().item():.1f} Ω")
    holder = linbc.Medium((0, HOLDER), speed=LIGHT, walls="open")
    sample = linbc.reconstruct(linbc.read_sweep(folder / "rexolite.s2p"), background=holder, method="nonlinear")
    epsilon, std = (LIGHT**2 * sample[name].values for name in ("rho", "rho_dot_std"))
    print(f"Rexolite: mean ε {epsilon.mean():.3f}, within 2σ at {np.mean(abs(epsilon - REXOLITE) <= 2 * std):.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cases = parser.add_subparsers(dest="case", required=True)
    families = {"cables": cable, "pipes": pipe}
    for name in families:
        cases.add_parser(name).add_argument("seeds", type=int, nargs=2)
    cases.add_parser("measured").add_argument("folder", type=Path)
    given = parser.parse_args()
    if given.case in families:
        random_lines(families[given.case], range(given.seeds[0], given.seeds[1] + 1))
    else:
        measured(given.folder)


if __name__ == "__main__":
    main()
