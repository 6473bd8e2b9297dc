"""What a recording function sees of a run, and that nothing it does reaches the run."""

import math

import numpy as np
import pytest

import adaq
from adaq.engine.copying import CannotBeCopied, independent
from adaq.recording.functions import Function
from adaq.recording.recorder import Recorder
from adaq.recording.snapshot import Snapshot
from tests.test_adaq.tampering import tamper


def played(problem, agent, episodes, budget=None, seed=0):
    run = adaq.Run(problem, agent, budget or episodes, seed)
    run.advance(episodes)
    return run


def river_loss(policy, states, horizon):
    """V* less a policy's value on RiverSwim, written from its description. `policy` is P(right)."""

    def q(values, s):
        left = 0.005 * (s == 0) + values[max(s - 1, 0)]
        if s == 0:
            return left, 0.4 * values[0] + 0.6 * values[1]
        if s == states - 1:
            return left, 1 + 0.4 * values[s - 1] + 0.6 * values[s]
        return left, 0.05 * values[s - 1] + 0.6 * values[s] + 0.35 * values[s + 1]

    best = ours = [0.0] * states
    for h in reversed(range(horizon)):
        best = [max(q(best, s)) for s in range(states)]
        chances = [(1 - policy(h, s), policy(h, s)) for s in range(states)]
        ours = [np.dot(chances[s], q(ours, s)) for s in range(states)]
    return best[0] - ours[0]


RIVER = adaq.RiverSwim(states=4, horizon=6)


@pytest.mark.parametrize("agent", [adaq.Tabular(bonus=0.3), adaq.UCBVI()], ids=["tabular", "ucbvi"])
def test_policy_regret_is_exact_on_a_finite_mdp(agent):
    run, found = adaq.Run(RIVER, agent, 1000), []
    for episodes in (3, 30, 100):
        run.advance(episodes)
        greedy = Snapshot(run).learner.greedy
        found.append(adaq.policy_regret(run))
        assert found[-1] == pytest.approx(river_loss(greedy, 4, 6), abs=1e-12)
    assert len(set(found)) > 1


class Swimmer(adaq.Agent):
    """Swims right at even stages. No table by stage and state describes its other rules."""

    rule: str = "even"

    def setup(self, task):
        self.right, self.calls = False, 0

    def act(self, stage, state, rng):
        self.calls += 1
        if self.rule == "coin for the episode" and stage == 0:
            self.right = rng.random() < 0.5
        elif self.rule == "from the first state" and stage == 0:
            self.right = state[0] < 0.25
        elif self.rule == "even":
            self.right = stage % 2 == 0 or state[0] > 0.5
        elif self.rule == "tires":
            self.right = self.calls <= 40
        return 0.75 if self.right else 0.25

    def observe(self, stage, state, action, reward, next_state):
        pass


def test_a_users_policy_is_solved_only_if_it_depends_on_stage_and_state_alone():
    exact = adaq.policy_regret(played(RIVER, Swimmer(), 5))
    assert exact == pytest.approx(river_loss(lambda h, s: h % 2 == 0 or s > 1, 4, 6), abs=1e-12)
    left, right = (river_loss(lambda h, s, p=p: p, 4, 6) for p in (0, 1))
    for rule, expected in (
        ("coin for the episode", (left + right) / 2),
        ("from the first state", right),
    ):
        found = adaq.policy_regret(played(RIVER, Swimmer(rule=rule), 5))
        assert found == pytest.approx(expected, abs=0.1 * left)


def test_a_policy_that_act_itself_changes_is_judged_as_it_is_now():
    bandit = adaq.Ridge(state_dim=0)
    run = played(bandit, Swimmer(rule="tires"), 5)
    assert adaq.policy_regret(run) == pytest.approx(run.instance.gap(0, None, [0.75]))
    assert run.trained.calls == 5


class EachOnce(adaq.Agent):
    """It counts in `act`, and would divide by zero if it were asked on and on with no `observe`."""

    def setup(self, task):
        self.asked = self.told = 0

    def act(self, stage, state, rng):
        self.asked += 1
        return 0.5 / (self.told + 2 - self.asked)

    def observe(self, stage, state, action, reward, next_state):
        self.told += 1


