"""A brief sweep of built-in classes does without Ray, and nothing else does."""

import pytest

import adaq
import cluster
from sweeps.driver.run_plan import run_plan
from sweeps.plan import Group, Plan
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge


class Mine(adaq.Agent):
    def act(self, stage, state, rng):
        return 0.5

    def observe(self, stage, state, action, reward, next_state):
        pass


@pytest.fixture(autouse=True)
def no_ray(monkeypatch):
    def refuse(*_, **__):
        raise cluster.ClusterError("Ray was asked for")

    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(cluster, "Pool", refuse)


def test_a_brief_sweep_gives_the_librarys_rows_without_ray(tmp_path):
    groups = [ridge(episodes=3000), ridge(episodes=500, bonus=1.0)]
    outcome = run_plan(Plan("brief", groups), tmp_path / "out")
    assert (outcome.done, outcome.left) == (sum(len(group.seeds) for group in groups), 0)
    assert_same_rows(tmp_path / "out", fill(tmp_path / "library", *groups))


@pytest.mark.parametrize(
    ("group", "options"),
    [
        (ridge(episodes=10**8), {}),
        (Group(adaq.Ridge(), Mine(), 10, [0]), {}),
        (ridge(episodes=10), {"workers": 2}),
        (ridge(episodes=10), {"address": "local"}),
    ],
    ids=["long", "a user's class", "workers", "address"],
)
def test_anything_else_goes_to_ray(group, options, tmp_path):
    with pytest.raises(adaq.RunError, match="Ray was asked for"):
        run_plan(Plan("other", [group]), tmp_path / "out", **options)
