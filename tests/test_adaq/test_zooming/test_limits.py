"""Measuring a wide or long problem stops after a fixed amount of work."""

import numpy as np
import pytest

import adaq
from adaq.zooming.cube import MOST_WORK, Cube, TooMuchWork
from adaq.zooming.near_optimal import NearOptimal
from sweeps import measurements


@pytest.mark.parametrize(
    "problem", [adaq.Oil(dim=32, horizon=2), adaq.Ridge(horizon=10_000), adaq.Lock(horizon=200)]
)
def test_a_wide_or_long_problem_reaches_the_limit(problem, monkeypatch):
    coordinates, split = [], Cube._split

    def counted(cube, points):
        parts = split(cube, points)
        coordinates.append(points.size)
        return parts

    monkeypatch.setattr(Cube, "_split", counted)
    with pytest.raises(adaq.RunError, match="too many dimensions or stages"):
        adaq.measure_zooming(problem, work=2e6)
    assert sum(coordinates) <= 2e6


def test_the_limit_changes_no_value():
    assert adaq.measure_zooming(adaq.Ridge(), work=1e6) == adaq.measure_zooming(adaq.Ridge())


def test_after_two_large_problems_a_sweep_gives_the_rest_less_work(monkeypatch):
    limits = []

    def measure_zooming(problem, episodes, work):
        limits.append(work)
        if problem.action_dim > 1:
            raise TooMuchWork
        return adaq.measure_zooming(problem, work=work)

    monkeypatch.setattr(measurements, "measure_zooming", measure_zooming)
    monkeypatch.setattr(measurements, "remembered", lambda kind, key, make: make())
    problems = [adaq.Ridge(state_dim=0, action_dim=dim) for dim in (32, 31, 30, 29, 1)]
    *large, small = measurements.measure_all(problems)
    assert limits.count(MOST_WORK) == 2
    assert small.measured == pytest.approx(0, abs=0.05)
    for found in large:
        assert (found.measured, found.visited_dim, found.failed) == (None, None, False)
        assert found.facts() == {"v_note": found.notes[0]}
        assert "z and v were not measured" in found.notes[0]


def test_the_search_for_v_stops_within_one_state():
    problem = adaq.Ridge(action_dim=32)
    rng = np.random.Generator(np.random.SFC64(0))
    search = NearOptimal(problem.instance(), problem.action_levels, rng, 1000)
    search.shares(0, np.full((1, 1), 0.5), 1e-6)
    assert search.calls_left == -1
