"""Problems on which the visited dimension v is judged. They were listed before any was fitted."""

import math

import numpy as np

import adaq


def bits(rng, base, chance):
    """Draw a number whose digits in this base are the largest with this chance, and else 0."""
    x = 0.0
    for _ in range(32):
        x = (x + (base - 1) * (rng.random() < chance)) / base
    return x


def context(shape, rng):
    """Draw a point of the unit cube. A problem uses as many of its coordinates as it has."""
    u, w, t = rng.random(), rng.random(), rng.random()
    if shape == "point":
        return 0.31, 0.57, 0.43
    if shape == "curve":
        return u, 0.5 + 0.3 * math.sin(4 * u), 0.5 + 0.3 * math.cos(4 * u)
    if shape == "surface":
        return u, w, 0.2 + 0.3 * (u * u + w)
    if shape == "cantor":
        return bits(rng, 3, 0.5), bits(rng, 3, 0.5), 0.5
    if shape == "biased bits":
        return bits(rng, 2, 0.2), 0.5, 0.5
    if shape == "skewed":
        return u**4, w**4, t**4
    if shape == "bell":
        return rng.beta(20, 30), rng.beta(30, 20), 0.5
    if shape == "sierpinski":
        for _ in range(32):
            corner = int(3 * rng.random())
            u, w = (u + (corner == 1)) / 2, (w + (corner == 2)) / 2
    return u, w, t


class Contexts(adaq.Problem):
    """The best action follows the state, and nothing that the agent does moves the state.

    The first state has the shape `first`, or with the chance `share` the shape `other`. Later ones
    have the shape `later`, with the same exception.
    """

    dims: int = 2
    actions: int = 1
    power: float = 1.0
    first: str = "point"
    later: str = "point"
    other: str = "cube"
    share: float = 0.0

    @property
    def state_space(self):
        return adaq.Box([0] * self.dims, [1] * self.dims)

    @property
    def action_space(self):
        return adaq.Box([0] * self.actions, [1] * self.actions)

    def setup(self, rng):
        self.offset = rng.uniform(0.2, 0.4)

    def draw(self, shape, rng):
        point = context(self.other, rng) if rng.random() < self.share else context(shape, rng)
        return np.array(point)[: self.dims]

    def reset(self, rng):
        return self.draw(self.first, rng)

    def step(self, stage, state, action, rng):
        return 1 - self.gap(stage, state, action), self.draw(self.later, rng)

    def gap(self, stage, state, action):
        """With several action coordinates only their mean matters: the ridge is slanted."""
        return abs(action.mean() - self.offset - 0.4 * state.mean()) ** self.power

    def optimal_value(self, stage, state):
        return float(self.horizon - stage)


class Chain(adaq.Problem):
    """The action is the next state, so states spread as far as near-optimal actions do."""

    horizon: int = 3
    power: float = 1.0
    state_space = adaq.Box(0, 1)
    action_space = adaq.Box(0, 1)

    def setup(self, rng):
        self.offset = rng.uniform(0.2, 0.4)

    def reset(self, rng):
        return 0.31

    def step(self, stage, state, action, rng):
        return 1 - self.gap(stage, state, action), action

    def gap(self, stage, state, action):
        return abs(action - self.offset - 0.4 * state) ** self.power

    def optimal_value(self, stage, state):
        return float(self.horizon - stage)


CANTOR = math.log(2, 3)
# The weight of biased bits settles on a set whose dimension is their entropy.
ENTROPY = -0.2 * math.log2(0.2) - 0.8 * math.log2(0.8)

# Each problem's table, and its v on paper, where that is known. A quadratic peak adds 1/2 to the
# dimension of the states, and a flat direction of the actions adds 1.
OWN, CHAIN = {"kind": Contexts}, {"kind": Chain}
CASES = {
    "One point": (OWN, 0),
    "A curve": (OWN | {"first": "curve"}, 1),
    "A square": (OWN | {"first": "cube"}, 2),
    "A curve, quadratic peak": (OWN | {"first": "curve", "power": 2}, 1.5),
    "One point, slanted ridge of actions": (OWN | {"actions": 2}, 1),
    "A curve in a cube": (OWN | {"dims": 3, "first": "curve"}, 1),
    "A surface in a cube": (OWN | {"dims": 3, "first": "surface"}, 2),
    "A cube": (OWN | {"dims": 3, "first": "cube"}, 3),
    "Cantor's set": (OWN | {"dims": 1, "first": "cantor"}, CANTOR),
    "Cantor's dust": (OWN | {"first": "cantor"}, 2 * CANTOR),
    "Sierpinski's triangle": (OWN | {"first": "sierpinski"}, math.log2(3)),
    "Biased bits": (OWN | {"dims": 1, "first": "biased bits"}, ENTROPY),
    "A skewed square": (OWN | {"first": "skewed"}, 2),
    "A narrow bell": (OWN | {"first": "bell"}, 2),
    "Half a point, half a curve": (OWN | {"other": "curve", "share": 0.5}, 1),
    "A curve, and 20% a square": (OWN | {"first": "curve", "share": 0.2}, 2),
    "A point, and 1% a square": (OWN | {"share": 0.01}, 0),
    "A curve, and 2% a square": (OWN | {"first": "curve", "share": 0.02}, 1),
    "H = 2: a point, then dust": (OWN | {"horizon": 2, "later": "cantor"}, 2 * CANTOR),
    "H = 3: a point, then a square": (OWN | {"horizon": 3, "later": "cube"}, 2),
    "H = 2: curves, slanted ridge": (
        OWN | {"horizon": 2, "first": "curve", "later": "curve", "actions": 2},
        2,
    ),
    "H = 3: points, and 1% a square": (OWN | {"horizon": 3, "share": 0.01}, 0),
    "H = 3: a chain": (CHAIN, 0),
    "H = 3: a chain, quadratic peak": (CHAIN | {"power": 2}, 1),
    "ridge start=0.3 power=2": ({"kind": "ridge", "start": 0.3, "power": 2}, 0.5),
    "oil": ({"kind": "oil"}, 0),
    "oil survey=quadratic": ({"kind": "oil", "survey": "quadratic"}, None),
    "oil dim=2": ({"kind": "oil", "dim": 2}, None),
    "ambulance": ({"kind": "ambulance"}, 1.5),
    "ambulance arrivals=uniform alpha=1": (
        {"kind": "ambulance", "arrivals": "uniform", "alpha": 1},
        1,
    ),
    "ambulance ambulances=2": ({"kind": "ambulance", "ambulances": 2}, None),
}
