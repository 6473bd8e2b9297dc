"""What every registered agent and problem must do. A new registration is tested with no edit."""

import json
from collections import defaultdict

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import DATA, assert_same_curves

HOMES = [adaq.Ridge(horizon=2), adaq.Ridge(), adaq.Ridge(state_dim=0), adaq.RandomMDP()]


def home_of(agent):
    for problem in HOMES:
        try:
            agent.check(problem, 1000)
        except adaq.InputError:
            continue
        return problem
    raise AssertionError(f"{agent.kind} runs on none of the test problems")


def example(cls):
    """Required parameters come from the fields' examples. Such a class runs in Python."""
    required = {name: f.examples[0] for name, f in cls.model_fields.items() if f.is_required()}
    return cls(**required | {"horizon": 2}) if required else cls()


AGENTS = [cls() for cls in adaq.agents().values()]
PROBLEMS = [example(cls) for cls in adaq.problems().values()]
PAIRS = [(home_of(agent), agent) for agent in AGENTS]
PAIRS += [(problem, adaq.Inheriting()) for problem in PROBLEMS]
PAIRS += [(adaq.Oil(dim=2, horizon=3), adaq.Inheriting())]
PAIRS += [(adaq.Ambulance(ambulances=k, horizon=k), adaq.Inheriting()) for k in (2, 3)]
PAIRS += [(adaq.Detour(start="adversarial", noise="bernoulli"), adaq.Adaptive())]


def name(pair):
    return f"{pair[1].kind} on {pair[0].kind}"


every_pair = pytest.mark.parametrize(("problem", "agent"), PAIRS, ids=[name(p) for p in PAIRS])
every_agent = pytest.mark.parametrize("agent", AGENTS, ids=lambda agent: agent.kind)


@every_pair
def test_the_result_depends_on_the_seed_and_not_on_chunks_or_saving(problem, agent):
    whole = adaq.simulate(problem, agent, 700, seed=3)
    run = adaq.Run(problem, agent, 700, seed=3)
    for chunk in (0, 1, 1, 7, 64, 200, 1, 1000):
        run.advance(chunk)
        run = adaq.Run.restore(run.save(), problem, agent, 700, seed=3)
    assert run.done
    assert_same_curves(run.curve(), whole)
    assert adaq.simulate(problem, agent, 700, seed=4)["reward"][-1] != whole["reward"][-1]


@every_pair
@pytest.mark.parametrize("first", [256, 300], ids=["a checkpoint", "no checkpoint"])
def test_a_shorter_run_is_the_start_of_a_longer_one_unless_it_is_told_k(problem, agent, first):
    shorter, longer = (adaq.Run(problem, agent, episodes, seed=3) for episodes in (first, 700))
    shorter.advance()
    if agent._needs_budget(problem):
        with pytest.raises(adaq.InputError, match="not the start"):
            longer._extend(shorter.save())
    else:
        longer._extend(shorter.save())
        longer.advance()
        assert_same_curves(longer.curve(), adaq.simulate(problem, agent, 700, seed=3))


@every_pair
def test_curves_stay_in_range(problem, agent):
    curve = adaq.simulate(problem, agent, 700)
    assert curve["episode"].tolist() == adaq.checkpoints(700).tolist()
    steps = np.diff(curve["episode"], prepend=0) * problem.horizon
    low, high = problem.reward_range
    rewards = np.diff(curve["reward"], prepend=0) / steps
    assert np.all((low - 1e-9 <= rewards) & (rewards <= high + 1e-9))
    assert np.all(curve["cells"] > 0) == bool(adaq.Learner(problem, agent, 700).cell_shape)
    if problem.has_gap:
        gaps = np.diff(curve["regret"], prepend=0) / steps
        assert np.all((-problem.gap_error() - 1e-12 <= gaps) & (gaps <= problem.horizon))
    else:
        assert np.isnan([curve["regret"], curve["realized_regret"], curve["shortfall"]]).all()


@pytest.mark.parametrize(("problem", "agent"), [p for p in PAIRS if p[0].has_gap])
def test_regret_has_the_mean_of_realized_regret(problem, agent):
    curves = [adaq.simulate(problem, agent, 1000, seed) for seed in range(40)]
    apart = [curve["regret"][-1] - curve["realized_regret"][-1] for curve in curves]
    assert abs(np.mean(apart)) <= 4 * np.std(apart) / 40**0.5 + 1000 * problem.gap_error() + 1e-9


@pytest.mark.parametrize("agent", [a for a in AGENTS if a.kind != "uniform"], ids=lambda a: a.kind)
def test_each_learner_clearly_beats_uniform(agent):
    problem, episodes = home_of(agent), 10_000 if agent.kind == "psrl" else 200_000  # It is slow.
    ours, random = (
        adaq.simulate(problem, a, episodes)["regret"][-1] for a in (agent, adaq.Uniform())
    )
    assert ours < 0.6 * random


@every_agent
def test_a_saved_agent_goes_on_as_the_original_does(agent, tmp_path):
    problem = home_of(agent)
    run = adaq.Run(problem, agent, 500)
    run.advance()
    run.learner.save(tmp_path / "trained agent.npz")
    loaded = adaq.Learner.load(tmp_path / "trained agent.npz")
    state = problem.state_space.from_unit(np.full(problem.state_dim, 0.3))
    for _ in range(20):
        action = run.learner.act(0, state)
        assert np.array_equal(loaded.act(0, state), action)
        for learner in (run.learner, loaded):
            learner.observe(0, state, action, 0.5, state)
    if loaded.cell_shape:
        assert_same_curves(loaded.cells(), run.learner.cells())
        assert ("side" if loaded.cell_shape == "boxes" else "radius") in loaded.cells()
        best = loaded.greedy(0, state)
        assert loaded.q(0, state, best) in loaded.cells()["q"]
        if loaded.cell_shape in ("boxes", "sets"):  # Balls and arms are ranked by an index.
            largest, value = min(loaded.q(0, state, best), problem.horizon), loaded.value(0, state)
            # A model-based agent's V never rises, so it may lie below its largest Q.
            assert value <= largest if "planning" in agent.parameters() else value == largest
        loaded.observe(0, state, best, 0.5, state)


@pytest.mark.parametrize("component", AGENTS + PROBLEMS, ids=lambda c: c.kind)
def test_parameters_are_described_and_rebuild_the_object(component):
    cls = type(component)
    assert all(field.description for field in cls.model_fields.values())
    assert cls(**json.loads(json.dumps(component.parameters()))) == component
    if isinstance(component, adaq.Problem):
        assert all(
            f"{part}:" in cls.__doc__ for part in ("Spaces", "Reward", "Dynamics", "V*", "z")
        )


@pytest.mark.parametrize(("problem", "agent"), [p for p in PAIRS if p[0].kind != "gym"])
def test_results_change_only_with_the_fingerprint(problem, agent):
    """If this fails on purpose, raise the class's `_revision` and add the new value."""
    known = defaultdict(dict, json.loads((DATA / "revisions.json").read_text()))
    key = f"{agent.kind} {agent.fingerprint()} on {problem.kind} {problem.fingerprint()}"
    key += f", H = {problem.horizon}"
    curve = adaq.simulate(problem, agent, 3000)
    found = {name: curve[name][-1] for name in ("regret", "reward")}
    pinned = {name: np.nan if value is None else value for name, value in known[key].items()}
    assert found == pytest.approx(pinned, rel=1e-9, nan_ok=True), f"{key}: {found}"
