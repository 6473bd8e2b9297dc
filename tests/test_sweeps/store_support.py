"""Fills results folders without Ray, and compares them."""

from functools import cache

import pandas as pd

import adaq
from sweeps.plan import Group, Plan
from sweeps.store import Writer
from sweeps.store.packing import pack_curve
from sweeps.store.preview import preview


def ridge(seeds=range(2), episodes=100, role="evaluation", bonus=2.0, **parameters):
    return Group(adaq.Ridge(**parameters), adaq.Adaptive(bonus=bonus), episodes, seeds, role)


@cache
def _rows(problem, agent, episodes, seed):
    return pack_curve(adaq.simulate(problem, agent, episodes, seed))


def rows(group, seed):
    """The run's curve from a direct call of the library."""
    return _rows(group.problem, group.agent, group.episodes, seed)


def missing(plan, out):
    return preview(plan, out).groups


def fill(out, *groups, after_each=lambda writer: None):
    """Store what the folder lacks of these groups."""
    plan = Plan("test", groups, "name = 'test'\n")
    todo = missing(plan, out)
    writer = Writer(out, plan)
    try:
        writer.begin()
        writer.set_plan(plan.groups)
        for group in todo:
            for seed in group.seeds:
                writer.add(group, seed, rows(group, seed), 0.5)
                after_each(writer)
    finally:
        writer.close()
    return out


def table(out):
    """Every row and column, as pandas reads them."""
    frame = pd.read_parquet(out / "curves")
    return frame.sort_values(["run_id", "role", "episode"], ignore_index=True)


def assert_same_rows(out, expected):
    pd.testing.assert_frame_equal(table(out), table(expected), check_exact=True)


def runs_table(folder):
    """One row for each stored run of any role: its last `episode`, and the `seconds` spent."""
    frame = folder._runs().to_pandas().sort_values(["config", "seed", "role", "episode"])
    return frame.drop_duplicates(["run_id", "role"], keep="last", ignore_index=True)
