"""Sweeps from Touchstone files, from scikit-rf's networks and from tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, positive, warn
from ..numerics.tensor import Array
from ..sweeps.sweep import Sweep
from . import cells, headers
from .headers import Column, Quantity
from .paths import PathLike, as_path
from .table import read_table
from .touchstone import is_touchstone, read_touchstone

_KINDS = {
    "impedance": "(?:input )?impedance|z in|z",
    "reflection": "reflection(?: coefficient)?|reflectance|gamma|s11|r",
}
_PARTS = {
    "real": "real(?: part)?|re",
    "imag": "imag(?:inary)?(?: part)?|im",
    "size": "magnitude|modulus|amplitude|mag|abs|mod|db",
    "phase": "phase|angle|arg|ang",
}
_VOCABULARY = {"frequency": Quantity("frequency|freq|f", (0, -1), "Hz, kHz, MHz or GHz")} | {
    f"{kind}_{part}": Quantity(f"(?:{names}) (?:{words})|(?:{words}) (?:of )?(?:{names})")
    for kind, names in _KINDS.items()
    for part, words in _PARTS.items()
}
_VOCABULARY |= {"impedance_real": Quantity(_VOCABULARY["impedance_real"].names + "|resistance")}
_VOCABULARY |= {"impedance_imag": Quantity(_VOCABULARY["impedance_imag"].names + "|reactance")}
_EXAMPLE = "frequency_Hz,reflection_real,reflection_imag"
# A reflection that turns the wrong way at this fraction of its steps, weighted by size, is for waves e^{−iωt}.
_BACKWARDS = 0.8


def read_sweep(path: PathLike | Any, *, reference: float | None = None, encoding: str | None = None) -> xr.Dataset:
    """Read a sweep of any ports as `s_real` and `s_imag` over (frequency, port_out, port_in), and its `reference`.

    `path` is a Touchstone file, a `Network` of scikit-rf, or a table of frequency against the reflection or the
    impedance, as real and imaginary part or as magnitude and phase. `reference` is the impedance that a table's
    reflection refers to, 1 unless given. Any other sweep is converted to it, if it is given.
    """
    reference = None if reference is None else positive(reference, "the reference impedance")
    if all(hasattr(path, name) for name in ("f", "s", "z0", "renormalize")):
        return _from_network(path, reference, "the network").to_dataset()
    file = as_path(path)
    if not is_touchstone(file):
        return _from_table(file, reference, encoding).to_dataset()
    return _from_network(read_touchstone(file, encoding), reference, str(file)).to_dataset()


def _from_network(network: Any, reference: float | None, where: str) -> Sweep:
    from skrf.network import renormalize_s

    s, z0, modes = np.asarray(network.s), np.asarray(network.z0), np.asarray(getattr(network, "port_modes", ()))
    if not z0.size or not (np.isfinite(z0) & (z0.real > 0)).all():
        raise InputError(f"{where} has no data, or a reference impedance that is not positive: mend its option line")
    Sweep.checked(network.f, s, 1.0, where)
    if 0 < (pairs := np.flatnonzero(modes == "D")).size < modes.size:
        warn(f"{where} has mixed modes, so only its differential ports are read: number them from 1 to {len(pairs)}")
        s, z0 = s[:, pairs[:, None], pairs], z0[:, pairs]
    reference = reference or float(np.median(z0[:, 0].real))
    if (z0 != reference).any():
        # A port that was not driven cannot be converted. It stays a load, as it was while the others were measured.
        driven = np.flatnonzero(s.any((0, 1)) | ~s.any())
        block, converted = np.s_[:, driven[:, None], driven], np.zeros(s.shape, complex)
        if np.delete(s, driven, 1).any():
            warn(
                f"{where}: a sweep of one path cannot be converted to a reference of {reference:g} as a whole, so its "
                "transmission is left out: measure both paths, or keep the reference that all ports were measured with"
            )
        converted[block] = renormalize_s(s[block], z0[:, driven], reference, network.s_def or "power")
        s = converted
    return Sweep.checked(network.f, s, reference, where)


def _complex(parts: dict[str, tuple[Column, Array]], where: str) -> Array:
    if "real" in parts:
        return parts["real"][1] + 1j * parts["imag"][1]
    (size_column, size), (phase_column, phase) = parts["size"], parts["phase"]
    if re.search(r"(?<![a-z])db(?![a-z])", f"{size_column.text} {size_column.unit}".casefold()):
        size = 10 ** (size / 20)
    in_degrees = re.search("deg|°", f"{phase_column.text} {phase_column.unit}".casefold()) is not None
    if not in_degrees and "rad" not in phase_column.unit:
        if np.ptp(phase) > 2.01 * np.pi and np.abs(np.diff(phase)).max() < np.pi:
            raise InputError(
                f"{where}: {phase_column.text!r} could be degrees or unwrapped radians; add _deg or _rad to it"
            )
        in_degrees = np.ptp(phase) > 2.01 * np.pi
    return size * np.exp(1j * (np.radians(phase) if in_degrees else phase))


def _from_table(path: Path, reference: float | None, encoding: str | None) -> Sweep:
    table = read_table(path, _VOCABULARY, _EXAMPLE, encoding)
    where = table.where()
    found = {name: column for name in _VOCABULARY if (column := headers.pick(table.columns, name, _VOCABULARY, where))}
    pairs = [(kind, pair) for kind in reversed(_KINDS) for pair in (("real", "imag"), ("size", "phase"))]
    pairs = [(kind, pair) for kind, pair in pairs if all(f"{kind}_{part}" in found for part in pair)]
    if "frequency" not in found or not pairs:
        raise InputError(
            f"{where}: found the columns {', '.join(column.label for column in table.columns)}; name them as in "
            f"{_EXAMPLE}, with impedance for reflection, or magnitude and phase for the two parts, if they are those"
        )
    kind, pair = pairs[0]
    columns = [found["frequency"], *(found[f"{kind}_{part}"] for part in pair)]
    frequency, *values = cells.axes(table, columns)
    frequency = frequency * float(headers.si_factor(columns[0], _VOCABULARY["frequency"], where))
    s = _complex(dict(zip(pair, zip(columns[1:], values, strict=True), strict=True)), where)
    if kind == "impedance":
        # Between its peaks and its troughs a line's impedance swings about that of its entry.
        reference = reference or float(np.median(np.abs(s))) or 1.0
        s = (s - reference) / (s + reference)
    sweep = Sweep.checked(frequency, s[:, None, None], reference or 1.0, str(path))
    turns = (sweep.s[1:] * sweep.s[:-1].conj()).imag
    if turns.clip(0).sum() > _BACKWARDS * np.abs(turns).sum():
        warn(f"{path}: the phase rises with frequency, as for waves e^(−iωt), so it has been negated: check its sign")
        return Sweep(sweep.omega, sweep.s.conj(), sweep.reference)
    return sweep