def test_an_agent_that_needs_observe_between_episodes_still_has_a_policy():
    run = played(adaq.Ridge(state_dim=0), EachOnce(), 5)
    assert adaq.policy_regret(run) == pytest.approx(run.instance.gap(0, None, [0.5]))


class Constant(adaq.Agent):
    def act(self, stage, state, rng):
        return 0.6

    def observe(self, stage, state, action, reward, next_state):
        pass


class Slow(Constant):
    def observe(self, stage, state, action, reward, next_state):
        self.seen = {stage}


def ridge_gap(run, x, a):
    """The formula of `Ridge`'s docstring. Only the drawn phase is taken from the instance."""
    phase = run._instance.memory.phases[0]
    return 0.625 * np.abs(a - 0.25 - np.abs((phase + x / 2) % 1 - 0.5)) / 0.75


def test_policy_regret_on_ridge_is_the_mean_gap_of_the_best_cells():
    x, errors = (np.arange(2000) + 0.5) / 2000, []
    for seed in range(12):
        run = played(adaq.Ridge(), adaq.Inheriting(), 3000, seed=seed)
        cells = run.trained.partition.cells()
        low, side = cells["state_0"], cells["side"]
        holds = (cells["status"] == "active") & (low <= x[:, None]) & (x[:, None] < low + side)
        best = np.where(holds, cells["q"] - 1e-9 * cells["action_0"], -np.inf).argmax(axis=1)
        actions = cells["action_0"][best] + side[best] * (np.arange(50)[:, None] + 0.5) / 50
        errors.append(adaq.policy_regret(run) / ridge_gap(run, x, actions).mean() - 1)
    assert np.abs(errors).max() < 0.15
    assert abs(np.mean(errors)) < 0.03


def test_later_stages_count_with_the_states_that_the_policy_leads_to():
    run = played(adaq.Ridge(horizon=3), Constant(), 1)
    uniform = ridge_gap(run, (np.arange(2000) + 0.5) / 2000, 0.6).mean()
    expected = uniform + 2 * (uniform + ridge_gap(run, 0.6, 0.6)) / 2
    assert adaq.policy_regret(run) == pytest.approx(expected, rel=0.05)
    with pytest.warns(UserWarning, match="Python"):
        slow = played(adaq.Ridge(horizon=3), Slow(), 1)
    assert adaq.policy_regret(slow) == adaq.policy_regret(run)


class Dial(adaq.Problem):
    horizon: int = 2
    state_space = adaq.Discrete(3)
    action_space = adaq.Box(10, 20)
    reward_range = (-12, 3)
    offsets = np.array([0.0, 0.5, 1.0])

    def setup(self, rng):
        self.best = rng.uniform(10, 20, 3)

    def reset(self, rng):
        return rng.integers(3)

    def step(self, stage, state, action, rng):
        return self.offsets[state] - abs(action - self.best[state]), state

    def model(self, stage, state, action):
        return [(1.0, *self.step(stage, state, action, None))]


def test_an_instance_speaks_in_its_own_units():
    run, rng = played(Dial(), Constant(), 1, seed=3), np.random.default_rng(0)
    dial, best = run.instance, run.instance.best
    assert dial.gap(0, 1, 12.0) == pytest.approx(abs(12 - best[1]), abs=0.02)
    assert dial.optimal_value(0, 2) == pytest.approx(2.0, abs=0.02)
    assert dial.step(0, 0, 15.0, rng) == (-abs(15 - best[0]), 0)
    assert adaq.policy_regret(run) == pytest.approx(2 * np.abs(16 - best).mean(), rel=0.08)

    ridge = played(adaq.Ridge(horizon=2), adaq.Uniform(), 1).instance
    steps = [ridge.step(0, [0.3], [0.9], rng) for _ in range(400)]
    earned = np.mean([reward + ridge.optimal_value(1, x) for reward, x in steps])
    assert earned == pytest.approx(
        ridge.optimal_value(0, [0.3]) - ridge.gap(0, [0.3], [0.9]), abs=0.01
    )
    assert np.std([ridge.reset(rng) for _ in range(100)]) > 0.2
    with pytest.raises(adaq.InputError, match="stage must be from 0 to 1"):
        ridge.gap(2, [0.3], [0.9])


