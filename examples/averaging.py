"""A new agent on `adaq.Partition`: a cell's Q is a running mean of its targets, plus a bonus."""

import math

import adaq


class Averaging(adaq.Agent):
    bonus: float = 2.0

    def setup(self, task):
        self.H = task.horizon
        self.tree = adaq.Partition(task, q=task.horizon, fields=("mean",))

    def act(self, stage, state, rng):
        return self.tree.draw(self.tree.best(stage, state), rng)

    def value(self, stage, state):
        return min(self.tree.best(stage, state).q, self.H) if stage < self.H else 0.0

    def observe(self, stage, state, action, reward, next_state):
        cell = self.tree.at(stage, state, action)
        cell.updates += 1
        target = reward + self.value(stage + 1, next_state)
        cell.mean += (target - cell.mean) * (self.H + 1) / (self.H + cell.updates)
        cell.q = cell.mean + self.bonus / math.sqrt(cell.updates)
        if cell.updates >= 4**cell.depth:
            self.tree.split(cell)
