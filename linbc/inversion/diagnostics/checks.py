"""All checks that follow a method, from the least specific cause to the most."""

from dataclasses import replace

from ..data.records import Records
from ..estimate import Estimate
from .defects import visible_defect
from .instrument import errors_in_baseline, gross_error
from .model_error import SLIGHT, has_gross_misfit
from .richer_model import against_richer_model


def checked(estimates: list[Estimate], records: Records) -> list[Estimate]:
    estimates, result = against_richer_model(estimates, records), []
    in_baseline = [] if records.baseline is None else errors_in_baseline(records)
    for case, estimate in enumerate(estimates):
        if in_baseline:
            estimate = estimate.found(replace(in_baseline[case], error=(in_baseline[case].error or 0) * estimate.size))
        unexplained = max(estimate.model_error, estimate.misfit * estimate.size)
        if max(estimate.deviation, unexplained) > SLIGHT * estimate.size:
            cause = visible_defect(records, case) or estimate.cause
            if cause is None and (unexplained > estimate.deviation or has_gross_misfit(estimate)):
                cause = gross_error(records, case)
            estimate = replace(estimate, cause=cause)
        result.append(estimate)
    return result