class Variance(adaq.Adaptive):
    cell_fields = ("squares",)

    def learn(self, cell, reward, v_next):
        cell.squares += reward * reward
        super().learn(cell, reward, v_next)


class Tangled(adaq.Agent):
    """Has a view, a closure, a generator, a class-level table and the global generator."""

    weights = np.array([1.0, 1.0, 1.5])

    def setup(self, task):
        np.random.seed(0)  # noqa: NPY002
        self.totals, calls = np.ones((2, 3)), [0]
        self.counts, self.rounds = self.totals[1], (n for n in range(10**9))

        def tick():
            calls[0] += 1
            return calls[0]

        self.tick = tick

    def act(self, stage, state, rng):
        noise = np.random.random(3) / math.sqrt(self.tick())  # noqa: NPY002
        return ((self.weights * self.totals[0] / self.totals[1] + noise).argmax() + 0.5) / 3

    def observe(self, stage, state, action, reward, next_state):
        self.totals[0, int(action[0] * 3)] += reward
        self.counts[int(action[0] * 3)] += 1 + next(self.rounds) % 2


def suited(cls):
    for problem in (adaq.Ridge(horizon=2), adaq.Ridge(state_dim=0), RIVER):
        try:
            cls().check(problem, 300)
        except adaq.InputError:
            continue
        return problem
    raise AssertionError(cls)


PAIRS = [(suited(cls), cls()) for cls in (*adaq.agents().values(), Variance)]
PAIRS += [(Dial(), Tangled()), (Dial(), Variance()), (RIVER, Swimmer(rule="coin for the episode"))]


@pytest.mark.filterwarnings("ignore::adaq.usercode.notes.Note")
@pytest.mark.parametrize(("problem", "agent"), PAIRS, ids=[agent.kind for _, agent in PAIRS])
def test_no_function_changes_the_run_or_what_another_function_sees(problem, agent):
    def recorded(*calls):
        recorder = Recorder({f.__name__: Function(f) for f in calls}, lambda: True)
        recorder.take_over(run := adaq.Run(problem, agent, 300))
        for episode in (1, 16, 256):
            run.advance(episode - run.episode)
            recorder.record(run)
        run.advance()
        return run, recorder.rows(run, 300)

    plain, _ = recorded()
    run, rows = recorded(tamper, adaq.policy_regret)
    np.testing.assert_equal(run.curve(), plain.curve())
    assert [row[2:] for row in rows["tamper"]] == [(1.0, None)] * 3
    assert rows["policy_regret"] == recorded(adaq.policy_regret)[1]["policy_regret"]
    assert all(row[2] is not None for row in rows["policy_regret"])
    assert not run.read_budget or plain.read_budget


@pytest.mark.parametrize("agent", [adaq.Adaptive(), Variance(), adaq.AdaMB()], ids=repr)
def test_a_snapshot_goes_on_as_the_run_does(agent):
    run = played(adaq.Ridge(horizon=2), agent, 100, budget=3000)
    (snapshot := Snapshot(run)).advance()
    assert run.episode == 100
    run.advance()
    np.testing.assert_equal(snapshot.curve(), run.curve())


def test_the_trained_agent_has_its_cells_and_answers_in_python():
    run = played(adaq.Ridge(horizon=2), Variance(), 2000)
    cells = run.trained.partition.cells()
    np.testing.assert_array_equal(2.0 ** -cells["depth"], cells["side"])
    assert np.isin(cells["status"], ["active", "split"]).sum() == run.curve()["cells"][-1]
    assert cells["squares"].sum() > 0
    built_in = played(adaq.Ridge(horizon=2), adaq.Adaptive(), 2000)
    assert built_in.trained.value(1, [0.3]) == built_in.learner.value(1, [0.3])
    assert built_in.trained.partition.best(0, [0.3]).q == run.trained.partition.best(0, [0.3]).q


def test_what_cannot_be_copied_is_not_shared():
    rounds = iter(n for n in range(3))
    assert isinstance(independent({"rounds": rounds})["rounds"], CannotBeCopied)
    assert next(rounds) == 0
