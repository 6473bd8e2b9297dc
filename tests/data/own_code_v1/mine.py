import gymnasium
import numpy as np

import adaq

PAY = 0.75


class Coins(adaq.Problem):
    action_space = adaq.Discrete(2)

    def step(self, stage, state, action, rng):
        return float(rng.random() < PAY * action), state


class Eager(adaq.Agent):
    def setup(self, task):
        self.steps = {"taken": 0, "all": task.episodes}

    def act(self, stage, state, rng):
        return rng.random() if self.steps["taken"] < self.steps["all"] / 2 else 0.75

    def observe(self, stage, state, action, reward, next_state):
        self.steps["taken"] += 1


class Dice(gymnasium.Env):
    action_space = observation_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, float(np.round(self.np_random.random(), 2)), False, False, {}


gymnasium.register("Dice-v0", entry_point=Dice)
