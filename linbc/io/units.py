"""Units of length and time, their products, and the units of signals, as headers spell them."""

import re
from fractions import Fraction

import numpy as np

# A dimension is the pair (power of length, power of time).
Dimension = tuple[int, int]

_LENGTHS = {
    "m meter metre meters metres": "1",
    "km kilometer kilometre kilometers kilometres": "1e3",
    "cm centimeter centimetre centimeters centimetres": "1e-2",
    "mm millimeter millimetre millimeters millimetres": "1e-3",
    "um μm micron microns micrometer micrometre micrometers micrometres": "1e-6",
    "nm": "1e-9",
    "f ft foot feet": "0.3048",
    "in inch inches": "0.0254",
}
_TIMES = {
    "s sec secs second seconds": "1",
    "ms msec millisecond milliseconds": "1e-3",
    "us μs usec μsec microsecond microseconds": "1e-6",
    "ns nsec nanosecond nanoseconds": "1e-9",
    "ps picosecond picoseconds": "1e-12",
    "min minute minutes": "60",
    "h hour hours": "3600",
}
_RATES = {"hz hertz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9"}
_UNITS = {
    name: (Fraction(size), dimension)
    for units, dimension in ((_LENGTHS, (1, 0)), (_TIMES, (0, 1)), (_RATES, (0, -1)))
    for names, size in units.items()
    for name in names.split()
}
_FACTOR = re.compile(r"(per )?([^\W\d]+) ?(-?[1-4])?(?: |$)")
_PREFIXES = {"": 0, "n": -9, "u": -6, "μ": -6, "micro": -6, "m": -3, "milli": -3, "h": 2, "k": 3, "kilo": 3, "mega": 6}
_SIGNAL = re.compile(rf"({'|'.join(_PREFIXES)})(?:(v)(?:olts?)?|(pa)(?:scals?)?|(a|bar|m))(?: per (\w+)| (\w+)-1)?")
SIGNALS = ("v", "pa", "v per m", "pa per m")
# What instruments write for the unit of a column that only numbers the samples.
COUNTS = ("sequence", "index", "sample", "samples", "points")


def spelling(text: str) -> str:
    """Return one spelling of a unit: "[M/S]" and "_m_per_s" give "m per s", and no unit gives ""."""
    text = text.casefold().strip().removeprefix("/").replace("/", " per ")
    unit = " ".join(re.sub(r"[\s_()\[\]{},:*^·.]|-(?!\d)", " ", text).split())
    unit = re.sub(r"^in (?!per |s\b ?-1)|^1 (?=per )", "", unit)
    return "" if unit in ("1", "dimensionless") else unit


def to_si(unit: str, dimension: Dimension) -> Fraction | None:
    """Return the factor that takes a unit, in its `spelling`, to SI; None unless it has that dimension."""
    if not unit:
        return Fraction(1)
    if dimension == (1, -1):  # Names such as speed_km_s and speed_mps leave out the "per".
        unit = re.sub(r"^(k?m|ft)[ p]s$", r"\1 per s", unit)
    if _FACTOR.sub("", unit):
        return None
    factor, length, time = Fraction(1), 0, 0
    for per, name, digits in _FACTOR.findall(unit):
        if name not in _UNITS:
            return None
        size, (is_length, is_time) = _UNITS[name]
        power = int(digits or 1) * (-1 if per else 1)
        factor, length, time = factor * size**power, length + is_length * power, time + is_time * power
    return factor if (length, time) == dimension else None


def of_signal(unit: str) -> tuple[Fraction, str]:
    """Return a factor and the unit without prefixes: "kpa per mm" is 1e6 "pa per m". Any other unit stays."""
    match = _SIGNAL.fullmatch(unit)
    length = (match[5] or match[6] or "") if match else ""
    if match is None or (per := to_si(length, (1, 0))) is None:
        return Fraction(1), unit.replace(" m-1", " per m")
    return Fraction(10) ** _PREFIXES[match[1]] / per, (match[2] or match[3] or match[4]) + " per m" * bool(length)


def is_known(unit: str) -> bool:
    measures = any(unit and to_si(unit, dimension) for dimension in ((1, 0), (0, 1), (1, -1), (-1, 1), (0, -1)))
    return measures or unit in COUNTS or of_signal(unit)[1] in SIGNALS


def scaled(values: np.ndarray, factor: Fraction) -> np.ndarray:
    """Multiply and then divide, so that 300 mm is exactly the float 0.3."""
    return values * float(factor.numerator) / float(factor.denominator)
