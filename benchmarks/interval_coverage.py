"""How often the 95% interval covers the true exponent, for docs/methods/exponents.md.

    python benchmarks/interval_coverage.py [--cache DIR] [synthetic development held-out]

The real runs are listed in exponent_cases.py. --cache keeps their curves.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from exponent_cases import DEVELOPMENT, HELD_OUT, Case

from adaq import regret_exponent
from analysis import Config, Estimate, fit_curve, fit_table
from analysis.fitting.budgets import fit_budgets

# The cases, their seeds, and the doublings of their budget.
REAL = {"development": (DEVELOPMENT, range(8), 24), "held-out": (HELD_OUT, range(200, 208), 26)}

# A fit and the truth. The fit is None if it was called too short.
Outcome = tuple[Estimate | None, float]


def outcome(estimate: Estimate | None, truth: float) -> Outcome:
    return None if estimate is None or estimate.too_short else estimate, truth


def real_outcomes(case: Case, seeds: range, most: int, cache: Path) -> dict[str, Outcome]:
    """Fit one case as `adaq analyze` would. A run's start is also a run of a smaller budget."""
    curves, truth = case.curves(seeds, 2**most, cache), regret_exponent(case.problem.zooming_dim)
    found = {}
    for doublings in range(16, most + 1, 2):
        config = Config({}, {}, 2**doublings, {"horizon": case.horizon})
        (fit,) = fit_table(curves[curves.episode <= 2**doublings], {"": config})
        found[f"K = 2^{doublings}"] = outcome(fit.estimate, truth)
    regret = curves.pivot(index="seed", columns="episode", values="regret")
    finals = {
        2**doublings: regret[2**doublings].to_dict() for doublings in range(most - 8, most + 1, 2)
    }
    return found | {f"across five budgets to 2^{most}": outcome(fit_budgets(finals), truth)}


# Factors on K^e, with random sizes. Each tends to 1, or grows slower than any power.
LOWER_ORDER: dict[str, Callable[[np.ndarray, float, np.random.Generator], np.ndarray]] = {
    "none": lambda k, e, rng: np.ones_like(k),
    "constant": lambda k, e, rng: 1 + rng.uniform(2, 100) / k**e,
    "smaller power added": lambda k, e, rng: 1 + rng.uniform(1, 10) / k ** rng.uniform(0.15, 0.4),
    "linear start": lambda k, e, rng: 1 / (1 + (10 ** rng.uniform(1, 3) / k) ** (1 - e)),
    "log factor": lambda k, e, rng: np.log(k + 2) ** rng.choice([0.5, 1]),
}


def synthetic_curves(
    term: str, wave: str, z: float, seeds: int, doublings: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return episodes, and regret by seed and episode, with the exponent (z+1)/(z+2)."""
    exponent = (z + 1) / (z + 2)
    k = np.unique(np.round(2 ** (np.arange(8 * doublings + 1) / 8)))
    period = rng.uniform(2, 5) if wave == "any period" else z + 2
    phase = 2 * np.pi * (np.log2(k) / period + rng.random() + rng.normal(0, 0.03, (seeds, 1)))
    shape = (wave != "no wave") * rng.uniform(0.02, 0.1) * (np.sin(phase) + 0.2 * np.sin(2 * phase))
    regret = k**exponent * LOWER_ORDER[term](k, exponent, rng) * np.exp(shape)
    # Each seed has its own scale, a rate that wanders, and the noise of single episodes.
    steps = np.diff(regret, prepend=0) * rng.lognormal(0, 0.1, (seeds, 1))
    steps *= 1 + rng.normal(0, rng.uniform(0, 0.1), steps.shape)
    steps += rng.normal(0, rng.uniform(0, 1), steps.shape) * np.sqrt(np.abs(steps))
    return k, steps.cumsum(axis=1)


def synthetic(term: str, wave: str, count: int, rng: np.random.Generator) -> Iterator[Outcome]:
    """Fit curves with z in [0, 3], K in [2^14, 2^28], 1 to 16 seeds and three kinds of noise."""
    for _ in range(count):
        z, seeds = rng.uniform(0, 3), rng.choice([1, 2, 4, 8, 16])
        curves = synthetic_curves(term, wave, z, seeds, rng.integers(14, 29), rng)
        yield outcome(fit_curve(*curves), regret_exponent(z))


def show(label: str, cases: list[Outcome]) -> None:
    """Print one row of a Markdown table."""
    kept = [(fit, truth) for fit, truth in cases if fit is not None]
    row = [label, str(len(cases)), str(len(cases) - len(kept))]
    if kept:
        covered = sum(fit.low <= truth <= fit.high for fit, truth in kept)
        errors = [abs(fit.exponent - truth) for fit, truth in kept]
        width = np.median([(fit.high - fit.low) / 2 for fit, _ in kept])
        row.append(f"{covered} of {len(kept)} ({covered / len(kept):.0%})")
        row += [f"{value:.3f}" for value in (width, np.median(errors), max(errors))]
    print("|", " | ".join(row + ["–"] * (7 - len(row))), "|", flush=True)


def main() -> None:
    """Print a table for each set asked for."""
    sets = ["synthetic", *REAL]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(sets)}; all by default")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep simulated curves")
    parser.add_argument("--seed", type=int, default=3, help="of the synthetic curves")
    options = parser.parse_args()
    if unknown := set(options.sets) - set(sets):
        parser.error(f"no such set: {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for name in options.sets or sets:
            print(f"\n| {name} | Fits | Too short | Covered | Median half-width | ", end="")
            print("Median error | Largest error |\n" + "|---" * 7 + "|")
            rows: dict[str, list[Outcome]] = defaultdict(list)
            if name == "synthetic":
                rng = np.random.default_rng(options.seed)
                for term, wave in product(LOWER_ORDER, ("no wave", "wave", "any period")):
                    rows[f"{term}, {wave}"] += synthetic(term, wave, 200, rng)
            else:
                cases, seeds, most = REAL[name]
                for case in cases:
                    for label, found in real_outcomes(case, seeds, most, cache).items():
                        rows[label].append(found)
            for label, outcomes in rows.items():
                show(label, outcomes)


if __name__ == "__main__":
    main()
