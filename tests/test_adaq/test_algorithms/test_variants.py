"""Subclasses of built-in agents that override their hooks."""

import importlib.util
import inspect
import math
import re
import sys

import numpy as np
import pytest

import adaq
from adaq.compiler.registry import MODELS
from adaq.usercode.checks.guard import Guard
from tests.test_adaq.support import EXAMPLES, assert_same_curves

PROBLEM = adaq.Ridge(horizon=2, noise="bernoulli")
Bernstein = adaq.agent_class("bernstein:Bernstein", EXAMPLES)


class Restated:
    def learn(self, cell, reward, v_next):
        super().learn(cell, reward, v_next)

    def learning_rate(self, cell):
        return (self.task.horizon + 1) / (self.task.horizon + cell.updates)

    def confidence(self, cell):
        return self.bonus / math.sqrt(cell.updates)


class Adaptive(Restated, adaq.Adaptive):
    def should_split(self, cell):
        return cell.plays >= 1 / cell.side**2

    def should_activate(self, child):
        return child.updates >= 4**child.depth / 4


class Inheriting(Restated, adaq.Inheriting):
    def should_split(self, cell):
        return cell.updates >= 4**cell.depth


class Net(Restated, adaq.Net):
    pass


class Acting(adaq.Inheriting):
    def act(self, stage, state, rng):
        return super().act(stage, state, rng)


def interrupted(problem, agent, episodes, stops):
    run = adaq.Run(problem, agent, episodes, 3)
    for stop in stops:
        run.advance(stop - run.episode)
        run = adaq.Run.restore(run.save(), problem, agent, episodes, 3)
    run.advance()
    assert run.notes == []
    return run


def assert_same_runs(one, other):
    assert_same_curves(one.curve(), other.curve())
    assert_same_curves(one.learner.cells(), other.learner.cells())


@pytest.mark.parametrize("cls", [Adaptive, Inheriting, Net, Acting])
def test_a_variant_that_restates_its_base_gives_its_rows_through_interruptions(cls):
    built_in = interrupted(PROBLEM, cls._built_in_base()(bonus=0.5), 200_000, [])
    run = interrupted(PROBLEM, cls(bonus=0.5), 200_000, [0, 1, 777, 50_000])
    assert_same_runs(run, built_in)
    assert bool(run._core._hooks) == (cls is not Acting)
    assert run.read_budget == (cls is Net)


@pytest.mark.parametrize("problem", [PROBLEM, adaq.Ridge(start="adversarial"), adaq.RiverSwim()])
def test_a_variant_gives_the_same_compiled_and_in_python(problem):
    plain = type("Plain", (Bernstein,), {"compiled": False})
    episodes = 3000 // problem.horizon
    runs = [interrupted(problem, cls(floor=0.1), episodes, [70]) for cls in (Bernstein, plain)]
    assert_same_runs(*runs)
    cells = runs[0].learner.cells()
    assert np.all((cells["squares"] > 0) <= (cells["updates"] > 0))
    assert cells["total"].sum() > 0


def test_variants_of_different_bases_share_no_machine_code_on_disk():
    memories = (
        adaq.Learner(PROBLEM, cls(), 9)._core.memory
        for cls in (Adaptive, Inheriting, Net, Bernstein)
    )
    assert len({repr(type(memory)) for memory in memories}) == 4


class Counting:
    cell_fields = ("count",)

    def learn(self, cell, reward, v_next):
        cell.count += 1
        super().learn(cell, reward, v_next)


@pytest.mark.parametrize("base", [adaq.Adaptive, adaq.Inheriting, adaq.Net])
def test_a_field_is_kept_or_inherited_as_the_updates_are(base):
    cells = interrupted(PROBLEM, type("Mine", (Counting, base), {})(), 50_000, [99]).learner.cells()
    np.testing.assert_array_equal(cells["count"], cells["updates"])


class Traces(adaq.Adaptive):
    """It keeps cells, and changes them in later calls."""

    def setup(self, task):
        super().setup(task)
        self.before = [None] * task.horizon

    def learn(self, cell, reward, v_next):
        super().learn(cell, reward, v_next)
        if cell.stage and self.before[0] is not None:
            self.before[0].updates += 1
        self.before[cell.stage] = cell if cell.plays else None


class Talking(adaq.Inheriting):
    """Python makes some of its calls."""

    def learn(self, cell, reward, v_next):
        super().learn(cell, reward, v_next)
        if cell.updates == 7:
            print(cell)


@pytest.mark.parametrize("cls", [Traces, Talking])
def test_hooks_that_go_beyond_their_cell_still_mean_what_python_says(cls):
    plain = type("Plain", (cls,), {"compiled": False})
    assert_same_runs(*(interrupted(PROBLEM, each(), 1500, [400]) for each in (cls, plain)))


class Told(adaq.Adaptive):
    def confidence(self, cell):
        return math.sqrt(math.log(self.task.episodes) / cell.updates)


def test_reading_the_budget_in_a_hook_is_noticed():
    run = adaq.Run(PROBLEM, Told(), 100)
    run.advance(1)
    assert adaq.Run.restore(run.save(), PROBLEM, Told(), 100).read_budget
    assert not interrupted(PROBLEM, Bernstein(), 100, []).read_budget


