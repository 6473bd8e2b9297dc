"""Variants whose bonus has a logarithm, so that their regret has a log factor."""

import math

import numpy as np

import adaq


class RootLog(adaq.Inheriting):
    """The commonest bonus in the field, c √(log t / t)."""

    def confidence(self, cell):
        return self.bonus * math.sqrt(math.log(2 + cell.updates) / cell.updates)


class BufferedRootLog(adaq.Adaptive):
    """The same bonus, with buffering."""

    def confidence(self, cell):
        return self.bonus * math.sqrt(math.log(2 + cell.updates) / cell.updates)


class WholeLog(adaq.Inheriting):
    """The logarithm stands outside the root."""

    def confidence(self, cell):
        return self.bonus * math.log(2 + cell.updates) / math.sqrt(cell.updates) / 2


class IteratedLog(adaq.Adaptive):
    """The bonus of the law of the iterated logarithm."""

    def confidence(self, cell):
        return self.bonus * math.sqrt(2 * math.log(math.log(3 + cell.updates)) / cell.updates)


class UnionOverCells(adaq.Inheriting):
    """A union bound over the cells of one size, and over their samples."""

    def confidence(self, cell):
        return self.bonus * np.sqrt(np.log1p(cell.updates**2 / cell.side) / (2 * cell.updates))


class LogOfTime(adaq.Adaptive):
    """The logarithm is of the steps played so far, as in UCB1."""

    def setup(self, task):
        super().setup(task)
        self.steps = 1

    def confidence(self, cell):
        self.steps += 1
        return self.bonus * math.sqrt(math.log2(self.steps) / (3 * cell.updates))


class ConstantLog(adaq.Inheriting):
    """It takes the logarithm of a constant, which adds no factor."""

    delta: float = 0.05

    def confidence(self, cell):
        return self.bonus * math.sqrt(math.log(1 / self.delta) / cell.updates)
