"""A variant of Algorithm 1: its bonus shrinks with the variance of a cell's targets."""

import math

import adaq


class Bernstein(adaq.Adaptive):
    floor: float = 2.0
    cell_fields = ("total", "squares")

    def learn(self, cell, reward, v_next):
        target = reward + v_next
        cell.total += target
        cell.squares += target * target
        super().learn(cell, reward, v_next)

    def confidence(self, cell):
        t = cell.updates
        variance = max(cell.squares / t - (cell.total / t) ** 2, 0.0)
        return self.bonus * math.sqrt(variance / t) + self.floor * self.task.horizon / t
