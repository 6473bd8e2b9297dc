import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

import adaq
from adaq.engine.calls import RESET, STEP

SMOOTH = [
    adaq.Ridge(horizon=3),
    adaq.Ridge(state_dim=0, horizon=2, power=2),
    adaq.Ridge(state_dim=2, action_dim=2, power=1.5, horizon=2, noise="bernoulli"),
    adaq.Ridge(action_dim=2, flat_dims=1, horizon=2),
    adaq.Detour(horizon=3),
    adaq.Detour(action_dim=2, flat_dims=1, power=2, horizon=3, hard_stage=1),
    adaq.Lock(),
    adaq.Lock(state_dim=2, action_dim=2, flat_dims=1, power=2, horizon=2, noise="bernoulli"),
    adaq.Oil(sharpness=10, horizon=3),
    adaq.Oil(survey="quadratic", sharpness=50, horizon=3),
    adaq.Ambulance(horizon=2),
    adaq.Ambulance(arrivals="shifting", alpha=0.7, horizon=6),
    adaq.Ambulance(arrivals="uniform", alpha=0, horizon=2),
]
FINITE = [adaq.RandomMDP(), adaq.RiverSwim(horizon=8)]


def sample(instance, h, x, a, count):
    """Return `count` rewards and next states from one state and action."""
    buffers, rewards, states = instance.buffers, [], []
    buffers.io["stage"], buffers.state[:], buffers.action[:] = h, x, a
    for _ in range(count):
        instance.kernel(STEP)
        rewards.append(float(buffers.io["reward"]))
        states.append(buffers.next_state.tolist())
    return np.array(rewards), np.array(states)


def q_star(instance, h, x, a):
    return instance.value(h, x) - instance.gap(h, x, a)


@pytest.mark.parametrize("problem", SMOOTH + FINITE, ids=repr)
def test_q_star_satisfies_the_bellman_equation(problem):
    instance, rng = problem.instance(5), np.random.default_rng(0)
    actions = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * problem.action_dim), -1)
    actions = actions.reshape(-1, problem.action_dim)
    for h in range(problem.horizon):
        for _ in range(2):
            x, a = rng.random(problem.state_dim), rng.random(problem.action_dim)
            targets, states = sample(instance, h, x, a, 4000)
            if h + 1 < problem.horizon:
                targets += instance.value(h + 1, states)
            slack = 4.5 * targets.std() / 4000**0.5 + problem.gap_error() + 1e-12
            assert abs(targets.mean() - q_star(instance, h, [x], [a])[0]) <= slack
            least = instance.gap(h, np.tile(x, (len(actions), 1)), actions).min()
            assert -problem.gap_error() <= least <= (problem.lipschitz or 0) / 400 + 1e-12


@pytest.mark.parametrize("problem", SMOOTH, ids=repr)
def test_the_stated_lipschitz_constant_holds(problem):
    instance, rng, dims = problem.instance(1), np.random.default_rng(0), problem.state_dim
    one = rng.random((20_000, dims + problem.action_dim))
    other = np.clip(one + 0.01 * rng.choice([-1, 1], one.shape), 0, 1)
    steepest = max(
        np.abs(
            np.subtract(*(q_star(instance, h, p[:, :dims], p[:, dims:]) for p in (one, other)))
        ).max()
        for h in range(problem.horizon)
    )
    assert problem.lipschitz / 6 < steepest / 0.01 <= problem.lipschitz + 1e-3


@pytest.mark.parametrize("problem", SMOOTH[:6], ids=repr)
def test_mean_rewards_lie_in_range_with_no_clipping(problem):
    """Rewards are clipped against rounding, so this checks them against the Bellman equation."""
    rng, dims = np.random.default_rng(0), problem.state_dim
    for seed in range(20):
        instance = problem.instance(seed)
        x, a = rng.choice([0.0, 1.0], (50, dims)), rng.choice([0.0, 1.0], (50, problem.action_dim))
        for h in range(problem.horizon):
            later = 0.0
            if h + 1 < problem.horizon:  # V* is linear in x_0, so E V*(x') is V*(E x').
                drift = 0.25 + a[:, 0] / 2
                if problem.kind == "detour":
                    drift = 0.875 - 0.75 * instance.gap(h, x, a) / 0.4
                later = instance.value(h + 1, np.tile(drift[:, None], dims))
            means = q_star(instance, h, x, a) - later
            assert np.all((means >= -1e-12) & (means <= 1 + 1e-12))


def test_ridge_follows_its_formula():
    problem = adaq.Ridge(action_dim=2, flat_dims=1, power=2, horizon=3)
    phase = np.random.Generator(np.random.SFC64(np.random.SeedSequence(7).spawn(1)[0])).random()
    x, a = np.random.default_rng(0).random((2, 100))
    ridge = 0.25 + np.abs((phase + x / 2) % 1 - 0.5)
    instance = problem.instance(7)
    gaps = instance.gap(1, x, np.c_[a, 1 - a])
    np.testing.assert_allclose(gaps, 0.625 * (np.abs(a - ridge) / 0.75) ** 2)
    np.testing.assert_allclose(instance.value(0, x), 0.75 + 2 * 0.8125 + x / 4)
    assert (problem.zooming_dim, problem.covering_dim) == (2.5, 3)
    states = sample(instance, 0, [0.5], [0.123, 0.5], 4000)[1][:, 0]
    assert np.mean(states == 0.123) == pytest.approx(0.5, abs=0.03)
    assert stats.kstest(states[states != 0.123], "uniform").pvalue > 1e-3


