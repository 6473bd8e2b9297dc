"""A variant may play any action. The cell that holds the action played gets the sample."""

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import assert_same_curves, corners


class Cube(adaq.Problem):
    """Only its spaces matter, since the tests make the steps themselves."""

    horizon: int = 2
    state_space = adaq.Box(0, 1)
    action_space = adaq.Box([0, 0], [1, 1])
    compiled = False

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        return rng.random(), rng.random()


class Explores:
    def act(self, stage, state, rng):
        action = super().act(stage, state, rng)
        return rng.random(len(action)) if rng.random() < 0.3 else action


class NeverAsks:
    def act(self, stage, state, rng):
        return rng.random(self.task.action_dim)


class AsksTwice:
    def act(self, stage, state, rng):
        super().act(stage, state, rng)
        return super().act(stage, 1 - state, rng)


class InPlace:
    def act(self, stage, state, rng):
        action = super().act(stage, state, rng)
        action[0] = 1 - action[0]
        return action


class Mirrors:
    def observe(self, stage, state, action, reward, next_state):
        super().observe(stage, 1 - state, 1 - action, reward, 1 - next_state)


def variant(change, base, compiled=False):
    return type("Mine", (change, base), {"compiled": compiled, "__module__": __name__})


def holder(cells, stage, point):
    """Return the row of the smallest playable cell around a point, from the table alone."""
    low, side = corners(cells), cells["side"]
    inside = ((low <= point) & (point < low + side[:, None])).all(axis=1)
    rows = np.flatnonzero(inside & (cells["stage"] == stage) & (cells["status"] != "buffering"))
    return rows[side[rows].argmin()]


def plays(cells):
    places = np.column_stack([cells["stage"], cells["side"], corners(cells)])
    return dict(zip(map(tuple, places), cells["plays"], strict=True))


@pytest.mark.parametrize("change", [Explores, NeverAsks, AsksTwice, InPlace, Mirrors])
@pytest.mark.parametrize(
    ("base", "parameters"),
    [(adaq.Adaptive, {"first_depth": 0}), (adaq.Inheriting, {}), (adaq.Net, {"epsilon": 0.25})],
)
def test_the_cell_around_the_step_gets_the_sample(base, parameters, change):
    learner = adaq.Learner(Cube(), variant(change, base)(**parameters), 100)
    rng = np.random.default_rng(0)
    for step in range(80):
        stage, (x, reward, x_next) = step % 2, rng.random(3)
        action = learner.act(stage, x)
        if step % 5 == 0:  # Driven by hand, it may be shown another action than it offered.
            action = rng.random(2)
        before, point = learner.cells(), np.append(x, action)
        row = holder(before, stage, 1 - point if change is Mirrors else point)
        learner.observe(stage, x, action, reward, x_next)
        expected, after = plays(before), plays(learner.cells())
        expected[list(expected)[row]] += 1
        playable = np.flatnonzero(before["status"] != "buffering")
        for place in (list(expected)[i] for i in playable):
            assert after[place] == expected[place]


def test_the_target_uses_the_next_state_that_is_passed_on():
    learner = adaq.Learner(Cube(), variant(Mirrors, adaq.Net)(epsilon=0.5, bonus=0), 100)
    for action in ([0.2, 0.2], [0.2, 0.8], [0.8, 0.2], [0.8, 0.8]):
        learner.observe(1, 0.1, action, 0.25)  # Now V is 0.25 at 0.9, and still 2 at 0.1.
    learner.observe(0, 0.1, [0.2, 0.2], 0.5, 0.1)
    assert learner.q(0, 0.9, [0.8, 0.8]) == 0.75


def test_tabular_counts_the_finite_actions_that_were_played():
    class Counts(Explores, adaq.Tabular):
        def setup(self, task):
            super().setup(task)
            self.counts = np.zeros((task.horizon, *task.state_levels, *task.action_levels))

        def observe(self, stage, state, action, reward, next_state):
            _, states, actions = self.counts.shape
            self.counts[stage, int(state[0] * states), int(action[0] * actions)] += 1
            super().observe(stage, state, action, reward, next_state)

    run = adaq.Run(adaq.RiverSwim(horizon=3), Counts(), 500)
    run.advance()
    assert not run.notes
    assert run.trained.partition.cells()["updates"].tolist() == run.trained.counts.ravel().tolist()


@pytest.mark.parametrize("base", [adaq.Adaptive, adaq.Inheriting])
def test_an_exploring_variant_is_compiled_and_gives_the_rows_of_python(base):
    problem = adaq.Ridge(horizon=2)
    run = adaq.Run(problem, variant(Explores, base, compiled=True)(), 400)
    run.advance()
    assert not run.notes
    assert_same_curves(run.curve(), adaq.simulate(problem, variant(Explores, base)(), 400))


@pytest.mark.parametrize("kind", ["psrl", "kernel_ucbvi"])
def test_changing_the_action_in_place_does_no_harm_to_a_model(kind):
    agent = variant(InPlace, adaq.agents()[kind])(epsilon=0.5)
    run = adaq.Run(Cube(horizon=1), agent, 1)
    run.advance()
    trained, played = run.trained, run._instance.buffers.action
    counts = trained.weights if kind == "kernel_ucbvi" else (trained.wins + trained.losses - 2)[0]
    assert counts.sum(axis=0).argmax() == 2 * int(2 * played[0]) + int(2 * played[1])
    if kind == "kernel_ucbvi":
        assert trained.actions.tolist() == [[a, b] for a in (0.25, 0.75) for b in (0.25, 0.75)]


VARIED = {"adaptive", "inheriting", "net", "tabular", "psrl", "kernel_ucbvi"}


@pytest.mark.parametrize("kind", sorted(adaq.agents().keys() - VARIED))
@pytest.mark.parametrize("change", [Explores, Mirrors])
def test_every_other_agent_refuses_such_a_subclass(kind, change):
    with pytest.raises(adaq.InputError, match=f"which {kind} would ignore"):
        adaq.simulate(adaq.Ridge(), variant(change, adaq.agents()[kind])(), 10)
