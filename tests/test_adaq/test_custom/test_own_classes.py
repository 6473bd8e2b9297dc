import collections
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import adaq
from adaq.usercode.source.loading import files_beside
from tests.test_adaq.support import EXAMPLES, assert_same_curves

EpsilonGreedy = adaq.agent_class("epsilon_greedy:EpsilonGreedy", EXAMPLES)


FAULTS = ("none", "start", "gap", "reward", "nan", "state", "nan state", "index")


def halve(x):
    return x / 2


class Walk(adaq.Problem):
    """A mix of what users write: helpers, a drawn instance, text parameters, odd boxes."""

    horizon = 2
    fault: int = 0
    shape: str = "even"
    state_space = adaq.Box([0, -1], [100, 1])
    action_space = adaq.Discrete(3)
    reward_range = (-2, 2)

    def setup(self, rng):
        self._prizes = rng.random(3)

    def reset(self, rng):
        return [-1.0 if FAULTS[self.fault] == "start" else 29.0, rng.uniform(-1, 1)]

    def optimal_value(self, stage, state):
        return (self.horizon - stage) * halve(self._prizes.max())

    def gap(self, stage, state, action):
        return (
            np.nan
            if FAULTS[self.fault] == "gap"
            else halve(self._prizes.max() - self._prizes[action])
        )

    def step(self, stage, state, action, rng):
        if state[0] != 29:  # 29 / 100 * 100 is not 29.
            raise ValueError("the state was rounded")
        reward, y = (
            halve(self._prizes[action]) + rng.uniform(-1, 1),
            rng.beta(2, 2 if self.shape == "even" else 5),
        )
        if stage == 1:
            reward = (
                2.5
                if FAULTS[self.fault] == "reward"
                else np.nan
                if FAULTS[self.fault] == "nan"
                else reward
            )
            y = (
                1.25
                if FAULTS[self.fault] == "state"
                else np.nan
                if FAULTS[self.fault] == "nan state"
                else y
            )
            y += 0 * self._prizes[3 if FAULTS[self.fault] == "index" else 0]
        return reward, (29, y)


class SlowWalk(Walk):
    def reset(self, rng):
        self.visits = {"last": 0}
        return Walk.reset(self, rng)


class SlowGreedy(EpsilonGreedy):
    def setup(self, task):
        EpsilonGreedy.setup(self, task)
        self.seen = {"steps": 0, "last": [(0, np.float64(1))]}

    def cell(self, point):
        self.seen["steps"] += 1
        return EpsilonGreedy.cell(self, point)


def finished(problem, agent, episodes, saves=False):
    run = adaq.Run(problem, agent, episodes)
    run.advance(episodes // 3)
    if saves:
        run = adaq.Run.restore(run.save(), problem, agent, episodes)
    run.advance()
    return run


def test_a_problem_gives_the_same_curve_compiled_in_python_and_after_saving():
    fast, slow = (finished(cls(), adaq.Uniform(), 300) for cls in (Walk, SlowWalk))
    assert fast.notes == []
    assert "runs in Python" in slow.notes[0]
    assert_same_curves(fast.curve(), slow.curve())
    for run in (fast, slow):
        assert_same_curves(finished(run.problem, run.agent, 300, saves=True).curve(), run.curve())


def test_an_agent_gives_the_same_curve_compiled_in_python_and_after_saving():
    problem = adaq.Ridge(horizon=2)
    fast, slow = (finished(problem, cls(), 500) for cls in (EpsilonGreedy, SlowGreedy))
    assert (fast.notes, len(slow.notes)) == ([], 1)
    assert_same_curves(fast.curve(), slow.curve())
    for run in (fast, slow):
        assert_same_curves(finished(problem, run.agent, 500, saves=True).curve(), run.curve())
    assert not hasattr(fast.agent, "q")


def test_regret_and_reward_are_in_the_problems_units():
    curve, episodes = adaq.simulate(Walk(), adaq.Uniform(), 40_000), 40_000
    prizes = np.random.Generator(np.random.SFC64(np.random.SeedSequence(0).spawn(1)[0])).random(3)
    assert curve["reward"][-1] / episodes == pytest.approx(prizes.mean(), abs=0.02)
    for name in ("regret", "realized_regret"):
        assert curve[name][-1] / episodes == pytest.approx(prizes.max() - prizes.mean(), abs=0.02)


@pytest.mark.parametrize("cls", [Walk, SlowWalk])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("reward", "episode 1, stage 1: the reward must be from -2.0 to 2.0, got 2.5"),
        ("nan", "episode 1, stage 1: the reward .* got nan"),
        ("state", r"episode 1, stage 1: the next state must lie in Box.* got \[29.0, 1.25\]"),
        ("nan state", r"episode 1, stage 1: the next state .* got \[29.0, nan\]"),
        ("start", r"episode 1, stage 0: the start state .* got \[-1.0, "),
        ("gap", "episode 1, stage 0: the gap and V. must be finite, got nan"),
        ("index", "episode 1, stage 1: IndexError"),
    ],
)
def test_a_bad_value_stops_the_run_with_the_step_and_the_value(cls, fault, message):
    run = adaq.Run(cls(fault=FAULTS.index(fault)), adaq.Uniform(), 10)
    with pytest.raises(adaq.RunError, match=message):
        run.advance()
    with pytest.raises(adaq.RunError, match="cannot go on"):
        run.advance()


