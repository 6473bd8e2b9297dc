"""`psrl` and `kernel_ucbvi`, each beside a plain implementation that shares no code with it."""

import numpy as np
import pytest

import adaq


class PlainPSRL:
    """Draws whole MDPs, many at once, and solves them."""

    def __init__(self, horizon, states, actions):
        self.visits, self.paid = np.zeros((2, horizon, states, actions))
        self.next = np.zeros((horizon, states, actions, states))

    def observe(self, h, s, a, reward, s_next):
        self.visits[h, s, a] += 1
        self.paid[h, s, a] += reward
        self.next[h, s, a, s_next] += 1

    def policies(self, rng, count):
        horizon, states, actions = self.visits.shape
        v, policy = np.zeros((count, states)), np.zeros((count, horizon, states), int)
        for h in reversed(range(horizon)):
            q = rng.beta(
                1 + self.paid[h], 1 + self.visits[h] - self.paid[h], (count, states, actions)
            )
            for s, a in np.ndindex(states, actions):
                q[:, s, a] += (rng.dirichlet(self.next[h, s, a] + 1 / states, count) * v).sum(1)
            policy[:, h], v = q.argmax(2), q.max(2)
        return policy


def test_psrl_plays_each_policy_with_its_posterior_chance():
    problem, rng = adaq.RandomMDP(states=3, actions=2, horizon=3), np.random.default_rng(0)
    learner, plain = adaq.Learner(problem, adaq.PSRL(), 100), PlainPSRL(3, 3, 2)
    for i in range(90):
        h, s, a = i % 3, int(rng.integers(3)), int(rng.integers(2))
        # The reward is in the state, so the best action depends on where it leads.
        step = h, s, a, s / 2, int(rng.integers(2)) + a
        learner.observe(*step)
        plain.observe(*step)
    for s in range(3):
        ours = np.mean([[learner.act(h, s) for h in range(3)] for _ in range(2000)], axis=0)
        theirs = plain.policies(rng, 40_000)[:, :, s].mean(axis=0)
        assert ours == pytest.approx(theirs, abs=0.04)
        assert theirs[0] > 0.6


def test_psrl_has_the_regret_of_the_plain_one():
    problem, episodes, theirs = adaq.RandomMDP(states=2, actions=2, horizon=2), 150, []
    for seed in range(30):
        drawn = adaq.Run(problem, adaq.Uniform(), 1, seed).instance
        plain, rng, regret = PlainPSRL(2, 2, 2), np.random.default_rng(seed), 0.0
        for _ in range(episodes):
            s, (policy,) = drawn.reset(rng), plain.policies(rng, 1)
            for h in range(2):
                regret += drawn.gap(h, s, a := policy[h, s])
                reward, s_next = drawn.step(h, s, a, rng)
                plain.observe(h, s, a, reward, s_next)
                s = s_next
        theirs.append(regret)
    ours = [adaq.simulate(problem, adaq.PSRL(), episodes, seed)["regret"][-1] for seed in range(30)]
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.15)


class Room(adaq.Problem):
    horizon: int = 4
    state_space = adaq.Box([0, 0], [2, 1])
    action_space = adaq.Discrete(4)

    def reset(self, rng):
        return np.array([0.4, 0.3])

    def step(self, stage, state, action, rng):
        move = 0.2 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)][action])
        reward = max(0.0, 1 - np.linalg.norm(state - (0.8, 0.6)))
        return reward, np.clip(state + move + rng.normal(0, 0.05, 2), 0, (2, 1))


class PlainKernel:
    """Keeps every sample, and weighs them anew for each plan."""

    def __init__(self, agent, horizon):
        self.agent, self.horizon, self.points, self.samples = agent, horizon, [], []
        self.q = np.zeros((horizon, agent.max_representatives, 4))

    def nearest(self, x, add=False):
        far = [np.linalg.norm((x - z) / (2, 1)) for z in self.points]
        has_room = len(far) < self.agent.max_representatives
        if add and has_room and all(each > self.agent.min_distance for each in far):
            self.points.append(x)
            return len(far)
        return int(np.argmin(far)) if far else 0

    def observe(self, x, a, reward, x_next):
        i, j = self.nearest(x, True), self.nearest(x_next, True)
        self.samples.append((i, a, reward, j, len(self.points)))

    def plan(self):
        agent, points, count = self.agent, np.array(self.points) / (2, 1), len(self.points)
        i, a, reward, j, known = map(np.array, zip(*self.samples, strict=True))
        apart = np.linalg.norm(points[:, None] - points[i], axis=2) / agent.bandwidth
        # [representative, sample, action]. A representative has no samples from before its time.
        seen = (np.arange(count)[:, None] < known)[..., None] & (a[:, None] == np.arange(4))
        weights = seen * np.exp(-(apart**2) / 2)[..., None]
        n, v = agent.beta + weights.sum(1), np.zeros(count)
        bonus = agent.bonus / np.sqrt(n) + (1 + agent.beta) * self.horizon / n
        bonus[~seen.any(1)] = self.horizon
        for h in reversed(range(self.horizon)):
            self.q[h, :count] = (weights * (reward + v[j])[:, None]).sum(1) / n + bonus
            v = np.minimum(self.q[h, :count].max(1), self.horizon)


@pytest.mark.parametrize("most", [500, 6])
def test_kernel_ucbvi_makes_the_choices_of_the_plain_one(most):
    agent = adaq.KernelUCBVI(bonus=0.2, bandwidth=0.1, min_distance=0.12, max_representatives=most)
    problem, rng = Room(), np.random.default_rng(1)
    learner, plain, values = adaq.Learner(problem, agent, 150), PlainKernel(agent, 4), set()
    for _ in range(150):
        x = problem.reset(rng)
        for h in range(4):
            q, a = plain.q[h, plain.nearest(x)], learner.act(h, x)
            assert a == q.argmax()
            values.add(value := learner.value(h, x))
            assert value == pytest.approx(min(q.max(), 4), abs=1e-9)
            reward, x_next = problem.step(h, x, a, rng)
            learner.observe(h, x, a, reward, x_next)
            plain.observe(x, a, reward, x_next)
            x = x_next
        plain.plan()
    assert len(values) > 100
    assert (len(plain.points) == 6) == (most == 6)


@pytest.mark.parametrize("agent", [adaq.PSRL(epsilon=1e-3), adaq.KernelUCBVI(epsilon=1e-3)])
def test_a_model_that_cannot_fit_is_refused(agent):
    with pytest.raises(adaq.InputError, match=r"GiB of memory.*raise epsilon"):
        agent.check(adaq.Oil(dim=2), 100)
