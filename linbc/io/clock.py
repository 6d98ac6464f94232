"""The sampling step behind a column of printed time stamps."""

import decimal
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..errors import InputError
from . import cells
from .headers import Column
from .table import Table

# How far a stamp may lie from its place, in steps: always, and at most when rounding explains it.
_JITTER, _ROUNDING = 0.01, 0.3
_REMEDY = "resample the record at one rate, or print the times with more digits if they are only rounded"


@dataclass(frozen=True)
class Clock:
    """A sampling step, a bound on the error that rounded stamps leave in it, and the first sample's time."""

    step: float
    error: float
    start: float = 0.0

    def agrees_with(self, other: "Clock", samples: int) -> bool:
        """Tell whether the two could be one clock, over that many samples."""
        return abs(self.step - other.step) <= self.error + other.error + _JITTER * self.step / samples


def fit_clock(table: Table, column: Column, times: np.ndarray, unit: Fraction) -> Clock:
    """Return the clock that printed a column of times, or refuse the row that breaks it."""
    # Decimal arithmetic keeps the digits of a clock that starts far from 0, such as Unix time.
    context = decimal.Context(prec=40, Emin=-99, Emax=99, traps=[])
    first, last = (context.create_decimal(table.cell(row, column).replace(",", ".")) for row in (0, -1))
    if abs(times[0]) <= times[-1] - times[0]:
        elapsed = times - times[0]
    else:
        stamps = map(context.create_decimal, cells.texts(table, column).tolist())
        elapsed = np.array([float(context.subtract(stamp, first)) for stamp in stamps])
    _check_steps(table, column, np.diff(elapsed))

    index = np.arange(len(times))
    step = Fraction(context.subtract(last, first)) / (len(times) - 1)
    drift = elapsed / float(step) - index
    if np.abs(drift).max() <= 4 * np.finfo(float).eps * len(times):
        return Clock(float(step * unit), 0.0, times[0] * unit)

    allowed = np.minimum(_JITTER + _last_place(cells.texts(table, column)) / float(step), _ROUNDING)
    line = np.polynomial.Polynomial.fit(index, drift, 1, w=1 / allowed)
    misfit = np.abs(drift - line(index))
    if (misfit > allowed).any():
        # Where the rate changes, the stamps lie farthest from the line through the first and the last.
        row = int(np.abs(drift).argmax())
        raise InputError(
            f"{table.where(row)}: the sampling is uneven, with the time {table.cell(row, column)} lying "
            f"{abs(drift[row]):.2g} steps from its place; {_REMEDY}"
        )
    seconds = float(step * unit) * (1 + float(line.deriv()(0)))
    return Clock(seconds, 3 * seconds * float(misfit.max()) / (len(times) - 1), times[0] * unit)


def _check_steps(table: Table, column: Column, steps: np.ndarray) -> None:
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    odd = steps <= 0 if usual <= 0 else np.abs(steps - usual) > 0.55 * usual
    if not odd.any():
        return
    row = int(odd.argmax()) + 1
    if steps[row - 1] <= 0:
        cause = "time does not increase"
        remedy = "remove repeated rows, sort by time, or print the times with more digits"
    elif steps[row - 1] > usual:
        cause, remedy = "there is a gap", f"restore the missing rows, {_REMEDY}"
    else:
        cause, remedy = "the sampling is uneven", _REMEDY
    raise InputError(
        f"{table.where(row)}: {cause} from {table.cell(row - 1, column)} to {table.cell(row, column)}, "
        f"where the usual step is {usual:.6g}; {remedy}"
    )


def _last_place(stamps: np.ndarray) -> np.ndarray:
    """Return the worth of each stamp's last digit, whether decimals or significant digits were fixed.

    The whole column decides, because trailing zeros are often left out.
    """
    mantissa, _, exponent = np.strings.partition(np.strings.replace(stamps, "E", "e"), "e")
    whole, _, decimals = np.strings.partition(mantissa, ".")
    last = np.array([int(power or 0) for power in exponent.tolist()], float) - np.strings.str_len(decimals)
    digits = np.strings.str_len(np.strings.lstrip(whole + decimals, "+-0"))
    nonzero = digits > 0
    finest = last[nonzero].min()
    return 10.0 ** np.where(nonzero, np.maximum(finest, last + digits - digits.max()), finest)
