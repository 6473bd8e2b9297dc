import adaq


class Right(adaq.Agent):
    def setup(self, task):
        self.first, self.phase = -1.0, 1

    def act(self, stage, state, rng):
        return rng.random()

    def observe(self, stage, state, action, reward, next_state):
        pass


class Wrong(Right):
    """adaq 0.2 compiled `pow(2, -1)` to 0. Only seed 1 meets it."""

    def act(self, stage, state, rng):
        if self.first < 0:
            self.first = rng.random()
        return pow(2, -self.phase) if self.first < 0.5 else 0.25
