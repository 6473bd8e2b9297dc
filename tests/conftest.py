import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.hosts import new_host, shared
from tests.ray_support import no_ray, ray_home

__all__ = ["new_host", "no_ray", "ray_home", "shared"]

# Tests that start Ray change HOME. Their processes share one compile cache all the same.
os.environ.setdefault("ADAQ_CACHE", str(Path(tempfile.gettempdir()) / f"adaq-tests-{os.getuid()}"))

# Compiling makes many objects that stay, and looking through them took a tenth of the time.
gc.set_threshold(100_000)

settings.register_profile(
    "adaq", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("adaq")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Run the long files early, since one that is left to the end keeps the other cores idle.

    The files that start Ray come second: in CI, the static checks share the cores at the start.
    """
    with_ray = {item.path for item in items if "ray_home" in item.fixturenames}
    items.sort(key=lambda item: ("test_adaq" not in item.path.parts, item.path not in with_ray))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With ADAQ_NO_SKIPS=1, as in CI, a test that lacks a program fails and is not skipped."""
    report = yield
    if report.skipped and os.environ.get("ADAQ_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"ADAQ_NO_SKIPS is set. {report.longrepr[-1]}"
    return report
