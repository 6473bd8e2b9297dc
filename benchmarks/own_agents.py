"""One agent written in three ways, for `speed.py`: UCB on a grid of states and actions."""

import math

import numpy as np

import adaq


class WithLists(adaq.Agent):
    bins: int = 10

    def setup(self, task):
        self.t = 0
        self.counts = [[0] * self.bins for _ in range(self.bins)]
        self.means = [[0.0] * self.bins for _ in range(self.bins)]

    def act(self, stage, state, rng):
        self.t += 1
        return self.best(state, math.log(self.t), rng)

    def best(self, state, log, rng):
        s = min(int(state[0] * self.bins), self.bins - 1)
        chosen, largest = 0, -1.0
        for arm in range(self.bins):
            n = self.counts[s][arm]
            score = self.means[s][arm] + math.sqrt(log / n) if n else math.inf
            if score > largest:
                chosen, largest = arm, score
        return (chosen + rng.random()) / self.bins

    def observe(self, stage, state, action, reward, next_state):
        s = min(int(state[0] * self.bins), self.bins - 1)
        arm = min(int(action[0] * self.bins), self.bins - 1)
        self.counts[s][arm] += 1
        self.means[s][arm] += (reward - self.means[s][arm]) / self.counts[s][arm]


class WithArrays(WithLists):
    def setup(self, task):
        self.t = np.zeros(1, np.int64)
        self.counts = np.zeros((self.bins, self.bins), np.int64)
        self.means = np.zeros((self.bins, self.bins))

    def act(self, stage, state, rng):
        self.t[0] += 1
        return self.best(state, math.log(self.t[0]), rng)


class WithADict(WithLists):
    """The dict keeps it in Python."""

    def setup(self, task):
        super().setup(task)
        self.clock = {"t": 0}

    def act(self, stage, state, rng):
        self.clock["t"] += 1
        return self.best(state, math.log(self.clock["t"]), rng)
