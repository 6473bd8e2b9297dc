"""`keep_optimism`, an agent's own ranges, and ranges that grow."""

import shutil
from pathlib import Path

import optuna
import pytest

import adaq
import sweeps
from sweeps.cli import main
from sweeps.sweepfile import read_sweep
from sweeps.tuning.journal import open_journal
from sweeps.tuning.settings import read_studies

pytestmark = pytest.mark.usefixtures("run")

# Regret rises with the bonus. Optimism lasts for 100 × bonus episodes.
CODE = """
import adaq

class Slope(adaq.Problem):
    action_space = adaq.Box(0, 1)
    compiled = False
    def step(self, stage, state, action, rng): return 1 - action, state
    def optimal_value(self, stage, state): return 1.0
    def gap(self, stage, state, action): return action

class Blind(adaq.Agent):
    bonus: float = 9.0
    weights: tuple[float, ...] = (1.0,)
    compiled = False
    def setup(self, task): self.t = 0
    def act(self, stage, state, rng): return self.bonus * sum(self.weights) / 100
    def observe(self, stage, state, action, reward, next_state): self.t += 1

class Fading(Blind):
    def value(self, stage, state): return float(self.t < 100 * self.bonus)
"""


def write(ranges, agent="Fading", settings="keep_optimism = true\nsampler = 'grid'"):
    Path("mine.py").write_text(CODE)
    Path("s.toml").write_text(
        f'episodes = 64\n[[problem]]\nkind = "mine:Slope"\n[[agent]]\nkind = "mine:{agent}"\n'
        f"[tune]\nseeds = 2\nvalidation_seeds = 2\ncheck_multiple = 4\n{settings}\n{ranges}\n"
    )
    return "s.toml"


def tuned(*arguments, **keywords):
    return sweeps.tune(write(*arguments, **keywords), "out", workers=1, report=False).studies[0]


def journal():
    storage = open_journal(Path("out/tuning/journal.log"))
    return optuna.load_study(study_name=None, storage=storage)


def test_the_winner_is_the_best_that_lasts_and_only_contenders_run_long():
    study = tuned("bonus = [3, 0.1, 1, 2, 4, 5, 8]")
    assert study.best == journal().best_params == {"bonus": 3}
    assert not any("optimism" in warning for warning in study.warnings)
    rows = sweeps.load("out", role="tuning")
    assert set(rows["bonus"][rows["episodes"] == 256]) == {1, 2, 3}
    assert {t.parameters["bonus"] for t in study.summary.trials if t.ruled_out} == {0.1, 1, 2}
    assert tuned("bonus = [3, 0.1, 1, 2]", settings="sampler = 'grid'").best == {"bonus": 0.1}


def test_with_no_optimistic_value_the_way_out_is_named_and_works(capsys):
    with pytest.raises(SystemExit) as stopped:
        main(["tune", write("bonus = [0.5, 1, 2]"), "--out", "out"])
    assert stopped.value.code == 1
    text = " ".join(capsys.readouterr().out.split())
    assert "No value that was tried keeps optimism at 256 episodes" in text
    assert "widen its range" in text
    assert not Path("out/tuned.toml").exists()
    before = journal().trials
    study = tuned("bonus = [0.5, 1, 2, 3]")
    assert study.best == {"bonus": 3}
    assert "lies at the high end" in study.warnings[-1]
    after = journal().trials
    assert len(after) == 4
    assert [(t.params, t.value, t.constraints) for t in after[:3]] == [
        (t.params, t.value, t.constraints) for t in before
    ]


def test_an_agent_without_values_is_tuned_with_a_warning():
    study = tuned("bonus = [1, 2]", agent="Blind")
    assert study.best == {"bonus": 1}
    assert any("Optimism cannot be judged" in warning for warning in study.warnings)


def test_a_finished_search_goes_on_in_a_wider_range_and_a_narrower_one_is_refused():
    options = {"agent": "Blind", "settings": "trials = 6"}
    tuned("bonus = { low = 4, high = 8, log = true }", **options)
    before = [trial.params for trial in journal().trials]
    for _ in range(2):
        study = tuned("bonus = { low = 1, high = 8, log = true }", **options)
        after = [trial.params for trial in journal().trials]
        assert (len(after), after[:8]) == (9, [*before, {"bonus": 2}, {"bonus": 1}])
    assert study.best == {"bonus": 1}
    with pytest.raises(adaq.InputError, match="A range may only grow"):
        tuned("bonus = { low = 0.5, high = 7, log = true }", **options)
    with pytest.raises(adaq.InputError, match="seed was 0"):
        tuned("bonus = { low = 0.5, high = 8, log = true }\nseed = 1", **options)
    assert [trial.params for trial in journal().trials] == after


def test_tuples_are_choices_and_more_can_be_added():
    options = {"agent": "Blind", "settings": "trials = 4"}
    assert tuned("weights = [[1, 2], [0.5, 1]]", **options).best == {"weights": (0.5, 1)}
    assert tuned("weights = [[0.25], [1, 2], [0.5, 1]]", **options).best == {"weights": (0.25,)}
    assert read_sweep("out/tuned.toml").plan.groups[0].agent.weights == (0.25,)


def test_a_study_of_an_earlier_release_resumes_and_can_be_widened():
    data = Path(__file__).parents[2] / "data/study_v1"
    Path("out/tuning").mkdir(parents=True)
    Path("out/adaq.json").write_text('{"format": 1}')
    shutil.copy(data / "journal.txt", "out/tuning/journal.log")
    before, text = [(t.params, t.value) for t in journal().trials], (data / "s.toml").read_text()
    for old, new, count in (("trials = 4", "trials = 5", 5), ("[0, 1]", "[0, 1, 2]", 7)):
        Path("s.toml").write_text(text := text.replace(old, new))
        sweeps.tune("s.toml", "out", report=False)
        after = [(t.params, t.value) for t in journal().trials]
        assert (after[:4], len(after)) == (before, count)
    assert after[5][0]["first_depth"] == 2


AGENTS = """
episodes = 64
[[problem]]
kind = "ridge"
[[problem.agent]]
kind = "ucbvi"
tune = {{ bonus = [7, 8] }}
[[agent]]
kind = "adaptive"
[agent.tune]
{own}
[[agent]]
kind = "net"
{common}
"""


def spaces(own="first_depth = [0, 1]", common=""):
    Path("s.toml").write_text(AGENTS.format(own=own, common=common))
    return {
        study.default.kind: {name: each.values for name, each in study.space.items()}
        for study in read_studies(read_sweep("s.toml"))
    }


def test_an_agents_own_ranges_are_for_it_alone_and_come_first():
    assert spaces() == {"adaptive": {"first_depth": (0, 1)}, "ucbvi": {"bonus": (7, 8)}}
    assert spaces(common="[tune]\nbonus = [1, 2]") == {
        "adaptive": {"bonus": (1, 2), "first_depth": (0, 1)},
        "net": {"bonus": (1, 2)},
        "ucbvi": {"bonus": (7, 8)},
    }
    assert sweeps.dry_run("s.toml").runs == 12


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ("trials = 3", r"agent 1, \[agent.tune\]\). Settings belong in \[tune\]"),
        ("bonsu = [1, 2]", "Did you mean 'bonus'"),
        ("bonus = 3", "must be a list or a range"),
    ],
)
def test_a_mistake_in_own_ranges_is_named(own, message):
    with pytest.raises(adaq.InputError, match=message):
        spaces(own)