def test_a_variant_can_be_driven_step_by_step_and_saved(tmp_path):
    learners = [adaq.Learner(PROBLEM, cls(), 500) for cls in (adaq.Adaptive, Adaptive)]
    for x in np.random.default_rng(0).random(300):
        for learner in learners:
            learner.observe(0, x, action := learner.act(0, x), float(action[0]), x)
    learners[1].save(tmp_path / "agent")
    learners[1] = adaq.Learner.load(tmp_path / "agent", agent=Adaptive())
    assert_same_curves(*(learner.cells() for learner in learners))
    assert learners[0].act(0, 0.3) == learners[1].act(0, 0.3)
    assert learners[0].greedy(0, 0.3) == learners[1].greedy(0, 0.3)


def guarded(agent, episodes):
    run = adaq.Run(PROBLEM, agent, episodes)
    guard = Guard(run, episodes)
    while not run.done:
        guard.advance(episodes)
    return run, guard.differences


@pytest.mark.parametrize("cls", [Bernstein, Adaptive, Traces])
def test_the_guard_leaves_a_variants_run_as_it_is(cls):
    run, differences = guarded(cls(), 20_000)
    assert differences == {}
    assert_same_curves(run.curve(), adaq.simulate(PROBLEM, cls(), 20_000))


def test_the_guard_finds_a_hook_that_is_compiled_wrongly(monkeypatch):
    right = MODELS[math.sqrt][0][1]
    monkeypatch.setitem(MODELS, math.sqrt, [([int], lambda x: right(x) + (x > 50) * 1e-9)])
    _, differences = guarded(type("Fresh", (Adaptive,), {})(), 20_000)
    assert re.search(r"compiled code gives q [\d.]+ and Python q", differences["agent"])


@pytest.mark.parametrize(
    ("base", "body", "cause"),
    [
        (adaq.Adaptive, {"confidence": lambda self: 1}, r"as confidence\(self, cell\)"),
        (adaq.Net, {"learn": lambda self, cell: 1}, r"as learn\(self, cell, reward, v_next\)"),
        (adaq.Adaptive, {"should_split": False}, r"as should_split\(self, cell\)"),
        (adaq.Net, {"should_split": lambda self, cell: 1}, "which net never calls"),
        (adaq.Inheriting, {"should_activate": lambda self, child: 1}, "inheriting never calls"),
        (adaq.ZoomRL, {"confidence": lambda self, cell: 1}, "zoomrl would ignore"),
        (adaq.Adaptive, {"cell_fields": "total"}, "a tuple of names"),
        (adaq.Adaptive, {"cell_fields": ("q",)}, "a new name of its own"),
        (adaq.Adaptive, {"setup": lambda self, task: None}, r"must call super\(\).setup"),
    ],
)
def test_a_wrong_hook_is_refused(base, body, cause):
    with pytest.raises(adaq.InputError, match=cause):
        adaq.Run(PROBLEM, type("Mine", (base,), body)(), 10)


def inflate(self, cell, reward, v_next):
    cell.updates, cell.q = 2**62, 9.0 + cell.depth


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"confidence": lambda self, cell: math.nan}, "episode 1, stage 0: .*q must be a number"),
        ({"confidence": lambda self, cell: 1 / (cell.stage - 1)}, "episode 1, stage 1: .*by zero"),
        ({"confidence": lambda self, cell: cell.total}, "no attribute 'total'"),
        ({"learn": inflate}, "depth 24 cannot split"),
        ({"learn": inflate, "should_split": lambda self, cell: True}, "depth 24 cannot split"),
    ],
)
def test_an_error_in_a_hook_stops_the_run_and_is_named(body, cause, compiled):
    agent = type("Mine", (adaq.Inheriting,), body | {"compiled": compiled})()
    with pytest.raises(adaq.RunError, match=cause):
        adaq.simulate(adaq.Ridge(horizon=2, state_dim=0), agent, 1000)


def with_public_names_only(source):
    """Delete the methods that take a problem, as the guide says, and the private imports."""

    def public(line):
        names = [name for name in line[1].split(", ") if name in adaq.__all__]
        return f"from adaq import {', '.join(names)}" if names else ""

    source = re.sub(r"    def _\w+\(self, problem.*\n( {8}.*\n)+", "", source)
    source = re.sub(r"from adaq\.\S+ import (.*)", public, source)
    assert not re.search(r"(task|partition|cell|problem)\._", source)
    return source


@pytest.mark.parametrize(
    ("cls", "problem"),
    [
        (adaq.Inheriting, PROBLEM),
        (adaq.Net, PROBLEM),
        (adaq.Tabular, adaq.RiverSwim()),
        (adaq.Uniform, PROBLEM),
        (adaq.PSRL, adaq.RiverSwim(horizon=4)),
        (adaq.KernelUCBVI, PROBLEM),
    ],
)
@pytest.mark.parametrize("edit", [str, with_public_names_only], ids=["as it is", "public names"])
def test_a_copy_of_a_built_in_agents_file_runs_as_a_users(
    cls, problem, edit, tmp_path, monkeypatch
):
    source = edit(inspect.getsource(sys.modules[cls.__module__]))
    (path := tmp_path / "copied.py").write_text(source)
    spec = importlib.util.spec_from_file_location("copied", path)
    monkeypatch.setitem(sys.modules, "copied", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    copy = interrupted(problem, getattr(module, cls.__name__)(), 20_000, [])
    assert copy.agent.kind == f"copied:{cls.__name__}"
    assert_same_curves(copy.curve(), adaq.simulate(problem, cls(), 20_000, 3))
