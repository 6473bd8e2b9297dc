"""deploy/slurm.sbatch, submitted to a real Slurm."""

import shutil

import pytest

from sweeps.folder_status import status
from tests.ray_support import actors, wait_until
from tests.test_deploy.slurm import Slurm
from tests.test_sweeps.test_execution.gated import RUNS, GatedSweep

NEEDED = ("slurmctld", "slurmd", "sbatch", "munged")
SEARCH = """
episodes = 4096
[[problem]]
kind = "ridge"
[[agent]]
kind = "adaptive"
[tune]
trials = 6
bonus = { low = 0.05, high = 20, log = true }
"""
pytestmark = [
    pytest.mark.root,
    pytest.mark.timeout(900),
    pytest.mark.skipif(not all(map(shutil.which, NEEDED)), reason=f"needs {', '.join(NEEDED)}"),
]


@pytest.fixture
def slurm(shared, new_host):
    return Slurm(new_host, shared)


def assert_clean(slurm):
    try:
        wait_until(lambda: not slurm.left_over(), 10)
    finally:
        assert slurm.left_over() == []


def test_a_sweep_outlasts_the_time_limit_and_scancel(slurm, shared, ray_home):
    sweep = GatedSweep(shared)

    def running_on_both_nodes(options=""):
        job = slurm.submit(f"gated.toml --out out {options}", sweep.folder)
        sweep.wait_for(job, lambda: len(sweep.progress()) == 2)
        workers = set(actors(ray_home))
        assert all(workers & set(node.processes()) for node in slurm.nodes)
        assert {worker.environ()["HOME"] for worker in workers} == {ray_home["HOME"]}
        assert {worker.environ()["PYTHONHASHSEED"] for worker in workers} == {"0"}
        assert {worker.cwd() for worker in workers} == {str(sweep.folder)}
        return job

    # With no saves on the way, only the warning before the time limit can save the two runs.
    job = running_on_both_nodes("--save-every 9999")
    slurm.run(f"scontrol update job {job.number} EndTime=now+65")
    assert job.wait() == ("FAILED", 130), job.communicate()
    assert status(sweep.out).saved == 2
    assert "Traceback" not in job.communicate()
    assert_clean(slurm)

    job = running_on_both_nodes("--save-every 1")
    slurm.run(f"scancel {job.number}")
    assert job.wait()[0] == "CANCELLED"
    assert status(sweep.out).failed == 0
    assert_clean(slurm)

    sweep.gate.unlink()
    job = slurm.submit("gated.toml --out out", sweep.folder)
    assert job.wait() == ("COMPLETED", 0), job.communicate()
    assert_clean(slurm)
    assert (status(sweep.out).done, sweep.starts()) == (RUNS, 2)
    sweep.assert_undisturbed()
    assert slurm.calls_to_elsewhere() == 0


def test_a_node_that_cannot_join_ends_the_job_and_is_named(slurm, shared):
    job = slurm.submit("quick", shared, "--export=ALL,HEAD_IP=127.0.1.1,JOIN_SECONDS=30")
    assert job.wait() == ("FAILED", 1)
    assert "node2 did not join the head at 127.0.1.1:6379" in job.communicate()
    assert not (shared / "results").exists()
    assert_clean(slurm)


@pytest.mark.parametrize("nodes", [1, 2])
def test_a_search_runs_on_one_node_or_on_several(slurm, shared, nodes):
    (shared / "s.toml").write_text(SEARCH)
    job = slurm.submit("tune s.toml --out out", shared, f"--nodes={nodes}")
    assert job.wait() == ("COMPLETED", 0), job.communicate()
    assert "Winner: bonus" in job.communicate()
    assert ("2 nodes have joined" in job.communicate()) == (nodes == 2)
    assert_clean(slurm)
    assert slurm.calls_to_elsewhere() == 0


def test_variables_left_from_an_interactive_job_do_no_harm(slurm, shared):
    (shared / "s.toml").write_text(SEARCH)
    left = "SLURM_MEM_PER_CPU=9,SRUN_CPUS_PER_TASK=8,SLURM_TRES_PER_TASK=cpu=4"
    job = slurm.submit("s.toml --out out", shared, f"--export=ALL,{left}")
    assert job.wait() == ("COMPLETED", 0), job.communicate()
    assert_clean(slurm)


@pytest.mark.parametrize("nodes", [1, 2])
def test_under_salloc_the_sweep_runs_on_the_jobs_nodes(slurm, shared, nodes):
    (shared / "s.toml").write_text(SEARCH)
    sweep = "sh -c 'hostname; exec adaq run s.toml --out out'"
    said = slurm.run(f"salloc --nodes={nodes} --mem=0 adaq slurm -- {sweep} 2>&1", cwd=shared)
    assert "node1" in said.split()
    assert ("2 nodes have joined" in said) == (nodes == 2)
    assert status(shared / "out").done > 0
    assert_clean(slurm)
    assert slurm.calls_to_elsewhere() == 0
