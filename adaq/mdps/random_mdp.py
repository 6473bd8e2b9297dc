"""Random finite MDPs with a chosen minimum gap."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.base.instance import Instance
from adaq.engine.rng import Purpose, generator
from adaq.mdps.finite import FiniteProblem, solved
from adaq.mdps.problem import horizon_field
from adaq.mdps.synthetic import Noise, noise_field

SPREAD = 0.125  # Of V* over the states.
LARGEST_GAP = 1 - 2 * SPREAD


class RandomMDP(FiniteProblem):
    """A finite MDP that each seed draws, with one optimal action in every state and stage.

    Spaces: `states` states and `actions` actions. Start states are uniform.
    Gap: uniform between `min_gap` and twice that (0.75 at most); one a stage is exactly `min_gap`.
    Reward: whatever makes V* and the gaps hold; it lies in [0, 1].
    Dynamics: each pair's next-state distribution is uniform on the simplex, at all stages alike.
    V*: 0.875 (H - h + 1) plus an offset that is uniform on [0, 0.125], for h from 1 to H.
    z: 0.
    """

    kind: ClassVar[str] = "random_mdp"

    horizon: int = horizon_field(3)
    states: int = Field(5, ge=1, description="The number of states.")
    actions: int = Field(3, ge=2, description="The number of actions.")
    min_gap: float = Field(0.1, gt=0, le=LARGEST_GAP, description="The least positive gap.")
    noise: Noise = noise_field("bernoulli")

    @property
    def _table_bytes(self) -> int:
        return 16 * self.states**2 * self.actions

    def instance(self, seed: int = 0) -> Instance:
        rng = generator(seed, Purpose.INSTANCE)
        moves = rng.dirichlet(np.ones(self.states), (self.states, self.actions))
        offsets = SPREAD * rng.random((self.horizon + 1, self.states))
        offsets[-1] = 0
        shape = (self.horizon, self.states, self.actions)
        gaps = rng.uniform(self.min_gap, min(2 * self.min_gap, LARGEST_GAP), shape)
        gaps[:, :, 0], gaps[:, 0, 1] = 0, self.min_gap
        gaps = rng.permuted(gaps, axis=2)
        later = np.array([(moves * offset).sum(axis=2) for offset in offsets[1:]])
        rewards = 1 - SPREAD + offsets[:-1, :, None] - later - gaps
        return solved(self, rewards, moves, seed, bernoulli=self.noise == "bernoulli", start=-1)
