"""Choose the bonus of each experiment of the reproduction, from optimism alone.

    python benchmarks/reproduction_bonus.py

It is the smallest whole number with which `adaptive` has V < V* on under 1% of the late steps, on
every problem of the experiment. Problems with Bernoulli rewards get a bonus of their own. The pilot
runs have seeds that the reproduction does not use, and their regret is never read.
"""

from itertools import count

import numpy as np

import adaq
from analysis.grouping import grouped
from sweeps.reproduction.running import plans

EXPERIMENTS = ("rates", "dimension", "horizon", "partition")
EPISODES, SEEDS, MOST_SHORT = 2**22, range(1000, 1004), 0.01


def short_share(problem: adaq.Problem, bonus: int) -> float:
    """Return the share of steps with V < V*, in the last half of the pilot runs."""
    late = []
    for seed in SEEDS:
        run = adaq.simulate(problem, adaq.Adaptive(bonus=bonus), EPISODES, seed)
        steps = run["short_steps"]
        late.append(steps[-1] - np.interp(EPISODES / 2, run["episode"], steps))
    return np.mean(late) / (EPISODES / 2 * problem.horizon)


def main() -> None:
    """Print the bonus that the rule gives, beside the one in the sweep file."""
    experiments = plans(1)
    for name in EXPERIMENTS:
        agents = ((group, group.agent) for group in experiments[name].groups)
        groups = [g for g, agent in agents if agent.kind == "adaptive" and agent.bonus != "paper"]
        for noise, same in grouped(groups, lambda group: group.problem.noise).items():
            chosen = next(
                bonus
                for bonus in count(1)
                if all(short_share(group.problem, bonus) < MOST_SHORT for group in same)
            )
            used = sorted({group.agent.bonus for group in same})
            print(f"{name}, noise {noise}: the rule gives {chosen}, and the sweep has {used}")


if __name__ == "__main__":
    main()
