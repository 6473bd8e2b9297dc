"""V* is computed from `model` once, so a model that changes during a run is refused."""

import numpy as np
import pytest

import adaq
from adaq.usercode.checks import findings
from adaq.usercode.checks.repeats import TrialRun
from tests.test_adaq.support import assert_same_curves

CHANGES = "`model` of .* changes during the run"


class Arms(adaq.Problem):
    start: int = 500
    end: int = 10**9
    action_space = adaq.Discrete(2)
    compiled = False

    def setup(self, rng):
        self.t, self.means = 0, np.array([0.8, 0.2])

    def mean(self, action):
        return self.means[action]

    def tick(self):
        self.t += 1

    def step(self, stage, state, action, rng):
        reward = float(rng.random() < self.mean(action))
        self.tick()
        return reward, state

    def model(self, stage, state, action):
        return [(1.0, self.mean(action), state)]


class ReadsClock(Arms):
    def mean(self, action):
        return self.means[1 - action if self.start <= self.t < self.end else action]


class Compiled(ReadsClock):
    compiled = True


class OtherArm(Arms):
    def mean(self, action):
        return 0.9 if action == 1 and self.start <= self.t < self.end else self.means[action]


class InReset(Arms):
    def reset(self, rng):
        if self.t in (self.start, self.end):
            self.means = 1 - self.means


class ThroughAlias(Arms):
    def tick(self):
        self.t += 1
        table = self.means
        if self.t in (self.start, self.end):
            table[:] = 1 - table


class ByLibrary(Arms):
    def tick(self):
        self.t += 1
        if self.t in (self.start, self.end):
            np.subtract(1, self.means, out=self.means)


class Moves(Arms):
    """Only the next state changes."""

    horizon: int = 2
    state_space = adaq.Discrete(2)

    def reset(self, rng):
        return 0

    def model(self, stage, state, action):
        yield 1.0, self.mean(action), int(self.start <= self.t < self.end)


class Cached(Arms):
    def setup(self, rng):
        super().setup(rng)
        self.cache = {}

    def mean(self, action):
        self.cache[action, self.t % 7] = self.means[action]
        return self.cache.get((action, 0), self.means[action])


class First(adaq.Agent):
    compiled = False

    def act(self, stage, state, rng):
        return 0.25

    def observe(self, stage, state, action, reward, next_state):
        pass


@pytest.mark.parametrize(
    "problem",
    [
        ReadsClock(end=501),
        OtherArm(end=503),
        InReset(end=501),
        Moves(end=501),
        ThroughAlias(end=501),
        ByLibrary(end=600),
        ByLibrary(start=999),
    ],
    ids=repr,
)
def test_a_change_is_refused_even_if_it_is_undone(problem):
    with pytest.raises(adaq.RunError, match=CHANGES):
        adaq.simulate(problem, First(), 1000)


def test_a_late_change_is_found_in_compiled_code_and_by_the_check():
    problem = Compiled(start=50_000, end=50_001)
    run = adaq.Run(problem, adaq.Uniform(), 100_000)
    run.advance(50_000)
    assert not run.notes
    with pytest.raises(adaq.RunError, match=f"episode 50001, stage 0: the {CHANGES}"):
        run.advance()
    assert "episode 50001" in findings.check(TrialRun(problem, None, 100_000, 0), 1.0).shared_state


def test_a_restored_run_still_knows_the_first_model():
    arguments = InReset(end=501), First(), 1000
    run = adaq.Run(*arguments)
    run.advance(400)
    with pytest.raises(adaq.RunError, match=CHANGES):
        adaq.Run.restore(run.save(), *arguments).advance()


@pytest.mark.parametrize("cls", [Cached, ReadsClock, ByLibrary])
def test_a_counter_a_cache_or_a_change_after_the_last_episode_does_no_harm(cls):
    expected = adaq.simulate(Arms(), adaq.Uniform(), 500)
    assert_same_curves(adaq.simulate(cls(), adaq.Uniform(), 500), expected)


def test_a_problem_with_its_own_gap_may_change():
    class Drifts(ReadsClock):
        def optimal_value(self, stage, state):
            return 0.8

        def gap(self, stage, state, action):
            return 0.8 - self.mean(action)

    assert adaq.simulate(Drifts(), First(), 1000)["regret"][-1] == pytest.approx(300)
