from pathlib import Path

from helper import LEAN

import adaq


class Plain(adaq.Agent):
    compiled = False

    def act(self, stage, state, rng):
        return LEAN * rng.random()

    def observe(self, stage, state, action, reward, next_state):
        pass


class Reader(Plain):
    def setup(self, task):
        self.lean = float(Path(__file__).with_name("lean.txt").read_text())

    def act(self, stage, state, rng):
        return self.lean * rng.random()


def scaled(run):
    return float(Path(__file__).with_name("lean.txt").read_text()) * run.episode


if __name__ == "__main__":
    import keys  # noqa: F401
