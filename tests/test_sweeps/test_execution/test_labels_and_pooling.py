"""Labels, and several folders in one analysis."""

import shutil
from pathlib import Path

import pytest

import adaq
import sweeps
from sweeps.sweepfile import read_sweep
from tests.test_sweeps.store_support import fill, ridge


def sweep(*agents, **more):
    return {"episodes": 50, "seeds": 2, "problem": adaq.Ridge(), "agent": list(agents)} | more


def names(results):
    return [(fit.problem_name, fit.agent_name) for fit in results.fits]


def test_a_label_renames_stored_runs_and_runs_nothing(run, capsys):
    grid, plain = {"kind": "adaptive", "bonus": [1, 2.5]}, adaq.Adaptive(bonus=3)
    before = names(sweeps.run(sweep(grid, plain), "out"))
    problem = {"kind": "ridge", "label": "Bänd <1>"}
    labelled = sweep(grid | {"label": "Ours"}, {"kind": plain, "label": "3%"}, problem=problem)
    capsys.readouterr()
    sweeps.run(labelled, "out")
    assert "0 done now" in capsys.readouterr().err
    results = sweeps.analyze("out")
    assert names(results) == [("Bänd <1>", n) for n in ("Ours bonus=1", "Ours bonus=2.5", "3%")]
    assert list(results.table()["agent"]) == [row["agent_name"] for row in results.to_json()]
    assert "Bänd &lt;1&gt;" in results.report.read_text()
    assert r"3\%" in Path("out/tables/exponents.tex").read_text()
    assert names(sweeps.run(sweep(grid, plain), "out")) == before


class Labelled(adaq.Agent):
    label: str = "a"

    def act(self, stage, state, rng):
        return 0.5

    def observe(self, stage, state, action, reward, next_state):
        pass


def test_a_parameter_named_label_comes_first_and_bad_labels_are_refused():
    plan = read_sweep(sweep({"kind": Labelled, "label": ["b", "c"]})).plan
    assert ([group.agent.label for group in plan.groups], plan.labels) == (["b", "c"], {})
    for labels, cause in (([["a", "b"]], "some text"), ([" "], "some text"), ("ab", "one label")):
        with pytest.raises(adaq.InputError, match=cause):
            read_sweep(sweep(*({"kind": "uniform", "label": label} for label in labels)))


def test_folders_pool_their_seeds_and_a_run_in_both_counts_once(run):
    fill(Path("a"), ridge([0, 1, 2]))
    fill(Path("b"), ridge([2, 3]), ridge(bonus=1.0))
    fill(Path("whole"), ridge(range(4)), ridge(bonus=1.0))
    pooled = sweeps.analyze(["a", "b", "a"], "report")
    assert pooled.to_json() == sweeps.analyze("whole").to_json()
    assert pooled.report == Path("report/report.html")
    assert not Path("a/report.html").exists()
    for sources, out, cause in ((["a", "b"], None, "--out"), (["a", "pay.txt"], "r", "is a file")):
        with pytest.raises(adaq.InputError, match=cause):
            sweeps.analyze(sources, out)


def test_a_folder_of_the_release_pools_with_a_new_one(run):
    shutil.copytree(Path(__file__).parents[2] / "data/results_v1", "old")
    alone = sweeps.analyze("old").fits
    sweeps.run("old/sweep.toml", "new")
    pooled = sweeps.analyze(["old", "new"], "report").fits
    assert [fit.regret for fit in pooled] == [fit.regret for fit in sweeps.analyze("new").fits]
    assert len(pooled) >= len(alone)
    assert not any("(old)" in fit.agent_name + fit.problem_name for fit in pooled)