class Wild(adaq.Agent):
    action: float = 0.5
    fails_at: int = -1

    def act(self, stage, state, rng):
        return self.action

    def observe(self, stage, state, action, reward, next_state):
        if stage == self.fails_at:
            raise KeyError("no such cell")

    def value(self, stage, state):
        return 0.25


def test_an_agents_faults_stop_the_run():
    with pytest.raises(adaq.RunError, match=r"episode 1, stage 0: the action .* got \[1.5\]"):
        adaq.simulate(adaq.Oil(), Wild(action=1.5), 10)
    for episodes in (1, 10):
        with pytest.raises(adaq.RunError, match="KeyError: 'no such cell'"):
            adaq.simulate(adaq.Oil(), Wild(fails_at=4), episodes)


def test_an_agents_value_is_checked_for_optimism():
    curve = adaq.simulate(adaq.Ridge(state_dim=0), Wild(), 10)
    assert (curve["shortfall"][-1], curve["short_steps"][-1]) == (5, 10)


class Coin(adaq.Problem):
    action_space = adaq.Box(0, 1)

    def setup(self, rng):
        self.log = collections.deque()

    def step(self, stage, state, action, rng):
        self.log.append(action)
        if len(self.log) > 20:
            raise KeyboardInterrupt
        return random.random(), None


def test_what_cannot_repeat_or_be_saved_is_said():
    run = finished(Coin(), adaq.Uniform(), 10)
    assert "draw from the `rng`" in run.notes[0]
    assert not run.can_save
    assert np.isnan(run.curve()["regret"]).all()
    with pytest.raises(adaq.RunError, match=r"self\.log holds a deque"):
        run.save()


def test_an_interrupt_in_a_users_code_is_not_swallowed():
    with pytest.raises(KeyboardInterrupt):
        adaq.simulate(Coin(), adaq.Uniform(), 100)


class Climb(adaq.Problem):
    """V*_0(x) = 10 x + 6, by playing 0.8 and then 0."""

    horizon = 2
    chance: float = 1.0
    state_space = action_space = adaq.Box(0, 1)
    reward_range = (-10, 10)

    def reset(self, rng):
        return 0.5

    def step(self, stage, state, action, rng):
        return 10 * state - 2.5 * action - 10 * max(action - 0.8, 0) * (stage == 0), action

    def model(self, stage, state, action):
        return [(self.chance, *self.step(stage, state, action, None))]


def test_v_star_from_a_model_is_right_to_within_the_stated_error():
    problem = Climb()
    curve = adaq.simulate(problem, adaq.Uniform(), 1000)
    best = (curve["realized_regret"][-1] + curve["reward"][-1]) / 1000
    assert abs(best - 11) <= problem.gap_error() < 0.1
    assert curve["regret"][-1] == pytest.approx(curve["realized_regret"][-1], rel=1e-3)
    with pytest.raises(adaq.InputError, match=r"probabilities that sum to 1, got \[\(0.5"):
        Climb(chance=0.5).instance()


