"""Seeds whose runs are copies of one another. Counted separately, they would narrow intervals.

Independent runs can also coincide, if they are short or have few possible outcomes. Those are
real samples, and must all count. docs/methods/comparisons.md has the rule that tells the two apart.
"""

from dataclasses import replace

import numpy as np

from adaq.base.text import plural
from adaq.engine.jit import Floats
from analysis.config import Config
from analysis.runs import Runs

NOISY = 12
"""A curve whose slope turns up or down this many times is too noisy to recur by chance."""


def without_copies(runs: Runs, config: Config) -> Runs:
    """Keep only the first seed of each set of copies."""
    if not runs.columns:
        return runs
    first: dict[bytes, int] = {}
    rows = np.hstack(list(runs.columns.values()))
    twins = [first.setdefault(row.tobytes(), i) for i, row in enumerate(rows)]
    all_alike = len(first) == 1 and not runs.left_out
    copied = [i != twin and (all_alike or _noise(runs, i) >= NOISY) for i, twin in enumerate(twins)]
    if not any(copied):
        return runs
    kept = np.flatnonzero(np.logical_not(copied))
    # A user's agent may hide a generator with a fixed seed, so it is exact only if its curves are
    # straight lines.
    from_file = config.facts.get("from_file")
    own_agent = from_file or ":" in str(config.agent.get("kind"))
    straight = not any(_turns(runs, column[0]) for column in runs.columns.values())
    straight &= len(runs.episodes) > NOISY or not from_file  # A file may give only a few points.
    return replace(
        runs,
        seeds=[runs.seeds[i] for i in kept],
        columns={name: column[kept] for name, column in runs.columns.items()},
        copies=[seed for seed, is_copy in zip(runs.seeds, copied, strict=True) if is_copy],
        exact=all_alike and not _noise(runs, 0) and (straight or not own_agent),
    )


def copies_note(runs: Runs | None) -> str:
    """Return a note on the copies and their probable cause, or an empty string if none."""
    if runs is None or not runs.copies:
        return ""
    if runs.exact:
        return "Identical seeds count as one: all gave the same run, which shows no randomness."
    count = len(runs.seeds)
    return (
        f"Identical seeds count as one: {count + len(runs.copies):,} seeds gave only "
        f"{plural(count, 'distinct run')}. Unless the problem and the agent are deterministic, the "
        "probable cause is a generator with a fixed seed, such as np.random.default_rng(0). Draw "
        "from the `rng` that adaq passes in, or from one that depends on the run's seed."
    )


def _noise(runs: Runs, row: int) -> int:
    """Count the turns in a run's slope that the problem's noise causes, as far as can be seen."""
    own = {name: column[row] for name, column in runs.columns.items()}
    turns = _turns(runs, own.get("reward", next(iter(own.values()))))
    if {"regret", "realized_regret", "reward"} <= own.keys():
        # Whatever the agent does, these are straight unless the steps or the starts are random.
        noise = own["realized_regret"] - own["regret"], own["realized_regret"] + own["reward"]
        turns = min(turns, max(_turns(runs, curve) for curve in noise))
    return turns


def _turns(runs: Runs, curve: Floats) -> int:
    """Count the stretches in which a curve's slope rises, and those in which it falls."""
    slopes = np.diff(curve) / np.diff(runs.episodes)
    changes = np.diff(slopes)[~np.isclose(slopes[1:], slopes[:-1], rtol=1e-7, atol=1e-9)]
    return int(np.count_nonzero(np.diff(np.sign(changes), prepend=0)))
