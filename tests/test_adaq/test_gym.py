import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import adaq
from adaq.gym import ProblemEnv
from adaq.mdps.gym_spaces import FlatSpace
from tests.test_adaq.support import EXAMPLES


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|not having a spec)")
@pytest.mark.parametrize("kind", sorted(adaq.problems().keys() - {"gym"}))
def test_each_built_in_problem_passes_check_env(kind):
    check_env(gymnasium.make(f"adaq/{kind}-v0").unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|not having a spec)")
def test_a_bandit_and_a_users_problem_pass_check_env():
    check_env(ProblemEnv("ridge", state_dim=0), skip_render_check=True)
    check_env(ProblemEnv(adaq.problem_class("ring:Ring", EXAMPLES)()), skip_render_check=True)


def test_an_episode_pays_the_problems_rewards_and_ends_at_the_horizon():
    env = ProblemEnv(adaq.Oil(horizon=2))
    assert env.reset(seed=0)[0].tolist() == [0.5]
    state, reward, ended, _, info = env.step(np.array([0.75]))
    assert (state.tolist(), reward, ended) == ([0.75], pytest.approx(np.exp(-0.25) - 0.25), False)
    assert info["gap"] == pytest.approx(np.exp(-0.25) - 0.75)  # Staying would have paid more.
    assert env.step(np.array([0.75]))[1:3] == (1.0, True)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.array([0.75]))


def test_a_discrete_environment_that_ends_early_pays_the_final_reward():
    lake = {"env": "FrozenLake-v1", "horizon": 4, "reward_low": 0, "reward_high": 1}
    options = '{"desc": ["SG"], "is_slippery": false}'
    for final, best in ((None, 1), (0.5, 2.5)):
        problem = adaq.GymProblem(**lake, options=options, final_reward=final)
        curve = adaq.simulate(problem, adaq.Tabular(bonus=0.01), 600)
        late = np.diff(curve["reward"][-2:]) / np.diff(curve["episode"][-2:])
        assert late[0] == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize(
    ("env", "cause"), [("CartPole-v1", "must be a bounded Box"), ("Pendulim-v1", "cannot make")]
)
def test_an_environment_that_does_not_fit_is_refused(env, cause):
    with pytest.raises(adaq.InputError, match=cause):
        adaq.Uniform().check(adaq.GymProblem(env=env, horizon=2, reward_low=0, reward_high=1), 1)


def test_a_reward_outside_the_given_range_stops_the_run():
    problem = adaq.GymProblem(env="Pendulum-v1", horizon=2, reward_low=-1, reward_high=0)
    with pytest.raises(adaq.RunError, match=r"the reward must be from -1\.0 to 0\.0, got -\d"):
        adaq.simulate(problem, adaq.Uniform(), 100)


class Recorder(gymnasium.Env):
    """Takes its spaces as options, checks each action, and keeps what it was given."""

    def __init__(self, actions, observations, log):
        self.action_space, self.observation_space, self.log = actions, observations, log()

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(seed)
        self.log["seeds"].append(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.log["actions"].add(spaces.flatten(self.action_space, action).tobytes())
        return self.observation_space.sample(), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("space", "levels", "count"),
    [
        (spaces.Box(0, 3, (1,), np.int64), (4,), 4),
        (spaces.Box(-1, 1, (2, 1), np.int8), (3, 3), 9),
        (spaces.Box(0, 1, (), bool), (2,), 2),
        (spaces.Box(0, 10**6, (1,), np.int32), (0,), None),
        (spaces.Box(np.float32([0, 2]), np.float32([1, 2])), (0, 1), None),
        (spaces.MultiBinary([2, 1]), (2, 2), 4),
        (spaces.MultiDiscrete([2, 3], start=[5, -1]), (2, 3), 6),
        (spaces.Tuple([spaces.Discrete(2, start=-1), spaces.MultiBinary(2)]), (2, 2, 2), 8),
        (
            spaces.Dict(gear=spaces.Discrete(3), x=spaces.Tuple([spaces.Box(-1, 1, (2,))])),
            (3, 0, 0),
            None,
        ),
    ],
    ids=str,
)
def test_every_bounded_space_is_played_in_full(space, levels, count, monkeypatch):
    log = {"seeds": [], "actions": set()}
    options = {"actions": space, "observations": space, "log": lambda: log}
    spec = EnvSpec("Recorder-v0", Recorder, kwargs=options)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    problem = adaq.GymProblem(env="Recorder", horizon=2, reward_low=0, reward_high=1)
    assert problem.action_levels == problem.state_levels == levels
    adaq.simulate(problem, adaq.Uniform(), 100)
    assert len(log["actions"]) == (count or 200)
    assert len(set(log["seeds"])) == 100
    assert max(log["seeds"]) < 2**32

    flat = FlatSpace(space, "the space")
    for _ in range(20):
        point = space.sample()
        unit = flat.ours.to_unit(flat.flatten(point), "the point")
        back = flat.unflatten(flat.ours.from_unit(unit))
        assert np.allclose(spaces.flatten(space, back), spaces.flatten(space, point), atol=1e-6)


def test_a_tuple_of_discrete_observations_suits_a_table():
    problem = adaq.GymProblem(env="Blackjack-v1", horizon=3, reward_low=-1, reward_high=1)
    assert problem.state_levels == (32, 11, 2)
    assert adaq.simulate(problem, adaq.Tabular(), 20)["cells"][-1] == 3 * 32 * 11 * 2 * 2


def test_a_render_mode_is_taken():
    with pytest.warns(UserWarning, match="render_mode"):
        env = gymnasium.make("adaq/oil-v0", render_mode="rgb_array", horizon=2)
    env.reset(seed=0)
    assert (env.render_mode, env.unwrapped.render()) == ("rgb_array", None)