def test_a_model_in_too_many_dimensions_gives_reward_alone():
    class Wide(Climb):
        state_space = adaq.Box([0] * 5, [1] * 5)

    assert (Climb().has_gap, Wide().has_gap) == (True, False)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "needs an action_space"),
        ({"action_space": (0, 1)}, "must be an adaq.Box or adaq.Discrete"),
        ({"action_space": adaq.Box(0, 1)}, "needs a method step"),
        ({"action_space": adaq.Box(0, 1), "reward_range": (1, 0)}, "low below high"),
        ({"action_space": adaq.Box(0, 1), "step": halve, "gap": halve}, "both gap and optimal"),
    ],
)
def test_an_unfinished_problem_is_refused(body, cause):
    with pytest.raises(adaq.InputError, match=cause):
        adaq.Uniform().check(type("Mine", (adaq.Problem,), body)(), 1)


def test_a_method_that_a_built_in_base_would_ignore_is_refused():
    with pytest.raises(adaq.InputError, match="would ignore"):
        adaq.Uniform().check(type("Mine", (adaq.Ridge,), {"step": halve})(), 1)
    for name in ("setup", "act", "observe"):
        with pytest.raises(adaq.InputError, match=f"defines {name} .*line .* would ignore"):
            type("Mine", (adaq.ZoomRL,), {name: halve})().check(adaq.Ridge(), 1)


def test_the_fingerprint_follows_the_code_and_its_imports_but_not_comments(tmp_path):
    source = "import adaq, prizes\nclass Mine(adaq.Problem):\n    prize: float = prizes.BEST\n"

    def load(folder, extra, best):
        folder.mkdir(exist_ok=True)
        (folder / "analysis.py").write_text(source + extra)
        (folder / "prizes.py").write_text(f"BEST = {best}")
        return adaq.problem_class("analysis:Mine", folder)()

    first = load(tmp_path, "", 1)
    assert (first.kind, list(files_beside(first._homes()))) == (
        "analysis:Mine",
        ["analysis.py", "prizes.py"],
    )
    assert load(tmp_path / "elsewhere", "# A comment.\n", 1).fingerprint() == first.fingerprint()
    edited = load(tmp_path, "", 2)
    assert (edited.prize, edited.fingerprint() == first.fingerprint()) == (2, False)
    with pytest.raises(adaq.InputError, match="Did you mean 'Mine'"):
        adaq.problem_class("analysis:Mind", tmp_path)
    with pytest.raises(adaq.InputError, match="importing analysis failed: SyntaxError"):
        load(tmp_path, "def", 1)
    with pytest.raises(adaq.InputError, match="no module 'absent'"):
        adaq.problem_class("absent:Mine", tmp_path)


def test_loading_a_saved_agent_imports_no_code(tmp_path):
    finished(adaq.Ridge(), EpsilonGreedy(), 100).learner.save(tmp_path / "mine.npz")
    with pytest.raises(adaq.InputError, match="pass it as `agent`"):
        adaq.Learner.load(tmp_path / "mine.npz")
    assert adaq.Learner.load(tmp_path / "mine.npz", agent=EpsilonGreedy()).episodes == 100


def test_a_parameter_may_have_the_name_of_an_optional_method():
    class Named(Coin):
        gap: float = 0.1
        model: str = "linear"

    assert np.isnan(adaq.simulate(Named(), adaq.Uniform(), 5)["regret"]).all()


def test_runs_in_threads_each_get_their_own_exception():
    def outcome(fails_at):
        try:
            return adaq.simulate(adaq.Oil(), Wild(fails_at=fails_at), 20_000)["episode"][-1]
        except adaq.RunError as error:
            return type(error.__cause__)

    hook = sys.unraisablehook
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(outcome, [-1, 4] * 20)) == [20_000, KeyError] * 20
    assert sys.unraisablehook is hook
