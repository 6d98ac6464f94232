"""What a check has found. Checks return these, and only `announce` warns."""

from collections.abc import Iterable
from dataclasses import dataclass

import xarray as xr

from ..errors import warn

UNEXPLAINED = (
    "the background may be wrong, the instrument's gain, delay or offset may be off, or the contrast so large that "
    'the linearization errs (try method="nonlinear")'
)
"""The text of a check that can estimate an error, but not its cause."""
NOTE = "note: "
"""Starts a line of the attribute `findings` that is only recorded, and not warned of."""


@dataclass(frozen=True)
class Finding:
    text: str
    """The cause, and its remedy."""
    error: float | None = None
    """The RMS error of the result that it accounts for. With one, it is reported only if `model_error.assessed` takes
    it for the cause of a large error. Without, it always is."""
    is_fault: bool = False
    """Whether it is the instrument's, and so worth a note even where its error is small."""


def with_findings(result: xr.Dataset, texts: Iterable[str]) -> xr.Dataset:
    """The result with the attribute `findings`: each text once, on a line of its own."""
    return result.assign_attrs(findings="\n".join(dict.fromkeys(texts)))


def announce(result: xr.Dataset) -> xr.Dataset:
    """Give a warning for each of a result's findings, but for the notes."""
    for text in result.attrs["findings"].splitlines():
        if not text.startswith(NOTE):
            warn(text)
    return result
