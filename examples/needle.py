import adaq


class Needle(adaq.Problem):
    """The hard instance for Lipschitz bandits: no agent's regret is below the order of K^(2/3).

    The mean reward is flat but for one peak, whose height and half-width are 2 K^(-1/3).
    """

    action_space = adaq.Box(0, 1)

    def setup(self, rng, episodes):
        self.height = min(2 * episodes ** (-1 / 3), 0.4)
        self.peak = rng.uniform(self.height, 1 - self.height)

    def optimal_value(self, stage, state):
        return 0.5 + self.height

    def gap(self, stage, state, action):
        return min(abs(action - self.peak), self.height)

    def step(self, stage, state, action, rng):
        mean = self.optimal_value(stage, state) - self.gap(stage, state, action)
        return float(rng.random() < mean), state
