"""What the name of a column says: which quantity it holds, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ..errors import InputError
from . import units


@dataclass(frozen=True)
class Quantity:
    """Something that a column may hold. In `names`, a regular expression, a space is any joint of words."""

    names: str
    dimension: units.Dimension | None = None
    example_units: str = ""

    def find(self, text: str, *, anywhere: bool) -> re.Match[str] | None:
        start = r"(?<![^\W_])" if anywhere else r"^[\W_]*"
        names = self.names.replace(" ", r"[\W_]*")
        return re.search(rf"{start}(?:{names})(?![^\W_])", text)


Vocabulary = Mapping[str, Quantity]


@dataclass(frozen=True)
class Column:
    """A column of a table, or a variable of a NetCDF file."""

    index: int
    text: str
    quantity: str | None
    unit: str

    @property
    def label(self) -> str:
        """For a message: its name, or else its position."""
        return repr(self.text) if self.text else str(self.index)


def normal(text: str) -> str:
    """Return text with one form of µ, of superscripts and of the minus sign, and with MPa safe from case folding."""
    text = re.sub(r"(?<![A-Za-z])MP[aA]", "megapa", text)
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()


def parse(index: int, text: str, vocabulary: Vocabulary, *, anywhere: bool = False) -> Column:
    """Read a header as a quantity and then a unit. The first quantity in the vocabulary that fits wins."""
    plain = re.sub(r"\s@.*|(?<=\)), .*", "", normal(text))  # COMSOL adds when and where: "p (Pa), Point: 1".
    for words in (plain.casefold(), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()):
        for name, quantity in vocabulary.items():
            if match := quantity.find(words, anywhere=anywhere):
                return Column(index, text, name, units.spelling(words[match.end() :]))
    # After an unknown name, the unit is what stands in brackets, or else all but the first word.
    rest = re.search(r"[(\[].*", plain) or re.search(r"(?<=[^\W_])[\W_].*", plain)
    return Column(index, text, None, units.spelling(rest[0]) if rest else "")


def with_unit(column: Column, text: str, vocabulary: Vocabulary, where: str) -> Column:
    """Add a unit that is stated apart from the name. It must not contradict one in the name."""
    unit = units.spelling(normal(text))
    if not unit or unit == column.unit:
        return column
    if not column.unit:
        return replace(column, unit=unit)
    for dimension in {quantity.dimension for quantity in vocabulary.values() if quantity.dimension}:
        if units.to_si(column.unit, dimension) not in (None, units.to_si(unit, dimension)):
            raise InputError(f"{where}: the unit {text!r} contradicts the name {column.text!r}; keep one")
    # What follows a known name stays, so that a unit never turns rho_std into rho.
    return column if column.quantity else replace(column, unit=unit)


def pick(columns: Sequence[Column], name: str, vocabulary: Vocabulary, where: str) -> Column | None:
    """Return the column that holds a quantity, if any. `time_s` is preferred to `time_of_day`."""
    dimension = vocabulary[name].dimension
    named = [column for column in columns if column.quantity == name]
    exact = [c for c in named if not c.unit or (dimension and units.to_si(c.unit, dimension))] or named
    if len(exact) > 1:
        raise InputError(f"{where}: both {exact[0].text!r} and {exact[1].text!r} could be {name}; rename or remove one")
    return exact[0] if exact else None


def si_factor(column: Column, quantity: Quantity, where: str) -> Fraction:
    """Return the factor that takes a column to SI units, or refuse its unit."""
    factor = units.to_si(column.unit, quantity.dimension or (0, 0))
    if factor is None:
        hint = "" if column.unit.isascii() else ", or give the file's encoding"
        raise InputError(
            f"{where}: {column.unit!r} in {column.text!r} is not a known unit of this quantity; "
            f"convert the values to {quantity.example_units} and name that unit alone{hint}"
        )
    return factor
