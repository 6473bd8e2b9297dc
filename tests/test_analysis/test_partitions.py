"""Each kind of cell is drawn in its true shape."""

import tracemalloc

import numpy as np
import pytest

import adaq
from analysis import learn_partition, write_report
from analysis.figures.partition import partition_figure
from analysis.figures.style import figure_style
from tests.test_analysis.test_report.test_writing import words


def drawn(partition):
    """The corners of each outline, and the dots."""
    with figure_style():
        ax = partition_figure([partition]).axes[0]
    return [path.vertices for path in ax.collections[0].get_paths()], ax.lines


@pytest.mark.parametrize(
    ("problem", "agent", "caption"),
    [
        (adaq.Ridge(), adaq.ZoomRL(), "balls of the max norm"),
        (adaq.Ridge(state_dim=0, action_dim=2), adaq.ZoomingBandit(), "Each arm is a dot"),
    ],
)
def test_a_ball_is_the_square_around_its_centre(problem, agent, caption, tmp_path):
    run = adaq.Run(problem, agent, 3000)
    run.advance()
    cells, partition = run.learner.cells(), learn_partition(problem, agent, 3000)
    active = cells["status"] == "active"
    centres = np.column_stack([cells[name] for name in partition.axes])[active]
    radii = cells["radius"][active, None]
    outlines, (dots,) = drawn(partition)
    assert dots.get_xydata() == pytest.approx(centres)
    assert np.min(outlines, axis=1) == pytest.approx(centres - radii)
    assert np.max(outlines, axis=1) == pytest.approx(centres + radii)
    assert caption in words(write_report(tmp_path, "x", [], partitions=[partition]).report)


def test_a_ball_on_a_circle_wraps_around():
    # Distances are in steps of 1/4, so the first ball, of radius 1/3, reaches one step each way.
    problem = adaq.RandomMDP(states=8, actions=8, horizon=3)
    partition = learn_partition(problem, adaq.Metric(distance="circle"), 1)
    assert np.argwhere(partition.members[0]).tolist() == [
        [action, state] for action in (0, 1, 7) for state in (0, 1, 7)
    ]
    assert partition.members.any(axis=0).all()


def test_the_discrete_metric_outlines_each_point_alone():
    partition = learn_partition(adaq.RandomMDP(states=5, actions=3), adaq.Metric(), 10)
    assert partition.members.sum(axis=(1, 2)).tolist() == [1] * 15
    edges = np.array(drawn(partition)[0])
    tiles = (edges * (5, 3)).astype(int).reshape(15, 8, 2)
    assert (tiles == tiles[:, :1]).all()
    assert len(np.unique(tiles[:, 0], axis=0)) == 15


def test_a_table_of_five_states_and_three_actions_is_fifteen_tiles():
    partition = learn_partition(adaq.RandomMDP(states=5, actions=3), adaq.Tabular(), 10)
    outlines, _ = drawn(partition)
    assert np.ptp(outlines, axis=1) == pytest.approx(np.tile((1 / 5, 1 / 3), (15, 1)))


def test_a_picture_in_many_dimensions_takes_no_more_memory_than_its_run():
    arguments, peaks = (adaq.Ridge(state_dim=6, action_dim=6), adaq.Adaptive(), 50_000), []
    learn_partition(*arguments)  # Compiling takes memory too.
    for work in (adaq.simulate, learn_partition):
        tracemalloc.start()
        work(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
