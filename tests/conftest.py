import os
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

from tests.hosts import new_host, shared
from tests.ray_support import ray_home

__all__ = ["new_host", "ray_home", "shared"]

# Tests that start Ray change HOME. Their processes share one compile cache all the same.
os.environ.setdefault("ADAQ_CACHE", str(Path(tempfile.gettempdir()) / f"adaq-tests-{os.getuid()}"))

settings.register_profile(
    "adaq", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("adaq")
