"""Hypothesis draws the same examples on every run and every machine."""

import gc

from hypothesis import HealthCheck, settings

settings.register_profile(
    "linbc", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("linbc")


def pytest_collection_finish():
    """The garbage collector need not visit all modules and tests again and again."""
    gc.freeze()
