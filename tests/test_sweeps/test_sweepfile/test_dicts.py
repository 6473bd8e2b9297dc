import tomllib

import numpy as np
import pytest

import adaq
from sweeps.plan import label
from sweeps.sweepfile import read_problems, read_sweep
from sweeps.tuning.tuned_file import tuned_sweep


def runs(plan):
    return {group.run_id(seed) for group in plan.groups for seed in group.seeds}


def test_a_dict_of_objects_plans_the_runs_of_the_file_that_it_keeps(tmp_path):
    sweep = {
        "episodes": np.array([100, 1000]),
        "seeds": range(3),
        "problem": (adaq.Ridge(power=2), {"kind": adaq.Oil, "sharpness": np.float64(3)}),
        "agent": [adaq.Adaptive(bonus="paper", lipschitz=None), adaq.Uniform, {"kind": "net"}],
    }
    plan = read_sweep(sweep).plan
    (tmp_path / "kept.toml").write_text(plan.text)
    assert len(runs(plan)) == 36
    assert runs(plan) == runs(read_sweep(tmp_path / "kept.toml").plan)
    assert list(map(label, read_problems(sweep))) == ["ridge(power=2)", "oil(sharpness=3)"]


def test_a_class_that_cannot_be_imported_may_be_a_kind():
    class Mine(adaq.Uniform):
        c: float = 1.0

    agents = [Mine(c=2), {"kind": Mine, "c": [3, 4]}]
    plan = read_sweep({"episodes": 9, "problem": adaq.Ridge(), "agent": agents}).plan
    assert [group.agent for group in plan.groups] == [Mine(c=c) for c in (2, 3, 4)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": adaq.Uniform()}, r"Uniform is not an adaq.Problem \(the sweep, problem 1\)"),
        ({"agent": object()}, "agent must be .* got object"),
        ({"agent": {"kind": "adaptive", "bonus": None}}, "bonus must be a number"),
        ({"episode": 5}, "Did you mean 'episodes'"),
    ],
)
def test_a_bad_dict_is_refused_with_the_cause(change, message):
    with pytest.raises(adaq.InputError, match=message):
        read_sweep({"episodes": 9, "problem": adaq.Ridge(), "agent": adaq.Uniform()} | change)


def test_a_tuned_sweep_keeps_each_pairs_own_seeds(tmp_path):
    plan = read_sweep("quick").plan
    assert runs(read_sweep(tomllib.loads(tuned_sweep(plan, [], [], tmp_path))).plan) == runs(plan)
