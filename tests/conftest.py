import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.hosts import new_host, shared
from tests.ray_support import ray_home

__all__ = ["new_host", "ray_home", "shared"]

# Tests that start Ray change HOME. Their processes share one compile cache all the same.
os.environ.setdefault("ADAQ_CACHE", str(Path(tempfile.gettempdir()) / f"adaq-tests-{os.getuid()}"))

# Compiling makes many objects that stay, and looking through them took a tenth of the time.
gc.set_threshold(100_000)

settings.register_profile(
    "adaq", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("adaq")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With ADAQ_NO_SKIPS=1, as in CI, a test that lacks a program fails and is not skipped."""
    report = yield
    if report.skipped and os.environ.get("ADAQ_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"ADAQ_NO_SKIPS is set. {report.longrepr[-1]}"
    return report
