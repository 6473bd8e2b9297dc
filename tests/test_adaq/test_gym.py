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
    ("env", "cause"),
    [("CartPole-v1", "must be bounded.*state_bounds"), ("Pendulim-v1", "cannot make")],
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

    flat = FlatSpace(space, "the space", "bounds", None)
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


def total(problem, actions):
    problem.setup(rng := np.random.default_rng(0))
    state, rewards = problem.reset(rng), []
    for stage, action in enumerate(actions):
        reward, state = problem.step(stage, state, action, rng)
        rewards.append(reward)
    return sum(rewards)


def test_the_steps_after_an_early_end_pay_zero_or_the_run_is_refused():
    cliff = {"env": "CliffWalking-v1", "horizon": 30, "reward_low": -100}
    path = [0] + [1] * 11 + [2] + [0] * 17
    problem = adaq.GymProblem(**cliff, reward_high=0)
    assert (total(problem, path), total(problem, [3] * 30)) == (-13, -30)
    with pytest.raises(adaq.InputError, match="set reward_high = 0"):
        total(adaq.GymProblem(**cliff, reward_high=-1), path)


class Constant(gymnasium.Env):
    def __init__(self, space, state, reward):
        self.observation_space, self.action_space = space, spaces.Discrete(2)
        self._state, self._reward = np.array([state]), reward

    def reset(self, seed=None, options=None):
        return self._state, {}

    def step(self, action):
        return self._state, self._reward, False, False, {}


@pytest.fixture
def constant(monkeypatch):
    def problem(space, state=0.0, reward=0.0, **more):
        options = {"space": space, "state": state, "reward": reward}
        monkeypatch.setitem(gymnasium.registry, "C-v0", EnvSpec("C-v0", Constant, kwargs=options))
        return adaq.GymProblem(env="C-v0", horizon=2, reward_low=0, reward_high=0.1, **more)

    return problem


def test_only_what_float32_rounds_past_a_bound_is_put_on_it(constant):
    box = spaces.Box(-0.7, 0.7, (1,), np.float32)
    curve = adaq.simulate(constant(box, 0.7, np.float32(0.1)), adaq.Uniform(), 5)
    assert curve["reward"][-1] == pytest.approx(1.0)
    for state, reward in ((0.70001, 0.0), (0.0, 0.10001)):
        with pytest.raises(adaq.RunError, match=r"must (lie in|be from)"):
            adaq.simulate(constant(box, state, reward), adaq.Uniform(), 5)


@pytest.mark.parametrize(
    ("bound", "dtype"), [(np.inf, np.float32), (3.4e38, np.float32), (2**31 - 1, np.int32)]
)
def test_an_endless_coordinate_needs_bounds_and_is_clipped_to_them(constant, bound, dtype):
    box = spaces.Box(-bound, bound, (1,), dtype)
    with pytest.raises(adaq.InputError, match=r"state_bounds = '\[\[-1, 1\]\]'"):
        adaq.simulate(constant(box), adaq.Uniform(), 1)
    problem = constant(box, 5, state_bounds="[[-1, 2]]")
    problem.setup(rng := np.random.default_rng(0))
    assert (problem.state_space.low, problem.state_space.high, problem.reset(rng)) == (-1, 2, 2)
    for bad in ("[[2, 1]]", "[[0, 1], null]", "[0, 1]", "wide"):
        with pytest.raises(adaq.InputError, match="state_bounds must"):
            adaq.simulate(constant(box, state_bounds=bad), adaq.Uniform(), 1)


def test_cartpole_runs_with_bounds_and_other_runs_keep_their_parameters():
    given = {"env": "CartPole-v1", "horizon": 20, "reward_low": 0, "reward_high": 1}
    problem = adaq.GymProblem(**given, state_bounds="[null, [-3, 3], null, [-3, 3]]")
    assert 100 < adaq.simulate(problem, adaq.Inheriting(), 20)["reward"][-1] <= 400
    assert adaq.GymProblem(**given).parameters().keys() == {*given, "final_reward", "options"}


@pytest.mark.parametrize(("limit", "paid"), [(400, 5), (2, 2)])
def test_max_episode_steps_is_passed_on(limit, paid):
    options = f'{{"max_episode_steps": {limit}}}'
    given = {"env": "CliffWalking-v1", "reward_low": -100, "reward_high": 0, "options": options}
    assert total(adaq.GymProblem(**given, horizon=5), [3] * 5) == -paid


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|not having a spec)")
@pytest.mark.parametrize("problem", [adaq.Oil(), adaq.RiverSwim(), adaq.Ridge(state_dim=0)])
def test_the_stage_can_be_a_part_of_the_observation(problem):
    env = ProblemEnv(problem, observe_stage=True)
    check_env(env, skip_render_check=True)
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(env.action_space.sample())[0] for _ in range(problem.horizon)]
    assert [np.ravel(each)[-1] for each in seen] == list(range(problem.horizon + 1))
    assert all(each in env.observation_space for each in seen)
