"""The `[tune]` table, the grid, and the sweep file that tuning writes. None of it needs Ray."""

import pytest

import adaq
from sweeps.plan import FIRST_SEED, label
from sweeps.sweepfile import read_sweep
from sweeps.tuning.settings import read_studies
from sweeps.tuning.space import GridWalk
from sweeps.tuning.trials import stops_of
from sweeps.tuning.tuned_file import tuned_sweep

SWEEP = """\
episodes = 100
[[problem]]
kind = "ridge"
power = [1, 2]
[[agent]]
kind = "adaptive"
bonus = 3
[tune]
"""
BONUS = "bonus = { low = 0.01, high = 100, log = true }\n"


@pytest.fixture
def sweep_of(tmp_path):
    def read(text):
        (tmp_path / "sweep.toml").write_text(text)
        return read_sweep(tmp_path / "sweep.toml")

    return read


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("bonos = { low = 1, high = 2 }", "Did you mean 'bonus'?"),
        ("power = { low = 1, high = 2 }", "neither a setting nor a parameter of an agent"),
        ("bonus = { low = 2, high = 1 }", "low at most high, got low = 2 and high = 1"),
        ("bonus = { low = 0, high = 1, log = true }", "low must be above 0, got 0"),
        ("bonus = { low = -1, high = 1 }", "bonus must be at least 0"),
        ("bonus = { low = 1, high = inf }", "high must be a finite number"),
        ("bonus = { low = 1 }", "high is missing"),
        ("bonus = { low = 1, hihg = 2 }", "Did you mean 'high'?"),
        ("bonus = { low = 1, high = 2, step = 0 }", "step must be above 0"),
        ("bonus = { low = 1, high = 2, step = 1, log = true }", "step or log"),
        ("first_depth = { low = 0.5, high = 2 }", "whole numbers, got 0.5"),
        ('bonus = [1, "papr"]', "Did you mean 'paper'?"),
        ("bonus = []", "at least one value"),
        ("bonus = 1", "must be a list or a range"),
        ("trials = 5", "nothing to tune"),
        (BONUS + "trials = 0", "trials must be at least 1, got 0"),
        (BONUS + "trails = 5", "Did you mean 'trials'?"),
        (BONUS + 'sampler = "cmaes"', '"tpe", "random" or "grid"'),
        (BONUS + "check_multiple = 1e14", "episodes times check_multiple"),
        ('sampler = "grid"\nbonus = { low = 0, high = 1, step = 1e-12 }', "at most 100,000 points"),
    ],
)
def test_a_mistake_is_named_with_its_place(sweep_of, table, message):
    with pytest.raises(adaq.InputError) as caught:
        read_studies(sweep_of(SWEEP + table))
    assert message in str(caught.value)
    assert "sweep.toml, [tune]" in str(caught.value)


def test_there_is_a_study_for_each_problem_and_budget_unless_they_share(sweep_of):
    text = SWEEP.replace("100", "[100, 200]") + BONUS
    apart, shared = (read_studies(sweep_of(text + extra)) for extra in ("", "shared = true"))
    assert [len(study.problems) for study in apart] == [1, 1, 1, 1]
    assert [(len(study.problems), study.episodes) for study in shared] == [(2, 100), (2, 200)]
    assert len({study.name for study in apart + shared}) == 6
    assert (apart[0].default.bonus, apart[0].budgets) == (3, [100, 1600])


def test_a_tuned_parameter_that_is_also_an_axis_has_one_study(sweep_of):
    studies = read_studies(sweep_of(SWEEP.replace("bonus = 3", "bonus = [3, 4]") + BONUS))
    assert [study.default for study in studies] == [adaq.Adaptive()] * 2


@pytest.mark.parametrize("seed", [0, 2**32 - 1])
def test_the_three_roles_never_share_a_seed(sweep_of, seed):
    extra = f"seed = {seed}\nseeds = 65536\nvalidation_seeds = 65536"
    study = read_studies(sweep_of(SWEEP + BONUS + extra))[0]
    tuning, validation = study.seeds("tuning"), study.seeds("validation")
    assert FIRST_SEED["tuning"] <= tuning[0] <= tuning[-1] < FIRST_SEED["validation"]
    assert FIRST_SEED["validation"] <= validation[0]


@pytest.mark.parametrize(
    ("episodes", "setting", "seeds", "stops"),
    [("4096", "", 64, 2), ("4096", "seeds = 3", 3, 2), ("1e9", "", 4, 6)],
)
def test_short_runs_get_more_seeds_and_fewer_pauses(sweep_of, episodes, setting, seeds, stops):
    study = read_studies(sweep_of(SWEEP.replace("100", episodes) + BONUS + setting))[0]
    assert (len(study.seeds("tuning")), len(stops_of(study))) == (seeds, stops)
    assert set(stops_of(study)) <= set(adaq.checkpoints(study.episodes))


def test_a_grid_shares_out_the_trials_and_its_walk_covers_it(sweep_of):
    extra = 'first_depth = { low = 0, high = 5, step = 2 }\nsampler = "Grid"\ntrials = 16'
    study = read_studies(sweep_of(SWEEP + BONUS + extra))[0]
    walk, seen = GridWalk(study.space, study.grid()), []
    while point := walk.next():
        walk.visit(point)
        seen.append((point["bonus"], point["first_depth"]))
    assert seen[:2] == [(0.01, 0), (100, 4)]
    assert sorted(seen) == [(b, depth) for b in (0.01, 0.1, 1, 10, 100) for depth in (0, 2, 4)]


@pytest.mark.parametrize("shared", ["true", "false"])
@pytest.mark.parametrize("budgets", ["100", "[100, 200]"])
def test_the_tuned_file_pairs_each_winner_with_its_own_problem_and_budget(
    sweep_of, tmp_path, shared, budgets
):
    name = 'name = "a \\"b\\"\\n[x]"\nseeds = [3, 5]\n'
    sweep = sweep_of(name + SWEEP.replace("100", budgets) + BONUS + f"shared = {shared}")
    winners = [(s, s.agent({"bonus": 1 / (n + 3)})) for n, s in enumerate(read_studies(sweep))]
    plan = sweep_of(tuned_sweep(sweep.plan, winners, ["one\ntwo = 3"], tmp_path)).plan
    assert {(label(g.problem), g.agent.bonus, g.episodes, g.seeds) for g in plan.groups} == {
        (label(problem), winner.bonus, study.episodes, (3, 5))
        for study, winner in winners
        for problem in study.problems
    }
    assert plan.name == 'a "b"\n[x]-tuned'
