"""How often a ranking calls an agent `worse`.

python benchmarks/rankings.py [SAMPLES]
"""

import sys
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

import adaq
import analysis
from adaq.engine.jit import Floats
from analysis.answers.leads import WORSE
from analysis.answers.ranking import contests

rng = np.random.default_rng(0)
SEEDS = (4, 8, 32)
Draw = Callable[[int], Sequence[Floats]]


def cases() -> dict[str, Draw]:
    """Each draws some agents' regrets. The last agent is truly best, unless the name says not."""
    runs = [
        [
            adaq.simulate(adaq.Ridge(), adaq.Adaptive(bonus=bonus), 2**15, seed)["regret"][-1]
            for bonus in (0.4, 0.6)
        ]
        for seed in range(600)
    ]

    def real(n: int) -> tuple[Floats, Floats]:
        sample = rng.choice(runs, n, replace=False)
        return sample[:, 0], sample[:, 1]

    def normal(mean: float, spread: float) -> Draw:
        return lambda n: (rng.normal(100, spread, n), rng.normal(mean, spread, n))

    def rare(extra: float) -> Draw:
        return lambda n: (
            rng.normal(100, 2, n) + extra * (rng.random(n) < 0.1),
            rng.normal(100 + extra / 10, 2, n),
        )

    def many(spreads: Sequence[float], last: float = 1) -> Draw:
        means = [100.0] * (len(spreads) - 1) + [100 * last]
        return lambda n: [
            mean * rng.lognormal(-(s**2) / 2, s, n) for mean, s in zip(means, spreads, strict=True)
        ]

    return {
        "Normal, spread 5%": normal(100, 5),
        "Normal, spread 30%": normal(100, 30),
        "Bonus 0.4 against 0.6": real,
        "One seed in ten has twice the regret": rare(100),
        "One seed in ten has ten times the regret": rare(900),
        "Normal, spread 5%, and truly 25% worse": normal(125, 5),
        "25 agents, lognormal, spread 30%": many([0.3] * 25),
        "25 agents, spreads from 60% to 2%": many(np.linspace(0.6, 0.02, 25).tolist()),
        "25 agents, of which 3 rivals are noisy": many([0.5] * 3 + [0.02] * 22),
        "25 agents, of which only this one is noisy": many([0.02] * 24 + [0.5]),
        "25 agents, spread 30%, and truly twice as bad": many([0.3] * 25, 2),
    }


def called_worse(regrets: Sequence[Floats]) -> tuple[bool, bool]:
    """Whether the last agent is called worse, and whether with no warning."""
    keys, seeds = [str(n) for n in range(len(regrets))], len(regrets[0])
    configs = {key: analysis.Config({"kind": "p"}, {"kind": key}, 1) for key in keys}
    rows = {"config": np.repeat(keys, seeds), "seed": np.tile(range(seeds), len(keys))}
    table = pd.DataFrame({**rows, "episode": 1, "regret": np.concatenate(regrets)})
    (contest,) = contests(analysis.fit_table(table, configs))
    worse = any(s.fit.key == keys[-1] and s.outcome == WORSE for s in contest.standings)
    return worse, worse and not contest.doubtful


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("Called worse, and called worse with no warning\n")
    print("| Regrets |", *(f"{n} seeds |" for n in SEEDS))
    for name, draw in cases().items():
        rates = (np.mean([called_worse(draw(n)) for _ in range(samples)], 0) for n in SEEDS)
        print(f"| {name} |", *(f"{a:.1%}, {b:.1%} |" for a, b in rates), flush=True)
