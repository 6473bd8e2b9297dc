"""The real runs on which the exponent's estimator is developed, and those on which it is judged."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

import adaq


class Case(NamedTuple):
    """An agent on a problem whose z is known, so that the true exponent is (z+1)/(z+2)."""

    state_dim: int
    action_dim: int
    flat_dims: int
    power: float
    horizon: int
    noise: str = "none"
    agent: str = "adaptive"
    bonus: float = 2
    kind: str = "ridge"

    @property
    def problem(self) -> adaq.Problem:
        return adaq.problem_class(self.kind)(**dict(zip(self._fields[:6], self, strict=False)))

    def curves(self, seeds: range, episodes: int, cache: Path) -> pd.DataFrame:
        """Return each seed's curve, and keep it in `cache`."""
        agent, frames = adaq.agent_class(self.agent)(bonus=self.bonus), []
        for seed in seeds:
            path = cache / ("-".join(map(str, (*self, episodes, seed))) + ".parquet")
            if not path.exists():
                pd.DataFrame(adaq.simulate(self.problem, agent, episodes, seed)).to_parquet(path)
            frames.append(pd.read_parquet(path).assign(config="", seed=seed))
        return pd.concat(frames)


NOISY = "bernoulli"

# The estimator's form and constants were chosen while looking at these, with seeds 0 to 7.
DEVELOPMENT = [
    Case(0, 1, 0, 1, 1),
    Case(0, 1, 0, 2, 1),
    Case(1, 1, 0, 1, 1),
    Case(1, 1, 0, 2, 1),
    Case(1, 2, 0, 1, 1),
    Case(1, 2, 1, 1, 1),
    Case(1, 1, 0, 1, 3),
    Case(0, 2, 0, 2, 1, bonus=3),
    Case(2, 2, 1, 1, 1),
    Case(1, 3, 0, 1, 1),
    Case(0, 1, 0, 4, 1),
    Case(1, 1, 0, 4, 1),
    Case(1, 1, 0, 1, 1, bonus=6),
    Case(0, 1, 0, 1, 1, NOISY, bonus=3),
    Case(1, 1, 0, 2, 1, NOISY),
    Case(0, 2, 1, 2, 1, NOISY, bonus=4),
    Case(2, 1, 0, 1, 1, NOISY),
    Case(0, 3, 1, 1, 1),
    Case(0, 1, 0, 1, 4),
    Case(1, 1, 0, 3, 2),
    Case(1, 2, 1, 1, 3),
    Case(1, 1, 0, 1, 5),
    Case(0, 1, 0, 2, 3, NOISY, bonus=3),
    Case(1, 1, 0, 1, 2, kind="detour"),
    Case(1, 1, 0, 2, 2, NOISY, kind="detour"),
    Case(0, 1, 0, 1, 1, agent="inheriting"),
    Case(1, 1, 0, 1, 1, agent="inheriting"),
    Case(0, 2, 0, 2, 1, agent="inheriting"),
    Case(1, 2, 1, 2, 1, NOISY, "inheriting", 3),
    Case(3, 1, 0, 1, 1, agent="inheriting"),
    Case(1, 1, 0, 4, 1, agent="inheriting", bonus=4),
    Case(1, 2, 0, 1, 1, agent="inheriting", bonus=6),
    Case(1, 1, 0, 2, 3, agent="inheriting"),
    Case(0, 2, 1, 1, 5, NOISY, "inheriting", 3),
    Case(2, 1, 0, 1, 2, agent="inheriting", kind="detour"),
    Case(0, 2, 0, 1, 2, agent="inheriting", bonus=1.5),
]
# Listed before any of their curves was seen, and run with seeds 200 to 207. Whoever changes the
# estimator to suit these needs a new list.
HELD_OUT = [
    Case(0, 1, 0, 1, 1, bonus=3),
    Case(0, 2, 0, 1, 1, bonus=1.5),
    Case(0, 1, 0, 1.5, 1, NOISY, bonus=3),
    Case(0, 1, 0, 3, 1),
    Case(0, 2, 1, 1, 1, NOISY),
    Case(0, 2, 1, 4, 1),
    Case(0, 3, 2, 1, 1, bonus=3),
    Case(1, 1, 0, 1, 1, NOISY, bonus=4),
    Case(1, 1, 0, 1.5, 1, bonus=1.5),
    Case(1, 1, 0, 3, 1, NOISY),
    Case(1, 2, 0, 2, 1),
    Case(2, 1, 0, 2, 1),
    Case(1, 3, 2, 1, 1, bonus=1.5),
    Case(0, 1, 0, 2, 2, bonus=4),
    Case(1, 1, 0, 1, 2, NOISY, bonus=3),
    Case(2, 1, 0, 1, 2),
    Case(0, 2, 1, 1, 4),
    Case(0, 1, 0, 1, 5),
    Case(1, 1, 0, 1.5, 3, kind="detour"),
    Case(1, 2, 1, 1, 2, kind="detour"),
    Case(0, 1, 0, 1, 1, NOISY, "inheriting", 4),
    Case(0, 1, 0, 2, 1, agent="inheriting", bonus=3),
    Case(0, 1, 0, 4, 1, agent="inheriting"),
    Case(1, 1, 0, 1, 1, NOISY, "inheriting", 3),
    Case(1, 1, 0, 2, 1, agent="inheriting", bonus=6),
    Case(1, 2, 1, 1, 1, agent="inheriting", bonus=1.5),
    Case(2, 2, 1, 1, 1, NOISY, "inheriting"),
    Case(0, 2, 0, 1.5, 2, agent="inheriting"),
    Case(1, 1, 0, 1, 5, agent="inheriting"),
    Case(1, 1, 0, 1, 2, NOISY, "inheriting", 3, "detour"),
]
