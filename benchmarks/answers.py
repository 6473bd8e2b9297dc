"""How often the intervals of the summary, the importances and the powers hold the true value.

    python benchmarks/answers.py [SAMPLES] [bernoulli]

A grid of real runs on 96 seeds is the population. Its true values are worked out here, apart from
adaq's own code. Each sample draws a few of the seeds, with replacement. The intervals were
developed on the first grid. `bernoulli` gives another, with other problems and noisy rewards.
"""

import sys
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import adaq
import analysis
from adaq.engine.jit import Floats
from analysis.answers import Answers
from analysis.answers.leads import WORSE

EPISODES, POPULATION = 2**13, 96
HORIZONS, DIMS = (1, 2, 4, 8), (1, 2)
BONUSES, SPACINGS = (0.125, 0.25, 0.5, 1, 2), (0.1, 0.2, 0.4)
SHAPE: dict[str, Any] = {"noise": "bernoulli", "power": 2} if "bernoulli" in sys.argv else {}
PROBLEMS = [adaq.Ridge(horizon=h, action_dim=d, **SHAPE) for d, h in product(DIMS, HORIZONS)]
NETS = [adaq.Net(bonus=b, epsilon=e) for b, e in product(BONUSES, SPACINGS)]
AGENTS = [*NETS, *(cls(bonus=b) for cls in (adaq.Adaptive, adaq.Inheriting) for b in BONUSES)]
CONFIGS = {
    f"{p} {a}": analysis.Config(
        *({"kind": part.kind, **part.parameters()} for part in (problem, agent)), episodes=1
    )
    for (p, problem), (a, agent) in product(enumerate(PROBLEMS), enumerate(AGENTS))
}


def answers_for(regret: Floats) -> Answers:
    """Analyse final regrets, given by problem, agent and seed."""
    seeds = regret.shape[2]
    rows = {"config": np.repeat([*CONFIGS], seeds), "seed": np.tile(range(seeds), len(CONFIGS))}
    table = pd.DataFrame({**rows, "episode": 1, "regret": regret.ravel()})
    return Answers(analysis.fit_table(table, CONFIGS, workers=1))


def scores(answers: Answers, truth: Floats) -> dict[str, list[bool]]:
    """Say which intervals hold the values that follow from the true log means."""

    def place(fit: analysis.Fit) -> tuple[int, ...]:
        return tuple(map(int, fit.key.split()))

    def holds(low: float | None, high: float | None, value: float) -> bool:
        return low is not None and high is not None and low - 1e-9 <= value <= high + 1e-9

    relative = np.exp((truth - truth.min(axis=1, keepdims=True)).mean(axis=0))
    nets = truth[:, : len(NETS)].reshape(len(PROBLEMS), len(BONUSES), len(SPACINGS))
    effects = {"bonus": nets.var(axis=1).mean(), "epsilon": nets.var(axis=2).mean()}
    standings = [(c, s, *place(s.fit)) for c in answers.contests for s in c.standings]
    return {
        "relative regret covered": [
            holds(s.low, s.high, relative[place(s.fits[0])[1]]) for s in answers.settings
        ],
        "importance covered": [
            holds(e.low, e.high, effects[e.parameter] / sum(effects.values()))
            for e in answers.effects
            if e.agent == "net"
        ],
        "power covered": [
            holds(*each.found[1:3], np.polyfit(np.log(each.values), heights, 1)[0])
            for each in answers.scalings
            if (heights := [truth[place(fit)] for fit in each.fits])
        ],
        "best on a problem called worse": [
            s.outcome == WORSE for _, s, p, a in standings if a == truth[p].argmin()
        ],
        "best across problems called worse": [
            s.outcome == WORSE for s in answers.settings if place(s.fits[0])[1] == relative.argmin()
        ],
        "3 times the winner's regret called worse": [
            s.outcome == WORSE for _, s, _, _ in standings if (s.ratio or 0) > 3
        ],
    }


def measure(population: Floats, samples: int) -> None:
    """Print each rate, for samples of 4 and of 16 seeds."""
    rng, truth = np.random.default_rng(0), np.log(population.mean(axis=2))
    for seeds in (4, 16):
        drawn = (population[..., rng.integers(POPULATION, size=seeds)] for _ in range(samples))
        found = [scores(answers_for(regret), truth) for regret in drawn]
        for name in found[0]:
            every = [hit for sample in found for hit in sample[name]]
            print(f"{seeds:>2} seeds, {name}: {np.mean(every):.1%} of {len(every):,}", flush=True)


def simulated() -> Floats:
    """Return the population's final regrets, by problem, agent and seed."""
    runs = product(PROBLEMS, AGENTS, [EPISODES], range(POPULATION))
    finals = [adaq.simulate(*run)["regret"][-1] for run in runs]
    return np.reshape(finals, (len(PROBLEMS), len(AGENTS), POPULATION))


if __name__ == "__main__":
    measure(simulated(), int(sys.argv[1]) if len(sys.argv) > 1 else 200)
