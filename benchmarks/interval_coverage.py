"""How often the 95% interval covers the exponent of a synthetic curve.

    python benchmarks/interval_coverage.py [--seed 3]

docs/methods/exponents.md quotes the figures. every_setting.py does the same for real runs.
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from adaq import regret_exponent
from analysis import Estimate, fit_curve

# A fit and the truth. The fit is None if it was called too short.
Outcome = tuple[Estimate | None, float]


def outcome(estimate: Estimate | None, truth: float) -> Outcome:
    return None if estimate is None or estimate.too_short else estimate, truth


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
        # The allowance for a log factor would hide the errors that the other terms cause.
        fit = fit_curve(*curves, log_power=None if term == "log factor" else 0)
        yield outcome(fit, regret_exponent(z))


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
    """Print a row for each kind of curve."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3)
    rng = np.random.default_rng(parser.parse_args().seed)
    print("| Curves | Fits | Too short | Covered | Median half-width | ", end="")
    print("Median error | Largest error |\n" + "|---" * 7 + "|")
    for term, wave in product(LOWER_ORDER, ("no wave", "wave", "any period")):
        show(f"{term}, {wave}", list(synthetic(term, wave, 200, rng)))


if __name__ == "__main__":
    main()
