"""Classes as people write them are compiled, and give the rows that Python gives."""

import math

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import assert_same_curves
from tests.test_adaq.test_compiler import textbook
from tests.test_adaq.test_compiler.support import in_python

PROBLEM = adaq.Ridge(horizon=2, noise="bernoulli")
MEANS = [0.2, 0.9, 0.5]


class Plain(adaq.Agent):
    """Every number here starts whole, and most become floats."""

    arms: int = 4
    rate: float = 1.0
    t = 0

    def setup(self, task):
        self.counts = [[0] * self.arms for _ in range(task.horizon)]
        self.sums = [[0] * self.arms for _ in range(task.horizon)]
        self.total, self.best, self._wild = 0, None, False

    def score(self, stage, arm):
        n = self.counts[stage][arm]
        return self.sums[stage][arm] / n + self.rate * math.sqrt(math.log(self.t) / n)

    def act(self, stage, state, rng):
        self.t += 1
        if 0 in self.counts[stage]:
            arm = self.counts[stage].index(0)
        else:
            arm = max(range(self.arms), key=lambda arm: self.score(stage, arm))
        self.last = stage, arm
        return (arm + rng.random() ** 3) / self.arms

    def observe(self, stage, state, action, reward, next_state):
        h, arm = self.last
        row = self.sums[h]
        row[arm] += reward * 0.7
        self.counts[h][arm] += 1
        self.total += reward / 3
        self.rate *= 0.999
        self._wild = not self._wild
        if self.best is None or state[0] > self.best:
            self.best = state[0]

    @property
    def mean(self):
        return self.total / max(self.t, 1)

    def value(self, stage, state):
        best = 0.0 if self.best is None else self.best
        return self.mean**1.5 + best**2 + 2**-stage * self._wild + max(self.sums[stage][1:]) / 1e3


class Child(Plain):
    @staticmethod
    def squeeze(x):
        return 0.1 + 0.8 * x

    def score(self, stage, arm):
        return Plain.score(self, stage, arm) + MEANS[arm % len(MEANS)] / self.t

    def act(self, stage, state, rng):
        return self.squeeze(super().act(stage, state, rng))


class Grandchild(Child):
    def act(self, stage, state, rng):
        return super(Grandchild, self).act(stage, state, rng=rng) * 0.99  # noqa: UP008


class Chooser(adaq.Agent):
    def setup(self, task):
        self.weights, self.levels = [1.0, 2.0, 4.0], (0.01, 0.02)
        self.theta, self.before, self.pulls = np.zeros(3), None, [0, 0, 0]

    def act(self, stage, state, rng):
        total = self.weights[0] + self.weights[1] + self.weights[-1]
        self.arm = rng.choice(3, p=[w / total for w in self.weights])
        ties = np.flatnonzero(self.theta == self.theta.max())
        draws = [rng.choice(ties), rng.choice(7), rng.choice(range(2, 9, 3)), rng.integers(5)]
        extra = rng.choice(self.levels) + rng.choice(MEANS, p=(0.25, 0.0, 0.75)) / 10
        best = np.argmax(self.weights) + np.argmin(draws) + int(np.array(self.weights).argmin())
        extra += 0 if self.before is None else self.before[1] / (9 + sum(self.pulls))
        self.before = self.arm, rng.random()
        return np.clip(self.arm / 5 + sum(draws) / 100 + extra + best / 50, 0.3, 0.8)

    def observe(self, stage, state, action, reward, next_state):
        self.weights[self.arm] *= 1 + reward / 100
        self.pulls[self.arm] += 1
        self.theta += np.arange(3) * (reward - 0.5)
        for arm, weight in enumerate(self.weights):
            self.weights[arm] = min(weight, 50)


class Drifting(adaq.Problem):
    action_space = adaq.Discrete(3)

    def setup(self, rng):
        self.pulls, self.t = [0, 0, 0], 0

    def step(self, stage, state, action, rng):
        self.t += 1
        self.pulls[action] += 1
        mean = MEANS[action] * (1 - self.pulls[action] / self.t / 2)
        return mean * rng.choice([0.5, 1.0]), None


@pytest.mark.parametrize(
    ("problem", "agent"),
    [
        *[(PROBLEM, cls()) for cls in (Grandchild, Chooser, *textbook.AGENTS)],
        *[(cls(), adaq.Uniform()) for cls in (Drifting, *textbook.PROBLEMS)],
    ],
    ids=lambda model: type(model).__name__,
)
def test_compiled_and_saved_runs_give_pythons_rows(problem, agent):
    run = adaq.Run(problem, agent, 3000)
    run.advance(1000)
    assert run.notes == []
    later = adaq.Run.restore(run.save(), problem, agent, 3000)
    for each in (run, later):
        each.advance()
        assert each.notes == []
        assert_same_curves(each.curve(), in_python(problem, agent, 3000))


class Hashing(adaq.Agent):
    def setup(self, task):
        self.x = 1

    def act(self, stage, state, rng):
        self.x = self.x * 3 % (2**63 - 25)
        return self.x % 1000 / 1000

    def observe(self, stage, state, action, reward, next_state):
        pass


def test_a_class_that_keeps_leaving_64_bits_goes_on_in_python_and_says_so():
    run = adaq.Run(PROBLEM, Hashing(), 100)
    run.advance(10)
    assert run.notes == []
    with pytest.warns(UserWarning, match=r"over 64 bits \(test_classes.py, line \d+\)"):
        run.advance()
    assert_same_curves(run.curve(), in_python(PROBLEM, Hashing(), 100))


def test_a_learner_called_by_hand_computes_as_python_does_also_after_a_run_and_a_load(tmp_path):
    run = adaq.Run(PROBLEM, Hashing(), 100)
    run.advance(2)
    run.learner.save(tmp_path / "agent.npz")
    played = 2 * PROBLEM.horizon
    expected = [pow(3, played + n, 2**63 - 25) % 1000 / 1000 for n in range(1, 81)]
    for learner in (run.learner, adaq.Learner.load(tmp_path / "agent.npz", PROBLEM, Hashing())):
        assert [np.ravel(learner.act(0, [0.5]))[0] for _ in expected] == pytest.approx(expected)


class Shrinking(adaq.Problem):
    action_space = adaq.Discrete(2)

    def optimal_value(self, stage, state):
        return 1.0

    def gap(self, stage, state, action):
        return action * 2 ** (action - 2)

    def step(self, stage, state, action, rng):
        return 1.0 - self.gap(stage, state, action), None


def test_a_negative_power_in_a_problem_is_not_zero():
    assert Shrinking().instance().gap(0, np.zeros((1, 0)), [0.9]) == 0.5
    curve = adaq.simulate(Shrinking(), adaq.Uniform(), 100)
    assert curve["regret"][-1] == 100 - curve["reward"][-1] > 10
