"""The common style of the studies' figures and numbers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]


def panels(rows: int, columns: int, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the report, and its axes as an array (row, column)."""
    figure = Figure(figsize=(min(5.5 * columns, 11), height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in axes.flat:
        ax.set_prop_cycle(color=COLOURS)
        ax.grid(alpha=0.25)
        ax.tick_params(labelsize=9)
        ax.title.set_fontsize(10)
    return figure, axes


def legend(ax: Any, **options: Any) -> None:
    ax.legend(**{"fontsize": 8, "framealpha": 0.8} | options)


def number(value: Any, digits: int = 2) -> str:
    """Such as 0.013, 250 or 3.1e-7."""
    rounded = float(f"{float(value):.{digits}g}")
    if rounded == 0 or not np.isfinite(rounded) or 1e-2 <= abs(rounded) < 1e4:
        return f"{rounded:g}"
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def percent(value: Any, digits: int = 2) -> str:
    hundredths = float(f"{100 * float(value):.{digits}g}")
    return f"{hundredths:g} %" if 1e-4 <= abs(hundredths) < 1e-2 else f"{number(hundredths, digits)} %"


def times(ratio: Any) -> str:
    """From another's time over one's own."""
    return f"{number(ratio)} times faster" if ratio >= 1 else f"{number(1 / ratio)} times slower"


def span(values: Any, digits: int = 2) -> str:
    """Such as "3.7 to 4.3", or one number if both ends round to it."""
    return " to ".join(dict.fromkeys(number(end, digits) for end in (values.min(), values.max())))


def listing(rows: dict[str, Any], columns: list[str], name: str) -> pd.DataFrame:
    """A table from each row's name and its numbers."""
    values = [[float(value) for value in np.ravel(row)] for row in rows.values()]
    return pd.DataFrame(values, pd.Index(list(rows), name=name), columns)
