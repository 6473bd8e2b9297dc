"""A sweep as a Ray job, which is how KubeRay runs it."""

import json
import shlex
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.hosts import HEAD, linked
from tests.ray_support import wait_until
from tests.test_sweeps.test_execution.gated import GatedSweep

pytestmark = [
    pytest.mark.root,
    pytest.mark.timeout(600),
    pytest.mark.skipif(not find_spec("aiohttp_cors"), reason="needs pip install 'ray[default]'"),
]


def test_a_job_with_its_own_modules_and_excludes(new_host, shared):
    sweep = GatedSweep(shared)
    sweep.gate.unlink()
    # Ray puts the job's folder first on every path. Only analysis.py and cluster.py may stay.
    for name in ("queue.py", "sweeps/__init__.py"):
        (sweep.folder / name).unlink()
    (shared / "library").mkdir()
    (shared / "library" / "__init__.py").write_text("from builtins import abs as size")
    helper = "from library import size\ndef distance(s, a):\n    return size(s - a)\n"
    original = (sweep.folder / "band_helper.py").read_text()
    (sweep.folder / "band_helper.py").write_text(helper)
    # `engine` is also a folder of adaq's, which must be sent all the same.
    own = {"py_modules": [str(shared / "library")], "excludes": ["engine", "out"]}

    head, worker = hosts = linked(new_host, 1)
    start = """exec ray start --block --num-gpus=0 --resources='{"TPU":0}' """
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as scratch:
        for host in hosts:
            host.env |= {"RAY_AUTH_TOKEN": "a-token", "RAY_USAGE_STATS_ENABLED": "0"}
        head.start(f"{start} --head --num-cpus=0 --node-ip-address={HEAD} --temp-dir={scratch}")
        wait_until(Path(scratch, "session_latest/sockets/raylet").exists)
        worker.start(
            f"mount -t tmpfs none {scratch}; "
            f"{start} --address={HEAD}:6379 --num-cpus=1 --node-ip-address=10.77.0.2"
        )
        submit = (
            "ray job submit --address http://127.0.0.1:8265 "
            f"--working-dir {shlex.quote(str(sweep.folder))} "
            f"--runtime-env-json {shlex.quote(json.dumps(own))} -- adaq run gated.toml"
        )
        assert "Ray deletes" not in head.run(f"{submit} --out {shared}/out")
        assert "Ray deletes" in head.run(submit)
        for host in hosts:
            host.close()
    (sweep.folder / "band_helper.py").write_text(original)
    sweep.out = shared / "out"
    sweep.assert_undisturbed()
