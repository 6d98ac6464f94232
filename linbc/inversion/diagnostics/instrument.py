"""What the records show of the instrument without any fit of the body."""

import numpy as np

from ...numerics.tensor import Array
from ..core.problem import squares_of
from ..data.instrument import NAMES
from ..data.records import Records
from ..data.summary import FEW_RECORDS, scan
from ..data.transducers import can_be_calibrated, strong_frequencies, transducers_at
from ..findings import Finding
from ..fitting.calibration import Calibration
from ..fitting.nuisance import Nuisance
from .significance import Significant, described

# The solver's tolerance for a baseline, far below any error that would be stated.
_TOLERANCE = 1e-4
# A baseline of which this fraction stays unexplained holds other waves altogether.
_ANOTHER = 0.7
# A body leaves the waves that pass it by unchanged, so it does not mimic this fraction of the differences' squares.
_MOSTLY = 0.8
_UNLIKE = (
    "the baseline differs by {:.0%} from the waves of the background: check its speed and loss, the sensors' places, "
    "and the order of the shots"
)


def errors_in_baseline(records: Records) -> list[Finding]:
    """For each case. An error that a baseline shares with the responses still scales, delays or damps their difference.

    Its size is given as a fraction of the result.
    """
    assert records.baseline is not None
    if can_be_calibrated(records):
        fractions = transducers_at(records, strong_frequencies(records), scan(records)[0].levels).left
        # A scattered wave meets the error on its way in, and again on its way out.
        return [Finding(_UNLIKE.format(fraction), 2 * fraction) for fraction in fractions]
    findings = []
    for case in range(records.baseline.shape[1]):
        problem = Calibration.of_baseline(records, case, (*NAMES, "damping"), max(records.tolerance, _TOLERANCE))
        iterate, nuisance = problem.solved(_TOLERANCE), problem.nuisance
        found = Significant.of(iterate, nuisance)
        # An offset cancels, and echoes return in half of the record on average, with half of their energy's loss.
        effects = np.minimum(np.abs(found.x) * [1, 1, 0, 1 / 4], 1)
        text = described(nuisance.names[int(effects.argmax())], nuisance, records.background, found.x)
        text = _UNLIKE.format(iterate.misfit) if iterate.misfit > _ANOTHER else text
        findings.append(Finding(text, effects.max(), is_fault=True))
    return findings * (len(records.cases) // len(findings))


def gross_error(records: Records, case: int) -> str | None:
    """The gain, delay or offset, if the differences are mostly the background's own waves with such an error.

    That only names a cause. How much it matters shows in the misfit.
    """
    if not records.is_full or records.box.ndim == 1:
        return None
    few = slice(FEW_RECORDS)
    recorded, differences = (np.asarray(a[few, case], dtype=float) for a in (records.responses, records.differences))
    reference, used = recorded - differences, (records.used & records.listening)[few]
    nuisance = Nuisance.of(NAMES, records, recorded, reference)
    slope = np.gradient(reference, records.layout.dt, axis=1)

    def respond(theta: Array) -> Array:
        instrument = nuisance.instrument(theta)
        return instrument.gain * (reference - instrument.delay * slope)

    problem = Calibration(nuisance, recorded, used, respond)
    iterate, before = problem.solved(_TOLERANCE), squares_of(problem.at(np.zeros(len(NAMES))).residual)
    found = Significant.of(iterate, nuisance)
    if not found.names or iterate.squares > (1 - _MOSTLY) * before:
        return None
    return described(found.names[0], nuisance, records.background, found.x)
