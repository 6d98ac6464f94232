"""Touchstone files of versions 1 and 2.

scikit-rf parses the numbers, but it trusts its file. So it gets one whose rows are counted, whose options are in order,
and which has no noise data. It also gets every kind of parameter as S, since it scales Y, H and G of version 1 as Z.
"""

import io
import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from ..errors import InputError, warn
from ..numerics.tensor import Array
from .text import check_last_number, read_lines

_OPTIONS = {"ghz": "[kmg]?hz", "s": "[syzhg]", "ma": "ma|db|ri"}
# For each port, 1 if its current is given and its voltage follows, and −1 for the reverse.
_SIGNS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_NOISE_WIDTH = 5


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([sygzh]\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path, encoding: str | None) -> SimpleNamespace:
    """Return `f`, `s`, `z0`, `s_def` and `port_modes`, as a `Network` has them. That class would try to unpickle."""
    from skrf.io.touchstone import Touchstone

    lines = [line.strip().lower() for line in read_lines(path, encoding)]
    try:
        keywords, kind, text = _plain(lines, path.suffix[2:-1])
        stream = io.StringIO(text)
        stream.name = "plain.ts"  # type: ignore[misc]
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(stream)
            s = file.s if kind == "s" else _scattering(file.s, kind, file.z0 if "version" in keywords else 1.0)
        declared = int(keywords.get("number of frequencies", len(s)))
        if file.z0.shape != s.shape[:2]:
            raise ValueError("its comments give port impedances for only some frequencies or ports")
    except Exception as error:  # Its parser has no error of its own.
        raise InputError(
            f"{path}: cannot read this as Touchstone ({' '.join(str(error).split())[:120]}); check that it is whole, "
            "that its extension has the number of ports, and that its numbers have decimal points"
        ) from None
    if not any(line.startswith("#") for line in lines):
        warn(f"{path}: it has no option line, so it is read as # GHz S MA R 50: add the right one")
    if declared != len(s):
        warn(f"{path}: it has {len(s)} frequencies, and its header says {declared}: check that the file is whole")
    elif "end" not in keywords and _is_row(lines[-1]):
        check_last_number(path, [line.split()[-1] for line in lines if _is_row(line)])
    return SimpleNamespace(f=file.f, s=s, z0=file.z0, s_def=file.s_def, port_modes=file.port_modes)


def _is_row(line: str) -> bool:
    return line[:1] not in "!#["


def _plain(lines: list[str], ports: str) -> tuple[dict[str, str], str, str]:
    """The keywords, the kind of parameter, and the file as version 2 with nothing that scikit-rf would misread."""
    keywords: dict[str, str] = {}
    options, section = None, ""
    body: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        bare = line.partition("!")[0]
        if bare.startswith("["):
            name, _, value = bare[1:].partition("]")
            name = " ".join(name.split())
            if section != "begin information" or name == "end information":
                section, keywords[name] = name, value.strip()
        elif section in ("begin information", "noise data", "end"):
            continue
        elif bare.startswith("#"):
            options = bare[1:] if options is None else options
        elif section == "reference" and len(keywords[section].split()) < int(keywords.get("number of ports", ports)):
            keywords[section] += f" {bare}"
        elif bare or (body and line):  # HFSS gives the ports' impedances in comments below each row.
            body.append((number, bare or line))
    count, layout = int(keywords.get("number of ports", ports)), keywords.get("matrix format", "full")
    if keywords.get("version", "1").startswith("1"):
        keywords.pop("version", None)
    order = keywords.get("two-port data order", "21_12")
    if count < 1 or layout not in ("full", "upper", "lower") or order not in ("12_21", "21_12"):
        raise ValueError("its number of ports, its matrix format or its data order is none that Touchstone has")
    width = 1 + count * (2 * count if layout == "full" else count + 1)
    last = _last_row([(number, row.split()) for number, row in body if _is_row(row)], width, "version" in keywords)
    unit, kind, form, resistance = _options(options or "")
    head = ["[version] 2.0", f"# {unit} s {form} r {resistance}", f"[number of ports] {count}"]
    # It would transpose a triangle, and then mirror the half that it has not filled.
    head += [f"[matrix format] {layout}", f"[two-port data order] {order if layout == 'full' else '12_21'}"]
    if "reference" in keywords and len(keywords["reference"].split()) != count:
        raise ValueError(f"[Reference] needs {count} impedances")
    head += [f"[{name}] {keywords[name]}" for name in ("reference", "mixed-mode order") if name in keywords]
    waves = [line.replace("s-p", "S-p") for line in lines if line.startswith("! s-parameter uses the")]
    rows = [row for number, row in body if number <= last or not _is_row(row)]
    return keywords, kind, "\n".join([*waves, *head, *rows])


def _options(line: str) -> list[str]:
    """The unit, the kind, the format and the resistance. Any may be left out, and they come in any order."""
    resistance = re.search(r"(?<!\S)r((?:\s+[-+.\d(]\S*)+)", line)
    words = line.replace(resistance[0], " ").split() if resistance else line.split()
    found = [next((w for w in words if re.fullmatch(known, w)), default) for default, known in _OPTIONS.items()]
    if unknown := [word for word in words if word not in (*found, "r")]:
        raise ValueError(f"its option line has {unknown[0]!r}, and should be like # GHz S MA R 50")
    return [*found, resistance[1] if resistance else "50"]


def _last_row(rows: list[tuple[int, list[str]]], width: int, is_version_2: bool) -> int:
    """The line on which the network's data end. Each frequency starts a line, and has `width` numbers.

    In version 1 a line holds whole pairs, and noise data follow unannounced. A falling frequency alone does not show
    them, as segments may overlap: they also have five numbers to a row.
    """
    filled, last, frequency = 0, 0, -np.inf
    last_wide = max((number for number, words in rows if len(words) != _NOISE_WIDTH), default=0)
    for number, words in rows:
        if not filled:
            before, frequency = frequency, float(words[0])
            if frequency <= before and number > last_wide:
                break
        filled, last = filled + len(words), number
        if filled > width or not (is_version_2 or filled % 2):
            raise ValueError(f"line {number} does not fit rows of {width} numbers")
        filled %= width
    if filled or not last:
        raise ValueError(f"line {last} ends within a row of {width} numbers" if last else "it has no rows")
    return last


def _scattering(matrix: Array, kind: str, z0: Array | float) -> Array:
    """S = D (M + I)⁻¹ (M − I), where M is Z, Y, H or G in units of the ports' impedances, and D holds the signs."""
    identity = np.eye(matrix.shape[1])
    if len(_SIGNS[kind]) not in (1, len(identity)):
        raise ValueError(f"{kind.upper()} parameters need two ports")
    signs = _SIGNS[kind] * np.ones(len(identity))
    scale = z0 ** (-signs / 2)
    matrix = scale[..., :, None] * matrix * scale[..., None, :]
    return signs[:, None] * np.linalg.solve(matrix + identity, matrix - identity)
