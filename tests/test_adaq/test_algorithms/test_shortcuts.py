"""The searches' shortcuts change no choice, in runs far longer than the literal versions allow."""

import numpy as np
import pytest

import adaq
from adaq.partitions.boxes import arrays
from tests.test_adaq.support import assert_same_curves, corners


@pytest.mark.parametrize("agent", [adaq.Adaptive(), adaq.Inheriting()], ids=lambda a: a.kind)
def test_the_size_of_the_table_of_tiles_does_not_matter(agent, monkeypatch):
    """With no bits, every search walks the whole way down."""
    curves = []
    for bits in (0, 5, 12):
        monkeypatch.setattr(arrays, "_TILE_BITS", bits)
        curves.append(adaq.simulate(adaq.Ridge(horizon=2), agent, 300_000))
    for curve in curves[1:]:
        assert_same_curves(curve, curves[0])


@pytest.mark.parametrize("agent", [adaq.ZoomRL(), adaq.ContextualZooming()], ids=lambda a: a.kind)
def test_the_chosen_ball_has_the_largest_index_among_hundreds(agent):
    problem = adaq.Ridge(noise="bernoulli")
    run = adaq.Run(problem, agent, 100_000)
    run.advance()
    cells, lipschitz = run.learner.cells(), problem.lipschitz
    centres, radii = corners(cells), cells["radius"]
    terms = cells["q"] + lipschitz * np.abs(centres[:, None] - centres).max(axis=2)
    peers = (radii >= radii[:, None]) | (agent.kind == "contextual_zooming")
    index = lipschitz * radii + np.where(peers, terms, np.inf).min(axis=1)
    assert len(index) > 300
    for x in np.random.default_rng(0).random(50):
        over = np.flatnonzero(np.abs(centres[:, 0] - x) < radii)
        walls = np.unique(np.clip(centres[over, 1] + np.array([[-1], [1]]) * radii[over], 0, 1))
        probes = (walls[1:] + walls[:-1]) / 2
        around = np.where(np.abs(probes[:, None] - centres[over, 1]) < radii[over], radii[over], 2)
        relevant = over[(around == around.min(axis=1, keepdims=True)).any(axis=0)]
        run.learner.value(0, [x])
        assert run.learner._core.memory.chosen[0] == 1 + relevant[index[relevant].argmax()]
