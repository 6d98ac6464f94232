"""All checks that follow a method, from the least specific cause to the most."""

from dataclasses import replace

from ..data.records import Records
from ..estimate import Estimate
from ..findings import Finding
from .defects import visible_defect
from .instrument import errors_in_baseline, gross_error
from .model_error import STATED
from .richer_model import against_richer_model


def checked(estimates: list[Estimate], records: Records) -> list[Estimate]:
    estimates, result = against_richer_model(estimates, records), []
    in_baseline = [] if records.baseline is None else errors_in_baseline(records)
    for case, estimate in enumerate(estimates):
        if records.is_full and records.box.ndim > 1:
            estimate = estimate.found(*gross_error(estimate, records, case))
        if in_baseline and (fraction := in_baseline[case].error or 0) > STATED:
            estimate = estimate.found(replace(in_baseline[case], error=fraction * estimate.size))
        # Noise does not describe a defect well, so what the error bars state of it counts as a model error too.
        error = max(estimate.deviation, estimate.model_error)
        if error > STATED * estimate.size and (defect := visible_defect(records, case)):
            estimate = estimate.found(Finding(defect, error))
        result.append(estimate)
    return result
