"""`adaq.Partition`, against a plain list of boxes, and under careless use."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import EXAMPLES, assert_same_curves
from tests.test_adaq.test_algorithms.test_variants import assert_same_runs, guarded, interrupted

Averaging = adaq.agent_class("averaging:Averaging", EXAMPLES)


def task(state_dim=1, action_dim=1):
    return adaq.Task(2, state_dim, action_dim, (0,) * state_dim, (0,) * action_dim, 100)


def holds(box, point):
    inside = zip(box.low, point, strict=False)
    return all(low <= min(x, 1 - 1e-12) < low + box.side for low, x in inside)


@pytest.mark.parametrize("dims", [(0, 1), (1, 1), (2, 1), (1, 2)])
def test_best_and_at_agree_with_a_search_of_all_boxes(dims):
    rng, (states, _) = np.random.default_rng(0), dims
    tree = adaq.Partition(task(*dims), q=1.0, fields=("tag",))
    boxes = [SimpleNamespace(low=(0.0,) * sum(dims), side=1.0, q=1.0, tag=0.0)]
    for step in range(300):
        # Every other point lies on a coarse grid, and so on edges.
        point = rng.random(sum(dims)) if step % 2 else rng.integers(0, 9, sum(dims)) / 8
        x, a = point[:states], point[states:]
        best = max(box.q for box in boxes if holds(box, x))
        assert tree.best(1, x).q == best
        assert tree.at(1, x, tree.draw(tree.best(1, x), rng)) == tree.best(1, x)
        (box,), cell = [box for box in boxes if holds(box, point)], tree.at(1, x, a)
        assert (cell.side, cell.q, cell.tag) == (box.side, box.q, box.tag)
        cell.q = cell.tag = box.q = box.tag = float(rng.integers(5))
        if rng.random() < 0.4:
            tree.split(cell)
            boxes.remove(box)
            for low in itertools.product(*((low, low + box.side / 2) for low in box.low)):
                boxes.append(SimpleNamespace(**vars(box) | {"low": low, "side": box.side / 2}))
    assert tree._count() == len(boxes) + 1


def test_the_example_gives_the_same_compiled_in_python_guarded_and_resumed():
    problem, plain = adaq.Ridge(horizon=2), type("Plain", (Averaging,), {"compiled": False})
    runs = [interrupted(problem, cls(), 1500, [0, 600]) for cls in (Averaging, plain)]
    assert_same_runs(*runs)
    cells = runs[0].learner.cells()
    assert runs[0].curve()["cells"][-1] == np.sum(cells["status"] == "active") > 100
    run, differences = guarded(Averaging(), 30_000)
    assert differences == {}
    assert_same_curves(run.curve(), adaq.simulate(run.problem, Averaging(), 30_000))


def test_the_example_gives_the_same_as_a_built_in_agent():
    scope = {"__name__": "adaq.algorithms.averaging"}
    source = (EXAMPLES / "averaging.py").read_text().replace("self.tree", "self.partition")
    exec(source.replace("    bonus:", '    kind = "averaging"\n    bonus:'), scope)
    problem, built_in = adaq.Ridge(horizon=2), scope["Averaging"]()
    assert not built_in._custom
    assert_same_runs(*(interrupted(problem, a, 20_000, [600]) for a in (built_in, Averaging())))


class Careless(adaq.Agent):
    def setup(self, task):
        self.tree, self.other = adaq.Partition(task, q=1.0), adaq.Partition(task, q=1.0)
        self.kept = None

    def act(self, stage, state, rng):
        return rng.random(1)

    def observe(self, stage, state, action, reward, next_state):
        cell = self.tree.at(stage, state, action)
        cell.q = reward
        self.tree.split(cell)
        if self.kept is not None and self.kept.depth == 3:
            self.slip(stage, state, cell)
        self.kept = cell

    def slip(self, stage, state, cell):
        pass


def test_a_split_at_every_visit_grows_the_arrays_and_a_kept_cell_is_saved():
    problem, plain = adaq.Ridge(), type("Plain", (Careless,), {"compiled": False})
    short = [interrupted(problem, cls(), 800, [5, 300]).curve() for cls in (Careless, plain)]
    assert_same_curves(*short)
    curve = interrupted(problem, Careless(), 100_000, [20_000]).curve()
    np.testing.assert_array_equal(curve["cells"], 2 + 3 * curve["episode"])


class Mistaken(Careless):
    """All mistakes share one compiled class, so `which` is read as it runs."""

    mistake: int = 0

    def setup(self, task):
        super().setup(task)
        self.which = np.array([self.mistake])

    def slip(self, stage, state, cell):
        tree, which = self.tree, self.which[0]
        if which == 0:
            tree.split(cell)
        elif which == 1:
            self.kept.q = 1.0
        elif which == 2:
            tree.best(stage, state).q = math.nan
        elif which == 3:
            cell.updates += 0.5
        elif which == 4:
            while True:
                tree.split(tree.at(stage, state, state))
        elif which == 5:
            tree.best(stage + 1, state)
        elif which == 6:
            tree.best(-1, state)
        elif which == 7:
            tree.best(0, state * math.nan)
        elif which == 8:
            tree.at(0, state, np.ones(2))
        elif which == 9:
            self.other.split(cell)
        elif which == 10:
            self.other.latest(0)
        else:
            tree.child(cell, state, state)


class PlainMistaken(Mistaken):
    compiled = False


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (0, "has split already"),
        (1, "was replaced by its children"),
        (2, "q must be a number"),
        (3, "whole numbers"),
        (4, "depth 24 cannot split"),
        (5, "stage must be"),
        (6, "stage must be"),
        (7, "unit cube"),
        (8, "must be 1 number"),
        (9, "a cell of this partition"),
        (10, "not been called"),
        (11, "not a buffering child"),
    ],
)
def test_a_mistake_gets_the_same_error_compiled_and_in_python(mistake, cause):
    errors = []
    for compiled, cls in [(True, Mistaken), (False, PlainMistaken)]:
        run = adaq.Run(adaq.Ridge(), cls(mistake=mistake), 1000)
        assert bool(run._core.runner.image) == compiled, run.notes
        with pytest.raises(adaq.RunError, match=cause) as raised:
            run.advance()
        errors.append(str(raised.value).replace("PlainMistaken", "Mistaken"))
    assert errors[0] == errors[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"q": math.nan}, "q must be a number"),
        ({"q": 1, "depth": -1}, "depth must be"),
        ({"q": 1, "depth": 20}, "the limit is"),
        ({"q": 1, "bins": (3,)}, "bins must be 2 numbers"),
        ({"q": 1, "fields": ("a", "a")}, "a new name"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(adaq.InputError, match=cause):
        adaq.Partition(task(), **arguments)


def test_an_infinite_q_is_played_first_and_a_grid_cannot_split():
    tree = adaq.Partition(task(), q=math.inf, bins=(2, 3))
    for action in (0.0, 0.5, 1.0):
        assert tree.best(0, 0.7) == tree.at(0, 0.7, action)
        tree.best(0, 0.7).q = 0.0
    with pytest.raises(adaq.InputError, match="cannot split"):
        tree.split(tree.best(0, 0.7))
