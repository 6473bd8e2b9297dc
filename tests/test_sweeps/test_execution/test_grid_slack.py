"""A fixed grid lies below V* by its resolution. That alone is not lost optimism."""

import json
from pathlib import Path

import pytest

import adaq
import sweeps
from adaq.zooming.resolution import grid_slack


class Line(adaq.Problem):
    """The reward is x + a, so the best cell of n parts loses 1/(2n) on average."""

    horizon: int = 2
    state_space = action_space = adaq.Box(0, 1)
    reward_range = (0, 2)
    compiled = False

    def reset(self, rng):
        return 1.0

    def step(self, stage, state, action, rng):
        return state + action, 1.0

    def optimal_value(self, stage, state):
        return state + 1 + 2 * (self.horizon - 1 - stage)

    def gap(self, stage, state, action):
        return 1 - action


@pytest.mark.filterwarnings("ignore::adaq.usercode.notes.Note")
def test_the_slack_is_the_cells_spread_of_values_and_the_gaps_still_to_come():
    above, gap = 1 / (2 * 4) / 2, 1 / (2 * 10) / 2
    assert grid_slack(Line(), (4, 10)) == pytest.approx(1.1 * (above + 1.5 * gap), rel=0.04)
    assert (
        grid_slack(adaq.RandomMDP(), adaq.RandomMDP().state_levels + adaq.RandomMDP().action_levels)
        == 0
    )


def test_a_coarse_grid_passes_and_a_tiny_bonus_does_not(run):
    agent = {"kind": ["net", "ucbvi"], "epsilon": 0.1, "bonus": [0.02, 1.5]}
    sweep = {"episodes": 2**18, "problem": adaq.Ridge(noise="bernoulli"), "agent": agent}
    fits = sweeps.run(sweep, "out").fits
    assert all(fit.optimism.share > 0.2 for fit in fits)
    assert [fit.optimism.lost for fit in fits] == [True, False, True, False]

    # An earlier release stored no slack.
    configs = json.loads(Path("out/configs.json").read_text())
    for config in configs.values():
        del config["facts"]["grid_slack"]
    Path("out/configs.json").write_text(json.dumps(configs))
    assert [fit.optimism for fit in sweeps.analyze("out").fits] == [fit.optimism for fit in fits]
