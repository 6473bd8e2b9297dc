"""Whether the exponents that may be quoted are right, far from the default settings.

    python benchmarks/every_setting.py --out DIR [judging logs-judging development logs-development]

Each name is a sweep file in grids/, whose problems have a known z. The start of a run is also a run
of a smaller budget, so each configuration is fitted at four budgets. DIR keeps the runs.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaq import regret_exponent
from analysis import Fit, fit_table
from sweeps import api, store
from sweeps.analyzing import configs_of
from sweeps.sweepfile import read_sweep

GRIDS = Path(__file__).parent / "grids"
FAR = 0.05


def fits_of(grid: str, out: Path) -> list[Fit]:
    """Run a grid, and fit each configuration at its budget and at 1/4, 1/16 and 1/64 of it."""
    api.run_missing(read_sweep(GRIDS / f"{grid}.toml").plan, out / grid)
    folder = store.Folder(out / grid)
    curves, configs = folder.curves("evaluation"), configs_of(folder, "evaluation")
    fits = []
    for doublings in (6, 4, 2, 0):
        episodes = int(curves["episode"].max()) >> doublings
        shorter = {key: replace(config, episodes=episodes) for key, config in configs.items()}
        fits += fit_table(curves[curves["episode"] <= episodes], shorter)
    return fits


def row(grid: str, fits: list[Fit]) -> str:
    quoted = [fit for fit in fits if fit.quotable]
    exponent, low, high, truth = np.array(
        [(fit.exponent, fit.low, fit.high, regret_exponent(fit.config.z)) for fit in quoted]
    ).T
    covered = (low <= truth) & (truth <= high)
    cells = [
        grid,
        len(fits),
        len(quoted),
        f"{covered.sum()} ({covered.mean():.1%})",
        np.sum(~covered & (abs(exponent - truth) > FAR)),
        sum(fit.verdict == "above the bound" for fit in quoted),
        f"{np.median(high - low) / 2:.3f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    """Print a row of a Markdown table for each grid."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=["judging", "logs-judging"])
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    rows = [row(grid, fits_of(grid, options.out)) for grid in options.grids]
    print(f"| Grid | Fits | Quoted | Covered | Missed by over {FAR} | Above the bound | ", end="")
    print("Median half-width |", "|---" * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