def test_on_detour_the_best_reward_now_has_the_largest_gap():
    instance, actions = adaq.Detour().instance(0), np.linspace(0, 1, 21)
    for x in (0.1, 0.5, 0.9):
        rewards = [sample(instance, 0, [x], [a], 1)[0][0] for a in actions]
        gaps = instance.gap(0, np.full(21, x), actions)
        assert gaps[np.argmax(rewards)] == gaps.max() > 0.25


def test_detours_dimension_is_that_of_its_hardest_stage():
    problem = adaq.Detour(action_dim=2, flat_dims=1, horizon=3, hard_stage=1)
    by_stage = tuple(
        problem.zooming_dim if h == problem.hard_stage else problem.state_dim for h in range(3)
    )
    assert (by_stage, problem.zooming_dim) == ((1, 2, 1), 2)
    for h, flat in enumerate([False, True, False]):
        gaps = problem.instance(0).gap(h, [0.5] * 3, [[0.5, 0.0], [0.5, 0.5], [0.5, 1.0]])
        assert (np.ptp(gaps) == 0) == flat


def test_random_play_earns_exponentially_little_on_the_lock():
    def earned(horizon):
        return adaq.simulate(adaq.Lock(horizon=horizon), adaq.Uniform(), 10**5)["reward"][-1] / 1e5

    rewards = np.array([earned(horizon) for horizon in range(1, 7)])
    assert np.all(rewards > 0)
    assert np.all(rewards[1:] < rewards[:-1] / 2)


def test_the_lock_pays_at_the_last_stage_alone_and_has_a_ridge_for_each():
    instance, actions = adaq.Lock(horizon=3).instance(0), np.linspace(0, 1, 101)
    best = [actions[instance.gap(h, np.ones(101), actions).argmin()] for h in range(3)]
    assert len(set(best)) == 3
    paid = [sample(instance, h, [1.0], [best[h]], 1)[0][0] for h in range(3)]
    assert paid == pytest.approx([0, 0, 0.5], abs=0.005)


@pytest.mark.parametrize(
    ("survey", "expected"), [("laplace", [4.529, 4, 4]), ("quadratic", [4.750, 4.131, 4])]
)
def test_oils_optimal_values(survey, expected):
    problems = [adaq.Oil(survey=survey, sharpness=sharpness) for sharpness in (1, 10, 50)]
    values = [problem.instance().value(0, [0.5])[0] for problem in problems]
    assert values == pytest.approx(expected, abs=6e-4)
    assert all(0 < problem.gap_error() < 2e-3 for problem in problems)


def test_ambulance_calls_are_beta():
    states = sample(adaq.Ambulance().instance(), 0, [0.5], [0.5], 5000)[1][:, 0]
    assert stats.kstest(states, stats.beta(5, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("min_gap", [0.01, 0.3, 0.75])
def test_a_random_mdp_has_the_chosen_gap_and_rewards_in_range(min_gap):
    x, a = (
        axis.ravel() for axis in np.meshgrid((np.arange(6) + 0.5) / 6, (np.arange(4) + 0.5) / 4)
    )
    for seed in range(5):
        instance = adaq.RandomMDP(states=6, actions=4, min_gap=min_gap).instance(seed)
        assert 0 <= instance.memory.rewards.min() <= instance.memory.rewards.max() <= 1
        for h in range(3):
            gaps = instance.gap(h, x, a)
            assert np.sum(gaps == 0) == 6
            assert gaps[gaps > 0].min() == pytest.approx(min_gap)


def test_riverswim_rewards_the_long_swim_only_if_there_is_time():
    assert adaq.RiverSwim(horizon=5).instance().value(0, [0.01])[0] == pytest.approx(5 * 0.005)
    by_hand = 0.6 * 1 + 0.4 * 0.005
    assert adaq.RiverSwim(horizon=2, states=2).instance().value(0, [0.01])[0] == pytest.approx(
        by_hand
    )


def test_a_fixed_start_state():
    instance = adaq.Ridge(state_dim=2, action_dim=2, start=0.3).instance()
    instance.kernel(RESET)
    assert instance.buffers.state.tolist() == [0.3, 0.3]


def test_an_adversary_makes_regret_larger_but_not_linear():
    plain, hard = (
        adaq.simulate(adaq.Ridge(start=start), adaq.Adaptive(), 2**18)
        for start in ("uniform", "adversarial")
    )
    assert hard["regret"][-1] > 1.05 * plain["regret"][-1]
    assert hard["regret"][-1] < 16**0.85 * hard["regret"][-33]


@pytest.mark.parametrize(
    ("cls", "parameters", "cause"),
    [
        (adaq.Ridge, {"flat_dims": 1}, "flat_dims must be below action_dim = 1, got 1"),
        (adaq.Ridge, {"power": float("nan")}, "finite"),
        (adaq.Detour, {"hard_stage": 2}, "hard_stage must be below horizon = 2, got 2"),
        (adaq.RandomMDP, {"states": 10**5}, "must be at most 16,777,216"),
    ],
)
def test_bad_parameters_are_refused(cls, parameters, cause):
    with pytest.raises(ValidationError, match=cause):
        cls(**parameters)


def test_points_outside_the_cube_never_reach_compiled_code():
    instance = adaq.Oil().instance()
    for stage, x, a in ((0, 1.5, 0.5), (0, 0.5, np.nan), (5, 0.5, 0.5), (-1, 0.5, 0.5)):
        with pytest.raises(adaq.InputError):
            instance.gap(stage, [x], [a])
