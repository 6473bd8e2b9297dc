"""How often a ranking calls an agent `worse`, with the allowance for bad seeds and without it.

python benchmarks/rankings.py [SAMPLES]
"""

import sys
from collections.abc import Callable
from unittest import mock

import numpy as np
import pandas as pd

import adaq
import analysis
from adaq.engine.jit import Floats
from analysis.fitting import intervals
from analysis.fitting.ranking import WORSE, contests

rng = np.random.default_rng(0)
CONFIGS = {name: analysis.Config({"kind": "p"}, {"kind": name}, 1) for name in "ab"}
Draw = Callable[[int], tuple[Floats, Floats]]


def cases() -> dict[str, Draw]:
    """Each draws the regrets of a and b on some seeds. Only in the last is b truly worse."""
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

    return {
        "Normal, spread 5%": normal(100, 5),
        "Normal, spread 30%": normal(100, 30),
        "Bonus 0.4 against 0.6": real,
        "One seed in ten has twice the regret": rare(100),
        "One seed in ten has ten times the regret": rare(900),
        "Normal, spread 5%, and truly 25% worse": normal(125, 5),
    }


def called_worse(a: Floats, b: Floats) -> tuple[bool, bool, bool]:
    """Whether b is called worse; whether with no warning; and whether by the t-test alone."""
    sides = (pd.DataFrame({"config": k, "regret": v}) for k, v in zip("ab", (a, b), strict=True))
    fits = analysis.fit_table(pd.concat(sides).reset_index(names="seed").assign(episode=1), CONFIGS)

    def is_worse() -> bool:
        return any(s.fit.key == "b" and s.outcome == WORSE for s in contests(fits)[0].standings)

    with mock.patch.object(intervals, "BAD_SEED", 0.0):
        plain = is_worse()
    return is_worse(), is_worse() and not contests(fits)[0].doubtful, plain


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print("Called worse, called worse with no warning, and by the t-test alone\n")
    print("| Regrets | 8 seeds | 32 seeds |\n|---|---|---|")
    for name, draw in cases().items():
        rates = (np.mean([called_worse(*draw(n)) for _ in range(samples)], 0) for n in (8, 32))
        print(
            f"| {name} |",
            " | ".join(", ".join(f"{x:.1%}" for x in each) for each in rates),
            "|",
            flush=True,
        )
