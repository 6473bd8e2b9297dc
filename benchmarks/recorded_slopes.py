"""How often the interval of a recorded quantity's slope holds the true value.

Regret grows as K^((z+1)/(z+2)) on these problems, so `policy_regret` falls as K^(-1/(z+2)).
"""

import numpy as np

import adaq
from analysis.fitting.quantities import power_of

EPISODES, SEEDS, SAMPLES = 2**20, 8, 6
PROBLEMS = [
    adaq.Ridge(state_dim=0),
    adaq.Ridge(state_dim=0, power=2),
    adaq.Ridge(),
    adaq.Ridge(power=2),
    adaq.Ridge(action_dim=2),
    adaq.Ridge(horizon=3),
]


def recorded(problem: adaq.Problem, seed: int) -> list[float]:
    run, values = adaq.Run(problem, adaq.Adaptive(), EPISODES, seed), []
    for episode in adaq.checkpoints(EPISODES):
        run.advance(episode - run.episode)
        values.append(adaq.policy_regret(run))
    return values


def main() -> None:
    episodes = adaq.checkpoints(EPISODES).astype(float)
    for problem in PROBLEMS:
        truth = -1 / ((problem.zooming_dim or 0) + 2)
        values = np.array([recorded(problem, seed) for seed in range(SEEDS * SAMPLES)])
        found = [power_of(episodes, sample) for sample in np.split(values, SAMPLES)]
        slopes = [each for each in found if not isinstance(each, str)]
        held = sum(slope.low <= truth <= slope.high for slope in slopes)
        width = np.median([slope.high - slope.power for slope in slopes] or [np.nan])
        print(f"{truth:.3f}: a power in {len(slopes)} of {SAMPLES}, held in {held}, ±{width:.3f}")


if __name__ == "__main__":
    main()
