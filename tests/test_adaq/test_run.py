import doctest
import importlib
import io
import pkgutil
import tracemalloc

import numpy as np
import pytest

import adaq
from adaq.engine.calls import RESET, STEP
from adaq.runs import archive
from tests.test_adaq.support import DATA, assert_same_curves

BAND = adaq.Ridge(horizon=3)


def test_stepping_from_python_gives_the_loops_cells_and_sums():
    run = adaq.Run(BAND, adaq.Adaptive(bonus=0.05), 1500, seed=2)
    run.advance()
    learner, instance = adaq.Learner(BAND, run.agent, 1500, seed=2), BAND.instance(2)
    io_, x, a, x_next = instance.buffers
    sums = dict.fromkeys(("regret", "realized_regret", "reward", "shortfall", "short_steps"), 0.0)
    for _ in range(1500):
        instance.kernel(RESET)
        for h in range(3):
            value = learner.value(h, x)
            io_["stage"], a[:] = h, learner.act(h, x)
            instance.kernel(STEP)
            learner.observe(h, x, a, float(io_["reward"]), x_next)
            sums["regret"] += io_["gap"]
            sums["reward"] += io_["reward"]
            sums["realized_regret"] += (h == 0) * io_["value"] - io_["reward"]
            sums["shortfall"] += max(io_["value"] - value, 0)
            sums["short_steps"] += io_["value"] > value
            x[:] = x_next
    assert_same_curves(learner.cells(), run.learner.cells())
    assert sums["short_steps"] > 0
    assert {name: run.curve()[name][-1] for name in sums} == pytest.approx(sums)


def test_the_compiled_stream_is_numpys():
    learner = adaq.Learner(adaq.Ridge(), adaq.Uniform(), 1, seed=9)
    expected = np.random.Generator(np.random.SFC64(np.random.SeedSequence(9).spawn(3)[2]))
    assert [learner.act(0, 0.5)[0] for _ in range(50)] == expected.random(50).tolist()


def test_a_longer_budget_extends_the_curve():
    short, long = (adaq.simulate(BAND, adaq.Adaptive(), budget) for budget in (1024, 5000))
    assert_same_curves(short, {name: column[: len(short[name])] for name, column in long.items()})


def test_checkpoints_are_eight_a_doubling_and_end_with_the_budget():
    points = adaq.checkpoints(1e10)
    assert np.sum((points > 2**20) & (points <= 2**30)) == 80
    assert (points[0], points[-1], 2**33 in points) == (1, 10**10, True)


def test_a_run_that_outgrows_its_memory_says_so():
    with pytest.raises(adaq.RunError, match=r"out of memory at episode \d+.*limit is 20,000"):
        adaq.Run(BAND, adaq.Adaptive(), 10**6, memory_limit=20_000).advance()


@pytest.mark.parametrize(
    ("problem", "agent"),
    [
        (adaq.Ridge(state_dim=2, action_dim=2), adaq.Adaptive()),
        (adaq.Ridge(state_dim=6, action_dim=6), adaq.Adaptive()),
        (adaq.Ridge(state_dim=2, action_dim=2), adaq.Inheriting()),
        (adaq.Ridge(state_dim=0, action_dim=2), adaq.HOO()),
        (adaq.RandomMDP(states=300), adaq.Tabular()),
    ],
)
def test_the_memory_estimate_is_within_a_factor_of_two_of_the_peak(problem, agent):
    adaq.simulate(problem, agent, 10)
    tracemalloc.start()
    adaq.simulate(problem, agent, 10**5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < adaq.estimate(problem, agent, 10**5).memory / peak < 2


def test_a_state_that_is_damaged_newer_or_another_runs_is_refused(monkeypatch):
    arguments = BAND, adaq.Adaptive(), 100
    saved = adaq.Run(*arguments).save()
    with pytest.raises(adaq.InputError, match="saved with seed 0, not 1"):
        adaq.Run.restore(saved, *arguments, seed=1)
    pickled = io.BytesIO()
    np.savez(pickled, header=np.array([print], object))
    for data in (saved[:-30], b"", b"text", pickled.getvalue()):
        with pytest.raises(adaq.InputError, match="damaged"):
            adaq.Run.restore(data, *arguments)
    monkeypatch.setattr(archive, "FORMAT", archive.FORMAT - 1)
    with pytest.raises(adaq.InputError, match="upgrade adaq"):
        adaq.Run.restore(saved, *arguments)


def test_a_restored_run_needs_no_other_kernel():
    arguments = adaq.Ridge(), adaq.Adaptive(), 2000
    run = adaq.Run(*arguments)
    run.advance(1000)
    restored = adaq.Run.restore(run.save(), *arguments)
    assert restored._bind().link[0] == run._bind().link[0]


SAVED = sorted(DATA.glob("agents_v*/*.npz"))


@pytest.mark.parametrize("file", SAVED, ids=lambda file: f"{file.parent.name} {file.stem}")
def test_an_agent_saved_in_any_format_opens_and_goes_on(file):
    loaded = adaq.Learner.load(file)
    run = adaq.Run(loaded.problem, loaded.agent, loaded.episodes, loaded.seed)
    run.advance()
    assert_same_curves(loaded.cells(), run.learner.cells())
    for point in np.random.default_rng(0).random((200, loaded.problem.state_dim)):
        state = loaded.problem.state_space.from_unit(point)
        for learner in (loaded, run.learner):
            learner.observe(0, state, learner.act(0, state), 0.5, state)
    assert_same_curves(loaded.cells(), run.learner.cells())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((3, [0.5], [0.1], 0.5, [0.5]), "stage must be from 0 to 2, got 3"),
        ((0, [1.5], [0.1], 0.5, [0.5]), r"state must lie in .* got \[1.5\]"),
        ((0, [0.5], [0.1], 0.5, [np.nan]), r"next_state must lie in .* got \[nan\]"),
        ((0, [0.5], [0.1, 0.1], 0.5, [0.5]), "action must be 1 number"),
        ((0, [0.5], [0.1], np.nan, [0.5]), "reward must be from 0.0 to 1.0, got nan"),
        ((0, [0.5], [0.9], 0.5, [0.5]), "learns only from its own choices"),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(arguments, cause):
    learner = adaq.Learner(BAND, adaq.Adaptive(), 10)
    with pytest.raises(adaq.InputError, match=cause):
        learner.observe(*arguments)
    assert not learner.cells()["updates"].any()


def test_kinds_are_found_in_any_case_and_misspellings_get_a_hint():
    assert adaq.problem_class(" Ridge") is adaq.Ridge
    with pytest.raises(adaq.InputError, match="Did you mean 'adaptive'"):
        adaq.agent_class("adaptiv")
    assert adaq.Adaptive(bonus=2).parameters() == adaq.Adaptive().parameters()
    assert repr(adaq.Adaptive(bonus=2).parameters()["bonus"]) == "2.0"


def test_the_docstrings_examples():
    names = [module.name for module in pkgutil.walk_packages(adaq.__path__, "adaq.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in ["adaq", *names]]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("agent", [adaq.Adaptive(first_depth=0), adaq.Inheriting()], ids=str)
def test_a_learner_takes_back_its_own_discrete_actions(agent):
    """Its cells soon become narrower than the interval of one action."""
    learner = adaq.Learner(adaq.RandomMDP(horizon=1), agent, 1)
    for step in range(600):
        action = (learner.act if step % 5 else learner.greedy)(0, 2)
        learner.observe(0, 2, action, float(action == 1))
    assert learner.cells()["updates"].max() > 16
    assert learner.cells()["side"].min() < 1 / 8
