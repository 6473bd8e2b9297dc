"""Every environment that is made is closed once, with no help from the garbage collector."""

import gc
import subprocess
import sys

import numpy as np
import pytest

import adaq
import cluster
from adaq.gym import ProblemEnv
from adaq.mdps.gym_lifetime import close_environments
from adaq.recording.snapshot import Snapshot
from adaq.usercode.checks.findings import check
from adaq.usercode.checks.repeats import TrialRun
from cluster.actor import Actor, Start

COUNTED = """
import uuid
from pathlib import Path

import gymnasium


class Counted(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, fails=False):
        self.fails, self.mark = fails, Path(__file__).with_name(f"{uuid.uuid4()}.open")
        self.mark.touch()

    def reset(self, seed=None, options=None):
        assert self.mark.exists()
        return 0, {}

    def step(self, action):
        return action, 1 / (not self.fails), False, False, {}

    def close(self):
        self.mark.rename(self.mark.with_suffix(".closed"))


gymnasium.register("Counted-v0", Counted)
"""
PROBLEM = {"env": "counted:Counted-v0", "horizon": 2, "reward_low": 0, "reward_high": 1}


class Failing(adaq.Agent):
    compiled = False

    def act(self, stage, state, rng):
        raise ValueError

    def observe(self, *_):
        pass


@pytest.fixture
def counted(tmp_path):
    """Give a maker of problems, and afterwards check that all that was made has been closed."""
    (tmp_path / "counted.py").write_text(COUNTED)

    def problem(options="{}"):
        made = adaq.GymProblem(**PROBLEM, options=options)
        made._find_code(tmp_path)
        return made

    gc.disable()
    yield problem
    left, closed = (len(list(tmp_path.glob(pattern))) for pattern in ("*.open", "*.closed"))
    gc.enable()
    assert (left, closed > 0) == (0, True)


def test_a_run_that_ends_closes_its_environment(counted, tmp_path):
    run = adaq.Run(counted(), adaq.Uniform(), 10)
    run.advance(5)
    assert len(list(tmp_path.glob("*.open"))) == 1
    run.advance()
    assert not list(tmp_path.glob("*.open"))
    assert run.curve()["reward"][-1] == 20


def test_a_run_that_fails_closes_its_environment(counted):
    for problem, agent in (counted('{"fails": true}'), adaq.Uniform()), (counted(), Failing()):
        with pytest.raises(adaq.RunError):
            adaq.simulate(problem, agent, 10)


def test_dropped_runs_and_their_copies_close_their_own_environments(counted, tmp_path):
    run = adaq.Run(counted(), adaq.Uniform(), 10)
    run.advance(2)
    Snapshot(run).advance(1)
    run.instance.reset(np.random.default_rng(0))
    run.advance(2)
    adaq.Run.restore(run.save(), run.problem, run.agent, 10).advance(1)


@pytest.mark.parametrize("agent", [None, Failing()])
def test_checks_close_their_environments(counted, agent):
    found = check(TrialRun(counted(), agent, 10, 0), 0.1, [1])
    assert bool(found.error) == bool(agent)


def test_closing_a_problem_as_an_environment_closes_its_own(counted, tmp_path):
    with ProblemEnv(counted()) as env:
        env.reset()
    assert not list(tmp_path.glob("*.open"))


def test_a_run_that_is_still_open_is_closed_at_exit(counted, tmp_path):
    code = f"import adaq; run = adaq.GymProblem(**{PROBLEM}).instance(); run.itself = run"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


class Leaking:
    """A task whose instance is never freed."""

    def __init__(self, payload, state, memory):
        problem, self.finishes = payload
        self.instance, self.itself = problem.instance(), self

    def advance(self, seconds):
        return self.finishes

    def report(self):
        return None


def test_a_worker_closes_what_a_job_has_left_open(counted, tmp_path, monkeypatch):
    monkeypatch.setattr("cluster.actor._cleanups", [])
    cluster.after_each_job(close_environments)
    worker = Actor()
    for finishes in (True, False):
        worker.work([Start(f"{__name__}:Leaking", (counted(), finishes), None, 0)], 1.0)
        assert len(list(tmp_path.glob("*.open"))) == (not finishes)
    worker.end_job()
