"""How often the intervals at which `--until` stops cover the true exponent.

    python benchmarks/until_coverage.py [--curves 200] [--seed 9] [--width 0.02]

The rule itself is run, on the synthetic curves of interval_coverage.py. docs/methods/exponents.md
quotes the figures.
"""

import argparse
from functools import cache
from types import SimpleNamespace

import numpy as np
from interval_coverage import synthetic_curves

import adaq
from analysis import Config, fit_curve
from analysis.fitting.budgets import fit_budgets
from analysis.fitting.fits import ACROSS_BUDGETS, ALONG_CURVE
from analysis.runs import Runs
from sweeps.driver.precision import Refinement
from sweeps.plan import Group

FIRST, FIXED, LAST, MOST_SEEDS = 18, 24, 30, 128
NO_LOG = Config({}, {}, 0, {"log_power": 0})
KINDS = [
    ("none", "wave", ALONG_CURVE),
    ("linear start", "wave", ALONG_CURVE),
    ("linear start", "any period", ALONG_CURVE),
    ("smaller power added", "no wave", ALONG_CURVE),
    ("smaller power added", "any period", ALONG_CURVE),
    ("linear start", "any period", ACROSS_BUDGETS),
]


def pursue(k, regret, method, width):
    """Return the fit at a fixed budget, and the one at which the rule stops, if it does."""

    @cache
    def fit(budgets, seeds, episode):
        seen = k <= episode
        runs = Runs(list(range(seeds)), k[seen], {"regret": regret[:seeds, seen]})
        if method == ALONG_CURVE:
            found = fit_curve(runs.episodes, runs.columns["regret"], log_power=0)
        else:
            finals = {n: dict(enumerate(regret[:seeds, k == n][:, 0])) for n in budgets}
            found = fit_budgets({n: each for n, each in finals.items() if n <= episode})
        known = {"method": method, "verdict": "", "copies": 0, "runs": runs, "config": NO_LOG}
        return SimpleNamespace(estimate=found, exponent=found and found.exponent, **known)

    def fit_up_to(groups, episode):
        return fit(tuple(group.episodes for group in groups), len(groups[-1].seeds), episode)

    fixed = fit(tuple(2**n for n in range(FIXED - 8, FIXED + 1, 2)), 8, 2**FIXED).estimate
    refinement = Refinement([Group(adaq.Ridge(), adaq.Uniform(), 2**FIRST, range(8))], width)
    while (last := refinement.groups[-1]).episodes <= 2**LAST and len(last.seeds) <= MOST_SEEDS:
        refinement.look(fit_up_to)
        if refinement.over:
            reached = not refinement.shortfall or "across budgets" in refinement.shortfall
            stop = fit_up_to(refinement.groups, last.episodes).estimate
            return fixed, stop if reached else None, last.episodes
    return fixed, None, None


def covered(pairs) -> str:
    """Count the settled fits whose interval holds the truth."""
    hits = [fit.low <= truth <= fit.high for fit, truth in pairs if fit and not fit.too_short]
    return f"{sum(hits)} of {len(hits)} ({np.mean(hits):.0%})"


def main() -> None:
    """Print a row for each kind of curve."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=200)
    parser.add_argument("--seed", type=int, default=9)
    parser.add_argument("--width", type=float, default=0.02)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print(f"| Curves | Covered at K = 2^{FIXED} | Covered at the stop | Median K at the stop |")
    for term, wave, method in KINDS:
        zs = rng.uniform(0, 3, options.curves)
        curves = (synthetic_curves(term, wave, z, MOST_SEEDS, LAST, rng) for z in zs)
        fixed, stops, budgets = zip(
            *(pursue(*c, method, options.width) for c in curves), strict=True
        )
        counts = [covered(zip(fits, (zs + 1) / (zs + 2), strict=True)) for fits in (fixed, stops)]
        median = np.median([np.log2(n) for n, stop in zip(budgets, stops, strict=True) if stop])
        print(f"| {term}, {wave}, {method} | {' | '.join(counts)} | 2^{median:.0f} |", flush=True)


if __name__ == "__main__":
    main()
