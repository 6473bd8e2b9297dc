"""The compiled Algorithm 1 against the literal one, and against independent figures."""

import math

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import corners, read_data, replay
from tests.test_adaq.test_algorithms.literal import Algorithm1


def assert_same_cells(learner, literal):
    cells = learner.cells()
    columns = [cells[name].tolist() for name in ("stage", "side", "q", "updates", "plays")]
    buffering = (cells["status"] == "buffering").tolist()
    ours = sorted(zip(map(tuple, corners(cells).tolist()), *columns, buffering, strict=True))
    theirs = sorted(
        (b.low, h, b.side, b.q, b.n, b.plays, waits)
        for waits, stages in ((False, literal.P), (True, literal.F))
        for h, balls in enumerate(stages)
        for b in balls
    )
    assert ours == theirs


def pair(state_dim, action_dim, horizon, bonus, depth=None):
    problem = adaq.Ridge(state_dim=state_dim, action_dim=action_dim, horizon=horizon)
    learner = adaq.Learner(problem, adaq.Adaptive(bonus=bonus, first_depth=depth), 10**6, seed=1)
    return learner, Algorithm1(state_dim, action_dim, horizon, bonus, depth)


@pytest.mark.parametrize("horizon", [1, 2, 3, 4, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("action_dim", [1, 2])
@pytest.mark.parametrize("state_dim", [0, 1, 2])
def test_matches_the_pseudocode_from_the_papers_first_net(state_dim, action_dim, horizon):
    """One state and a small bonus concentrate the plays, so that a child soon becomes active."""
    rng = np.random.default_rng(horizon)
    learner, literal = pair(state_dim, action_dim, horizon, bonus=0.01)
    state, first = tuple(rng.random(state_dim)), len(literal.P[0]) * horizon
    to_go = 100
    for h, x, a, ball in replay(learner, literal, 10**5, lambda: state, rng):
        if literal.in_domain(h, ball, x, a):
            assert learner.q(h, x, a) == ball.q
        to_go -= sum(map(len, literal.P)) > first
        if not to_go:
            break
    assert not to_go
    assert_same_cells(learner, literal)


@pytest.mark.parametrize(
    ("state_dim", "action_dim", "horizon", "depth", "episodes"),
    [
        (0, 1, 1, None, 1000),
        (0, 2, 2, None, 600),
        (1, 1, 1, None, 1000),
        (1, 1, 2, None, 700),
        (1, 2, 1, None, 1000),
        (2, 1, 1, None, 1200),
        (2, 2, 1, None, 1000),
        (1, 1, 5, 0, 250),
    ],
)
def test_matches_the_pseudocode_at_every_step(state_dim, action_dim, horizon, depth, episodes):
    rng = np.random.default_rng(0)
    learner, literal = pair(state_dim, action_dim, horizon, 0.5, depth)
    # Walls and the closed end 1.0 are where a point can land in the wrong cell.
    values = [0.0, 0.25, 0.5, 1.0, *rng.random(6)]

    def draw_state():
        return tuple(rng.choice(values, state_dim))

    for _ in replay(learner, literal, episodes, draw_state, rng):
        assert_same_cells(learner, literal)
    assert len(literal.P[0]) > len(Algorithm1(state_dim, action_dim, horizon, 0.5, depth).P[0]) + 4


@pytest.mark.parametrize("row", read_data("ridge_regret.csv"))
def test_mean_regret_agrees_with_an_independent_implementation(row):
    names = ("state_dim", "action_dim", "flat_dims", "power", "horizon", "noise")
    problem, agent = (
        adaq.Ridge(**{n: row[n] for n in names}),
        adaq.Adaptive(bonus=float(row["bonus"])),
    )
    finals = [
        adaq.simulate(problem, agent, int(row["episodes"]), s)["regret"][-1] for s in range(12)
    ]
    error = math.hypot(np.std(finals, ddof=1) / math.sqrt(12), float(row["regret_se"]))
    expected = float(row["regret_mean"])
    assert abs(np.mean(finals) - expected) <= 0.03 * expected + 3 * error


def test_a_split_parent_plays_uniformly_on_its_buffering_children():
    learner = adaq.Learner(adaq.Ridge(state_dim=0, action_dim=2), adaq.Adaptive(bonus=0), 10)
    learner.observe(0, None, [0.9, 0.9], 1.0)
    learner.observe(0, None, [0.1, 0.1], 0.0)  # The low child takes this one, and becomes active.
    actions = np.array([learner.act(0) for _ in range(3000)])
    counts = np.histogram2d(*actions.T, bins=4, range=[[0, 1], [0, 1]])[0]
    assert not counts[:2, :2].any()
    assert np.all(np.abs(counts[counts > 0] - 250) < 60)


def test_the_papers_bonus():
    learner = adaq.Learner(adaq.Ridge(), adaq.Adaptive(bonus="paper"), episodes=1000)
    learner.observe(0, [0.5], [0.5], 0.25)
    b_1 = 2 * math.sqrt(math.log(4 * 1000 / 0.05)) + 4 * 1.5 * math.sqrt(4 + 4 + 1)
    assert learner.q(0, [0.5], [0.5]) == pytest.approx(0.25 + b_1)


def test_a_first_net_that_is_too_large_suggests_a_coarser_one_that_works():
    problem = adaq.Ridge(state_dim=2, action_dim=2, horizon=100)
    with pytest.raises(adaq.InputError, match="first_depth = 4 or less"):
        adaq.Adaptive().check(problem, 10)
    adaq.Adaptive(first_depth=4).check(problem, 10)
    assert adaq.simulate(problem, adaq.Adaptive(first_depth=1), 1)["cells"][0] == 16 * 100
