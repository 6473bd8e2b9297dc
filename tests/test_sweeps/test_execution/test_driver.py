"""Sweeps and sessions on a private local Ray."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import adaq
import cluster
from sweeps.driver.run_plan import run_plan
from sweeps.driver.session import Session
from sweeps.folder_status import status
from sweeps.plan import Group, Plan
from sweeps.store import Folder, load
from sweeps.store.packing import cut_curve
from tests.ray_support import survivors
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge, rows

FRAGILE = """
from pathlib import Path

import adaq


class Fragile(adaq.Problem):
    action_space = adaq.Box(0, 1)

    def step(self, stage, state, action, rng):
        reward = float(Path(__file__).with_name("reward.txt").read_text())
        return reward * (1 - abs(action - 0.3)), state

    def optimal_value(self, stage, state):
        return 1.0

    def gap(self, stage, state, action):
        return abs(action - 0.3)
"""


def surroundings():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return dict(os.environ), handlers, sys.excepthook, "ray" in sys.modules


def test_one_worker_two_workers_and_the_library_agree_and_a_failed_run_is_tried_again(
    ray_home, tmp_path, monkeypatch, capsys
):
    (tmp_path / "mine.py").write_text(FRAGILE)
    fragile = adaq.problem_class("mine:Fragile", tmp_path)()
    own = Group(fragile, adaq.Adaptive(), 50, [0, 1])
    groups = [ridge(range(300)), ridge(range(3), 300_000, horizon=2, noise="bernoulli"), own]
    plan, one, two = Plan("both", groups, folder=tmp_path), tmp_path / "one", tmp_path / "two"
    before = surroundings()

    (tmp_path / "reward.txt").write_text("nan")
    result = run_plan(plan, two, workers=2)
    assert (result.done, result.left, result.interrupted) == (303, 0, False)
    assert sorted(failure.seed for failure in result.failed) == [0, 1]
    assert "nan" in result.failed[0].cause.lower()
    found = status(two)
    assert (found.done, found.failed, found.left) == (303, 2, 0)
    assert found.failures[0].cause == result.failed[0].cause
    assert surroundings() == before
    assert survivors(ray_home) == []
    assert capsys.readouterr().out == ""

    (tmp_path / "reward.txt").write_text("1")
    with ThreadPoolExecutor() as threads:
        again = threads.submit(run_plan, plan, two, workers=2)
        assert run_plan(plan, one, workers=1).done == 305
    assert (again.result().done, again.result().stored, status(two).failures) == (2, 303, [])
    assert_same_rows(one, fill(tmp_path / "library", *groups))
    assert_same_rows(two, one)
    facts = Folder(two).configs()[own.config_id].facts
    assert facts["measured_z"] == pytest.approx(0, abs=0.2)
    assert facts["gap_error"] == 0

    monkeypatch.setattr(cluster, "Pool", None)  # With nothing to do, Ray is not started.
    assert run_plan(plan, two).stored == 305
    (tmp_path / "mine.py").write_text(FRAGILE.replace("0.3", "0.4"))
    edited = Group(adaq.problem_class("mine:Fragile", tmp_path)(), adaq.Adaptive(), 50, [2])
    with pytest.raises(adaq.InputError, match="mine:Fragile has changed"):
        run_plan(Plan("both", [edited], folder=tmp_path), two)


def test_a_session_pauses_goes_on_prunes_and_stops(ray_home, tmp_path):
    class Typed(adaq.Problem):
        """As if typed into a notebook: there is no module for a worker to import."""

        action_space = adaq.Box(0, 1)

        def step(self, stage, state, action, rng):
            return action, state

    kept, pruned = (ridge(episodes=1024, role="tuning", bonus=bonus) for bonus in (1.0, 0.5))
    endless, stop = ridge([0], episodes=10**13, role="tuning"), threading.Event()
    typed = Group(Typed(), adaq.Adaptive(), 20, [0], "validation")

    def results(session):
        return {(result.ticket, result.seed): result.rows for result in iter(session.next, None)}

    def expected(ticket, group, until):
        return {(ticket, seed): cut_curve(rows(group, seed), 0, until) for seed in group.seeds}

    with Session(Plan("tune", [kept]), tmp_path, workers=1, progress=False, stop=stop) as session:
        a, twin, b = (session.submit(group, until=64) for group in (kept, kept, pruned))
        assert session.in_flight == 6
        assert results(session) == (
            expected(a, kept, 64) | expected(twin, kept, 64) | expected(b, pruned, 64)
        )
        session.cancel(b)
        whole, own = session.submit(kept), session.submit(typed)
        assert results(session) == expected(whole, kept, 1024) | expected(own, typed, 20)

        unwanted, stored = session.submit(endless), session.submit(kept, until=128)
        session.cancel(unwanted)
        assert results(session) == expected(stored, kept, 128)
        with pytest.raises(ValueError, match="checkpoint"):
            session.submit(kept, until=1000)

        session.submit(endless)
        assert (session.next(timeout=0.2), session.in_flight) == (None, 1)
        stop.set()
        with pytest.raises(KeyboardInterrupt):
            session.next()
    found = status(tmp_path)
    assert (found.tuning, found.failed, found.left) == (5, 0, 0)
    states = {path.stem.removeprefix("tuning-") for path in tmp_path.glob("work/*.state")}
    assert states <= {endless.run_id(0)}
    assert load(tmp_path).empty
    ends = load(tmp_path, "tuning").groupby("bonus")["episode"]
    assert ends.max().to_dict() == {0.5: 64, 1.0: 1024}
    assert ends.size()[1.0] == 2 * len(adaq.checkpoints(1024))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "from 1 to 100,000, got 0"), ({"address": "ray://head:10001"}, "HOST:PORT")],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(adaq.InputError, match=message):
        run_plan(Plan("", [ridge()]), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
