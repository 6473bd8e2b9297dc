"""The guard finds a wrong translation, and results of an earlier compiler are not mixed in."""

import json
import math
import shutil
from pathlib import Path

import pytest

import adaq
import analysis
import sweeps
from adaq.compiler.registry import MODELS
from adaq.usercode.checks.guard import Guard
from sweeps.worker import run_task as worker
from tests.test_adaq.support import EXAMPLES, assert_same_curves
from tests.test_adaq.test_compiler import textbook
from tests.test_sweeps.test_execution.own_code import FROM_A_RELEASE, stored_runs

CODE = """\
import math
import numpy as np
import adaq

class Arms(adaq.Problem):
    action_space = adaq.Discrete(2)
    def setup(self, rng): self.t = 0
    def step(self, stage, state, action, rng):
        self.t += 1
        return rng.random() * math.exp(-action / self.t), None

class Mine(adaq.Agent):
    c: float = 1.0
    def setup(self, task): self.t = 0
    def act(self, stage, state, rng):
        self.t += 1
        return math.log(self.t) * self.c % 1
    def observe(self, stage, state, action, reward, next_state): pass

class Quiet(Mine):
    def setup(self, task):
        self.t, self.table = 0, np.zeros((2, 2))
        self.row = self.table[1]
    def act(self, stage, state, rng):
        self.t += 1
        self.row[0] = math.log(self.t)
        return 0.5 if self.table[1, 0] >= 0 else 0.0
"""
OPTIONS = {"top": CODE, "agents": '["mine:Mine", "uniform"]', "episodes": 100_000, "seeds": 2}
FOUND = "Compiled code and Python differ for mine:Mine, at episode 65,537 of seed"


@pytest.fixture
def broken(monkeypatch):
    """Compile `math.log(x)` wrongly for large x."""
    right = MODELS[math.log][0][1]
    monkeypatch.setitem(MODELS, math.log, [([int], lambda x: right(x) + (x > 55_000) * 1e-9)])


@pytest.mark.usefixtures("broken")
def test_a_late_fault_is_marked_everywhere_and_the_setting_mends_it(run, capsys):
    run(**OPTIONS)
    assert FOUND in " ".join(capsys.readouterr().err.split())
    results = sweeps.analyze("out")
    assert [fit.verdict == "miscompiled" for fit in results.fits] == [True, False]
    assert [fit.rank for fit in results.fits] == [None, 1]
    assert analysis.compare_agents(results.fits) == []
    table = Path("out/tables/exponents.csv").read_text()
    for text in (repr(results), json.dumps(results.to_json()), results.report.read_text(), table):
        assert FOUND in " ".join(text.split())

    slow = CODE.replace("    c: float", "    compiled = False\n    c: float")
    results = run(**OPTIONS | {"top": slow, "seeds": 1}, redo=True)
    assert "miscompiled" not in [fit.verdict for fit in results.fits]


@pytest.mark.usefixtures("broken")
def test_check_and_tune_report_it_too(run):
    Path("mine.py").write_text(CODE)
    sweep = {"episodes": 100_000, "seeds": 2, "modules": ".", "problem": {"kind": "ridge"}}
    sweep["agent"] = {"kind": "mine:Mine"}
    with pytest.raises(adaq.InputError, match=FOUND):
        sweeps.check(sweep)
    tuning = sweeps.tune(sweep | {"tune": {"trials": 2, "c": {"low": 1.0, "high": 2.0}}}, "out")
    assert "Compiled code and Python differ for mine:Mine" in tuning.studies[0].warnings[0]


def guarded(problem, agent, episodes, seed=0):
    run = adaq.Run(problem, agent, episodes, seed)
    guard = Guard(run, episodes)
    assert guard.runners
    while not run.done:
        guard.advance(episodes)
    assert_same_curves(run.curve(), adaq.simulate(problem, agent, episodes, seed))
    return guard.differences


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    return lambda find, name: find(f"mine:{name}", tmp_path)()


@pytest.mark.usefixtures("broken")
def test_a_fault_is_found_at_the_end_and_in_an_attribute_that_no_action_shows_yet(mine):
    agent = mine(adaq.agent_class, "Quiet")
    assert guarded(adaq.Ridge(), agent, 55_000) == {}
    found = guarded(adaq.Ridge(), agent, 55_010)["agent"]
    assert found.endswith("episode 55,010 of seed 0: they leave different values in self.row")


def test_the_problem_is_named_if_it_is_the_one_at_fault(mine, monkeypatch):
    monkeypatch.setitem(MODELS, math.exp, [([float], lambda x: 1 + x)])
    found = guarded(mine(adaq.problem_class, "Arms"), mine(adaq.agent_class, "Mine"), 500)
    assert list(found) == ["problem"]
    assert "mine:Arms, at episode 2 of seed 0: compiled code gives reward" in found["problem"]


@pytest.mark.parametrize("cls", textbook.AGENTS)
def test_ties_and_rounding_raise_no_alarm(cls):
    assert guarded(adaq.Ridge(horizon=2, noise="bernoulli"), cls(), 2000) == {}


def test_the_examples_raise_no_alarm():
    problem = adaq.problem_class("thermostat:Thermostat", EXAMPLES)(model_grid=9)
    agent = adaq.agent_class("epsilon_greedy:EpsilonGreedy", EXAMPLES)()
    assert [guarded(problem, agent, 600, seed) for seed in range(10)] == [{}] * 10


def test_rows_are_the_same_whichever_runs_are_guarded(run, monkeypatch):
    options = OPTIONS | {"episodes": 3000}
    run(**options)
    monkeypatch.setattr(worker._guard_budget, "guard_for", lambda *_: None)
    run(**options, out="unguarded")
    assert sweeps.load("out").equals(sweeps.load("unguarded"))


@pytest.fixture
def earlier(run, tmp_path):
    """A folder of adaq 0.2, in which seed 1 of `Wrong` was compiled wrongly."""
    shutil.copytree(FROM_A_RELEASE.with_name("own_code_v2"), tmp_path, dirs_exist_ok=True)
    return lambda old, new: Path("s.toml").write_text(Path("s.toml").read_text().replace(old, new))


def test_wrong_runs_of_an_earlier_release_open_but_are_not_added_to(earlier):
    before = sweeps.load("out")
    assert all("An earlier adaq stored" in fit.notes[0] for fit in sweeps.analyze("out").fits)
    earlier("seeds = 2", "seeds = 3")
    with pytest.raises(adaq.InputError, match=r"run by adaq 0\.1 or 0\.2.*must not be mixed"):
        sweeps.run("s.toml", "out")
    assert sweeps.load("out").equals(before)
    sweeps.run("s.toml", "out", redo=True)
    sweeps.run("s.toml", "fresh")
    assert sweeps.load("out").equals(sweeps.load("fresh"))
    assert sweeps.load("out/set-aside/1").equals(before)


def test_earlier_runs_are_pooled_only_once_they_are_redone(earlier):
    def seeds():
        fits = sweeps.analyze(["out", "new"], "pooled").fits
        return [fit.seeds for fit in fits if fit.config.agent["kind"] == "mine:Right"]

    earlier(', "mine:Wrong"', "")
    earlier("seeds = 2", "seeds = [2, 3, 4]")
    sweeps.run("s.toml", "new")
    assert seeds() == [2, 3]
    earlier("seeds = [2, 3, 4]", "seeds = 2")
    sweeps.run("s.toml", "out", redo=True)
    assert (seeds(), stored_runs()) == ([5], 4)
