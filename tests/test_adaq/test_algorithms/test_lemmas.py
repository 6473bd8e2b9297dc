"""The paper's lemmas, as properties of the compiled agent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adaq
from tests.test_adaq.support import corners


@st.composite
def runs(draw, bonus=None):
    state_dim, action_dim = draw(st.sampled_from([(0, 1), (1, 1), (1, 2), (2, 2)]))
    problem = adaq.Ridge(
        state_dim=state_dim,
        action_dim=action_dim,
        horizon=draw(st.integers(1, 4)),
        power=draw(st.sampled_from([1, 1.5, 2])),
        noise=draw(st.sampled_from(["none", "bernoulli"])),
    )
    agent = adaq.Adaptive(bonus=bonus or draw(st.floats(0, 4)))
    episodes = draw(st.integers(1, 9)) * 10 ** draw(st.integers(1, 4))
    run = adaq.Run(problem, agent, episodes, draw(st.integers(0, 1000)))
    run.advance()
    return run


@given(runs())
@settings(max_examples=30)
def test_domains_cover_the_space_and_cells_of_one_size_are_separated(run):
    cells = run.learner.cells()
    low, side = corners(cells), cells["side"]
    # Distinct corners on the lattice of their own side are at least one side apart.
    assert np.all(low / side[:, None] % 1 == 0)
    assert len(np.unique(np.c_[cells["stage"], side, low], axis=0)) == len(side)
    playable = np.isin(cells["status"], ["active", "split"])
    assert playable.sum() == run.curve()["cells"][-1]
    for point in np.random.default_rng(0).random((20, low.shape[1])):
        around = ((low <= point) & (point < low + side[:, None])).all(axis=1)
        assert set(cells["stage"][around & playable]) == set(range(run.problem.horizon))
    leaves = np.isin(cells["status"], ["active", "buffering"])
    assert np.sum(side[leaves] ** low.shape[1]) == pytest.approx(run.problem.horizon)


@given(runs())
@settings(max_examples=30)
def test_counts_stay_within_the_lemmas_bounds(run):
    cells, horizon = run.learner.cells(), run.problem.horizon
    n, plays, n_min = cells["updates"], cells["plays"], cells["side"] ** -2 / 4
    buffering, first = cells["status"] == "buffering", cells["side"] == cells["side"].max()
    doubling = 2**run.problem.covering_dim
    assert np.all((n < n_min)[buffering])
    assert not plays[buffering].any()
    assert np.all((n >= n_min)[~buffering & ~first])
    assert np.all((n <= plays)[~buffering])
    assert np.all(plays <= (horizon * doubling + doubling + 1) * 4 * n_min)


@given(runs())
@settings(max_examples=30)
def test_each_sample_makes_exactly_one_update(run):
    cells = run.learner.cells()
    updates = np.bincount(cells["stage"], cells["updates"])
    assert updates.tolist() == [run.episodes] * run.problem.horizon


@given(runs(bonus="paper"))
@settings(max_examples=20)
def test_the_papers_bonus_keeps_every_cell_optimistic(run):
    cells, instance = run.learner.cells(), run.problem.instance(run.seed)
    rng, dims = np.random.default_rng(0), run.problem.state_dim
    for h in range(run.problem.horizon):
        rows = cells["stage"] == h
        low = corners(cells)[rows]
        for _ in range(8):
            points = low + cells["side"][rows, None] * rng.random(low.shape)
            x, a = points[:, :dims], points[:, dims:]
            assert np.all(cells["q"][rows] >= instance.value(h, x) - instance.gap(h, x, a))
    assert run.curve()["short_steps"][-1] == 0


@given(st.integers(2, 5), st.integers(1, 4))
@settings(max_examples=5)
def test_the_weights_of_the_learning_rate_have_the_lemmas_sums(horizon, i):
    """With no bonus, and a reward of 1 in sample i alone, Q after t samples is the weight α_t^i."""
    problem, last = adaq.Ridge(state_dim=0, horizon=horizon), horizon - 1
    pulse, steady = (adaq.Learner(problem, adaq.Net(bonus=0, epsilon=1), 1) for _ in range(2))
    total = 0.0
    for t in range(1, 400):
        pulse.observe(last, None, [0.5], float(t == i))
        total += pulse.q(last, None, [0.5])
    assert total == pytest.approx(1 + 1 / horizon, abs=1e-3)
    for _ in range(i):  # The weights of the first t samples sum to 1, and leave none to Q = H.
        steady.observe(last, None, [0.5], 0.25)
    assert steady.q(last, None, [0.5]) == pytest.approx(0.25)
