"""Agents and problems as a researcher would write them from a textbook. All must be compiled."""

import math
from collections import namedtuple

import numpy as np

import adaq

ARMS = 5
Move = namedtuple("Move", "reward state")


class Bandit(adaq.Agent):
    def setup(self, task):
        self.n, self.s, self.t = np.zeros(ARMS), np.zeros(ARMS), 0

    def act(self, stage, state, rng):
        self.t += 1
        return (self.choose(rng) + 0.5) / ARMS

    def observe(self, stage, state, action, reward, next_state):
        arm = int(action[0] * ARMS)
        self.n[arm] += 1
        self.s[arm] += reward


class UCB(Bandit):
    """It divides by NumPy's zeros, which is no error."""

    def choose(self, rng):
        scores = self.s / self.n + np.sqrt(2 * np.log(self.t) / self.n)
        return rng.choice(np.flatnonzero(np.isnan(scores) | (scores == scores.max())))


class Thompson(Bandit):
    def choose(self, rng):
        if self.t % 2:
            return rng.beta(1 + self.s, 1 + self.n - self.s).argmax()
        return np.argsort(rng.normal(self.s / (self.n + 1), (self.n + 1) ** -0.5))[-1]


class KLUCB(Bandit):
    @staticmethod
    def kl(p, q):
        p, q = min(max(p, 1e-9), 1 - 1e-9), min(max(q, 1e-9), 1 - 1e-9)
        return p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q))

    def index(self, arm):
        if not self.n[arm]:
            return float("inf")
        low, high = self.s[arm] / self.n[arm], 1
        while high - low > 1e-2:
            middle = (low + high) / 2
            inside = float(self.n[arm] * self.kl(low, middle) < math.log(self.t))
            low, high = (middle, high) if inside else (low, middle)
        return low

    def choose(self, rng):
        return max(range(ARMS), key=self.index)


class LinUCB(Bandit):
    """Its arms lie on a circle, so their first scores tie but for rounding."""

    def setup(self, task):
        super().setup(task)
        angles = 2 * np.pi * np.arange(ARMS) / ARMS
        self.features = np.stack([np.ones(ARMS), np.cos(angles), np.sin(angles)], axis=1)
        self.gram, self.b = np.eye(3), np.zeros(3)

    def choose(self, rng):
        inverse = np.linalg.inv(self.gram)
        theta = inverse @ self.b
        return np.argmax([x.dot(theta) + np.sqrt(x @ inverse @ x) for x in self.features])

    def observe(self, stage, state, action, reward, next_state):
        x = self.features[int(action[0] * ARMS)]
        self.gram += np.outer(x, x)
        self.b += reward * x


class PSRL(adaq.Agent):
    def setup(self, task):
        self.H = task.horizon
        self.moves, self.paid = np.ones((3, 3, 3)), np.zeros((3, 3))
        self.q = np.zeros((self.H + 1, 3, 3))

    def plan(self, rng):
        p = np.array([[rng.dirichlet(row) for row in rows] for rows in self.moves])
        for h in reversed(range(self.H)):
            self.q[h] = self.paid / self.moves.sum(axis=2) + p @ self.q[h + 1].max(axis=1)

    def act(self, stage, state, rng):
        if stage == 0:
            self.plan(rng)
        return (self.q[stage, int(state[0] * 3)].argmax() + 0.5) / 3

    def observe(self, stage, state, action, reward, next_state):
        x, a, y = [int(point[0] * 3) for point in (state, action, next_state)]
        self.moves[x, a, y] += 1
        self.paid[x, a] += reward


class Plane(adaq.Problem):
    horizon: int = 3
    noise: str = "normal"
    state_space = adaq.Box([-1, -1], [1, 1])
    action_space = adaq.Discrete(3, 3)

    def setup(self, rng):
        self.goal, self._speed = rng.uniform(-1, 1, self.state_dim), 1

    @property
    def speed(self):
        return self._speed

    @speed.setter
    def speed(self, value):
        self._speed = max(value, 0.25)

    def reset(self, rng):
        self.speed *= 0.999
        return [0, rng.uniform(-1, 1)]

    def move(self, state, action, rng):
        wind = rng.normal(0, 0.1, size=2) if self.noise == "normal" else 0.0
        after = np.clip(state + self.speed * (action - 1) + wind, -1, 1)
        return Move(math.exp(-math.hypot(after[0] - self.goal[0], after[1] - self.goal[1])), after)

    def step(self, stage, state, action, rng):
        move = self.move(state, action, rng)
        return round(move.reward, 3), move.state


AGENTS, PROBLEMS = (UCB, Thompson, KLUCB, LinUCB, PSRL), (Plane,)
