"""Time and memory of `adaq analyze FILE` on large per-episode logs.

    python benchmarks/curve_files.py [--rows N] [--folder DIR] [FILE ...]

Each file is made up, and analysed by a process of its own, from start-up to the report. Every
curve has the exponent 0.75. `--folder` keeps the files, so that two versions can read the same.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

CURVES = 10
SHAPES = ("plain", "agents", "untidy", "wide")
FILES = ("plain.csv", "plain.parquet", "agents.csv", "agents.parquet", "untidy.csv", "wide.csv")


def made_up(shape: str, rows: int) -> pd.DataFrame:
    """Return a log in one of `SHAPES`."""
    rng = np.random.default_rng(0)
    k = np.arange(1, rows // CURVES + 1)
    regret = k**-0.25 * rng.exponential(size=(CURVES, len(k)))
    if shape == "wide":  # a column of cumulative regret for each seed
        return pd.DataFrame(
            {"episode": k} | {f"seed_{i}": r.cumsum() for i, r in enumerate(regret)}
        )
    curve = np.repeat(np.arange(CURVES), len(k))
    log = pd.DataFrame({"seed": curve, "episode": np.tile(k, CURVES), "regret": regret.ravel()})
    if shape == "agents":  # two agents that log in turn, from episode 0, with other measurements
        length = rng.integers(5, 50, len(log))
        log = log.assign(agent=np.array(["ucb", "greedy"])[curve % 2], seed=curve // 2)
        log = log.assign(episode=log["episode"] - 1, reward=1 - log["regret"], length=length)
        return log.sort_values("episode", kind="stable")
    if shape == "untidy":  # some values are missing, and the last seed stopped early
        log.loc[1000::100_000, "regret"] = np.nan
        return log.iloc[: -len(k) // 4]
    return log


def write(path: Path, rows: int) -> None:
    """Write the log that the file's name asks for."""
    log = made_up(path.stem, rows)
    if path.suffix == ".parquet":
        log.to_parquet(path, index=False)
        return
    log.to_csv(path, index=False, float_format="%.6f", na_rep="NA")
    if path.stem == "untidy":
        with path.open("a") as file:
            file.write("Killed by the scheduler\n")


def measure(path: Path) -> None:
    """Print one row."""
    command = [sys.executable, "-c", "from sweeps.cli import main; main()", "analyze", path.name]
    start = time.perf_counter()
    with subprocess.Popen([*command, "--json"], cwd=path.parent, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{path.name} was not analysed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 2**30
    exponents = ", ".join(f"{fit['exponent']:.4f}" for fit in json.loads(output))
    seconds = time.perf_counter() - start
    print(
        f"{path.name:<15} {path.stat().st_size / 1e6:4.0f} MB: {seconds:5.1f} s, "
        f"CPU {usage.ru_utime + usage.ru_stime:5.1f} s, peak {peak:.2f} GiB, exponent {exponents}",
        flush=True,
    )


def main() -> None:
    """Measure each file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=FILES, help=f"any of {', '.join(FILES)}")
    parser.add_argument("--rows", type=float, default=1e7, help="regrets in each file")
    parser.add_argument("--folder", type=Path, help="where the files are kept")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)) / f"{options.rows:.0f}"
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in options.files):
            if path.stem not in SHAPES:
                parser.error(f"{path.name} is none of {', '.join(FILES)}")
            if not path.exists():
                # A child's peak memory starts from its parent's, so this process stays small.
                spawn = multiprocessing.get_context("spawn")
                writer = spawn.Process(target=write, args=(path, int(options.rows)))
                writer.start()
                writer.join()
            measure(path)


if __name__ == "__main__":
    main()
