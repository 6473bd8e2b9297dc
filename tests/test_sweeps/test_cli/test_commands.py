"""The command line, as a user meets it: what goes to which stream, and the exit status."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adaq
import sweeps
from sweeps.cli import main
from sweeps.sweepfile import builtin_sweeps, read_sweep
from sweeps.tuning.settings import read_studies
from tests.ray_support import guarded, wait_until
from tests.test_sweeps.store_support import fill

ADAQ = [sys.executable, "-c", "from sweeps.cli import main; main()"]
NAME = "../[red]=x_y% \x1b[2J"
SWEEP = f"""\
name = {json.dumps(NAME)}
episodes = 20_000
seeds = 2
[[problem]]
kind = "ridge"
state_dim = [0, 1]
[[agent]]
kind = "adaptive"
"""
BROKEN = """\
import adaq

print("being imported")

class Broken(adaq.Problem):
    action_space = adaq.Box(0, 1)

    def step(self, stage, state, action, rng):
        return 7.0, state
"""


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder in which `adaq run` has run once, and what it printed."""
    folder = tmp_path_factory.mktemp("mon été")
    (folder / "sweep.toml").write_text(SWEEP)
    with guarded(tmp_path_factory.mktemp("ray")):
        command = [*ADAQ, "run", "sweep.toml", "--workers", "1"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder, folder / "results" / "red-x_y-2J", done


def test_run_ends_with_the_table_the_figure_and_the_report(finished):
    folder, out, done = finished
    assert "0.500" in done.stdout
    assert "0.667" in done.stdout
    places = dict(line.split(": ") for line in done.stdout.splitlines()[-2:])
    assert (folder / places["Figure"]).read_bytes().startswith(b"\x89PNG")
    assert folder / places["Report"] == out / "report.html"
    assert "Theorem 1 bounds the regret" in (out / "report.html").read_text()
    assert (out / "figures" / "partitions.pdf").exists()
    assert "4 done now" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_the_same_command_again_runs_nothing_and_prints_what_was_simulated(finished, cli, ray_home):
    folder, out, _ = finished
    status, printed, said = cli("run", folder / "sweep.toml", "--out", out, "--json")
    assert status == 0
    assert "0 done now, 4 already stored" in said
    bandit, band = json.loads(printed)
    finals = [adaq.simulate(adaq.Ridge(), adaq.Adaptive(), 20_000, s)["regret"][-1] for s in (0, 1)]
    assert band["regret"] == pytest.approx(np.mean(finals))
    assert band["problem"] == {"kind": "ridge", **adaq.Ridge().parameters()}
    assert [(fit["zooming_dim"], fit["seeds"]) for fit in (bandit, band)] == [(0, 2), (1, 2)]


def test_analyze_in_python_gives_a_table_and_can_write_elsewhere(finished, tmp_path):
    results = sweeps.analyze(finished[1], tmp_path / "elsewhere")
    assert results.report == tmp_path / "elsewhere" / "report.html"
    assert results.table()["theory"].tolist() == pytest.approx([1 / 2, 2 / 3])
    assert "0.667" in repr(results)
    assert set(sweeps.load(finished[1])["state_dim"]) == {0, 1}


def test_status_counts_the_runs(finished, cli):
    status, printed, _ = cli("status", finished[1], "--json")
    assert (status, json.loads(printed)["done"]) == (0, 4)
    assert "../[red]=x_y%" in cli("status", finished[1])[1]


def test_a_dry_run_counts_only_what_is_left_and_writes_nothing(finished, cli, tmp_path):
    path = tmp_path / "more.toml"
    path.write_text(
        SWEEP.replace("seeds = 2", "seeds = 5").replace("state", "horizon = [1, 3]\nstate")
    )
    left = sweeps.dry_run(path, finished[1], workers=2)
    assert (left.runs, left.runs_left, left.steps) == (20, 16, 20_000 * (6 + 3 * 10))
    assert left.seconds == pytest.approx(left.core_seconds / 2)
    assert 0 < left.run_memory < left.memory <= 2 * left.run_memory
    status, printed, _ = cli("run", path, "--dry-run", "--out", tmp_path / "new")
    assert status == 0
    assert "20, of which 20 are left" in printed
    assert "[red]=x_y% \\x1b[2J" in printed
    assert not (tmp_path / "new").exists()


def test_a_dry_run_estimates_no_cost_when_nothing_is_left(cli, tmp_path):
    path = tmp_path / "sweep.toml"
    path.write_text('episodes = 100\nproblem = {kind = "ridge"}\nagent = {kind = "adaptive"}')
    assert "Memory" in cli("run", path, "--dry-run", "--out", tmp_path / "out")[1]
    fill(tmp_path / "out", *read_sweep(path).plan.groups)
    printed = cli("run", path, "--dry-run", "--out", tmp_path / "out")[1]
    assert printed.endswith("4, of which 0 are left to run\n")


def test_a_failed_run_gives_status_1_and_its_cause(cli, tmp_path, ray_home):
    (tmp_path / "broken_problem.py").write_text(BROKEN)
    path = tmp_path / "sweep.toml"
    path.write_text(SWEEP.replace('"ridge"\nstate_dim = [0, 1]', '"broken_problem:Broken"'))
    status, printed, said = cli("run", path, "--out", tmp_path / "out", "--workers", 1, "--json")
    (fit,) = json.loads(printed)
    assert (status, fit["verdict"], fit["seeds"], len(fit["failures"])) == (1, "failed seeds", 0, 2)
    assert "2 failed" in said
    assert "reward" in said


def test_an_interrupt_gives_status_130_and_says_how_to_go_on(tmp_path, ray_home):
    (tmp_path / "long.toml").write_text(SWEEP.replace("20_000", "1e11"))
    command = [*ADAQ, "run", "long.toml", "--out", "out", "--workers", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until((tmp_path / "out" / "work" / "activity.json").exists)
            process.send_signal(signal.SIGTERM)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Run the same command to go on" in said
    assert "Traceback" not in said


def test_analyze_reads_a_file_of_curves(cli, tmp_path):
    episodes = np.unique(np.geomspace(1, 1e8, 200).astype(int))
    rows = [(seed, k, (3 + seed / 10) * k**0.6) for seed in range(3) for k in episodes]
    pd.DataFrame(rows, columns=["a", "b", "c"]).to_csv(tmp_path / "mine.csv", index=False)
    columns = ["--seed-column", "a", "--episode-column", "b", "--regret-column", "c"]
    options = [*columns, "--cumulative", "--z", 0.5, "--json"]
    status, printed, said = cli("analyze", tmp_path / "mine.csv", *options)
    (fit,) = json.loads(printed)
    assert (status, fit["seeds"], fit["theory"]) == (0, 3, 0.6)
    assert fit["exponent"] == pytest.approx(0.6, abs=0.005)
    assert f"Report: {tmp_path / 'mine-report' / 'report.html'}" in said


def test_zoom_needs_only_problems(cli, tmp_path):
    path = tmp_path / "problems.toml"
    path.write_text('[[problem]]\nkind = "ridge"\nstate_dim = 0\npower = [2, 2.0]')
    status, printed, _ = cli("zoom", path, "--json")
    (found,) = json.loads(printed)
    assert (status, found["problem"]["power"], found["zooming_dim"]) == (0, 2, 0.5)
    assert found["measured"] == pytest.approx(0.5, abs=0.1)
    assert f"{found['measured']:.2f}" in cli("zoom", path)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quik"], "Did you mean 'quick'?"),
        (["run", "x" * 5000], "cannot read"),
        (["run", "quick", "--workers", "0"], "workers must be a whole number from 1"),
        (["run", "quick", "--workers", "many"], "--workers"),
        (["run", "quick", "--memory-limit", "nan"], "memory limit must be above 0"),
        (["run", "quick", "--out", "."], "not an adaq results folder"),
        (["run", "quick", "--out", "sweep.toml"], "cannot be a results folder"),
        (["run"], "SWEEP"),
        (["status", "absent"], "does not exist"),
        (["analyze", "absent"], "no results folder or curve file"),
        (["analyze", "."], "not an adaq results folder"),
        (["analyze", ".", "--z", "1"], "is a folder"),
        (["analyze", "sweep.toml"], "is a sweep file"),
        (["analyze", "sweep.toml", "--z", "-1"], "at least 0"),
        (["tune", "sweep.toml"], "needs one [tune] table"),
        (["list", "adaptiv"], "Did you mean 'adaptive'?"),
        (["new", "absent:Thing"], "absent"),
    ],
    ids=lambda value: " ".join(value)[:40] if isinstance(value, list) else "",
)
def test_bad_input_gives_status_2(cli, tmp_path, monkeypatch, ray_home, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("sweep.toml").write_text(SWEEP)
    status, printed, said = cli(*arguments)
    assert (status, printed) == (2, "")
    assert message in said
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.toml"]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "numba"),
        (["run", "bad.toml"], "pandas"),
        (["tune", "bad_range.toml"], "pandas"),
    ],
)
def test_help_and_refusals_wait_for_no_heavy_import(tmp_path, arguments, unwanted):
    (tmp_path / "bad.toml").write_text(SWEEP + "bonus = -1")
    (tmp_path / "bad_range.toml").write_text(SWEEP + "[tune]\nbonus = { low = 2, high = 1 }")
    env = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run(
        [*ADAQ, *arguments], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == (0 if arguments == ["--help"] else 2)
    assert "typer" in imported
    assert not imported & {unwanted, "ray", "optuna", "pyarrow", "matplotlib"}


def test_version(cli):
    assert cli("--version")[:2] == (0, f"adaq {version('adaq')}\n")


@pytest.mark.parametrize("kind", [*adaq.problems(), *adaq.agents()])
def test_list_and_new_cover_every_kind_and_parameter(cli, tmp_path, kind):
    model = {**adaq.problems(), **adaq.agents()}[kind]
    assert f"\n{kind} " in cli("list")[1]
    page, text = cli("list", kind.upper())[1], cli("new", kind)[1]
    for name in model.model_fields:
        assert f"\n{name} " in page
        assert f"{name} = " in text
    (tmp_path / "new.toml").write_text(text, encoding="utf-8")
    if "# required" in text:
        assert "is missing" in cli("run", tmp_path / "new.toml", "--dry-run")[2]
        return
    sweep = read_sweep(tmp_path / "new.toml")
    (group,) = sweep.plan.groups
    assert model in (type(group.problem), type(group.agent))
    assert sweep.tune is None or len(read_studies(sweep)) == 1


def test_new_copies_a_built_in_sweep(cli):
    assert cli("new", "quick")[1] == builtin_sweeps()["quick"].read_text(encoding="utf-8")


def test_every_public_name_is_a_function():
    assert all(callable(getattr(sweeps, name)) for name in sweeps.__all__)


def test_a_notebook_keeps_its_own_analysis_and_cluster_modules(finished, tmp_path):
    (tmp_path / "analysis.py").write_text("mine = 1")
    (tmp_path / "cluster.py").write_text("mine = 2")
    script = (
        "import analysis, sweeps\n"
        f"fits = sweeps.analyze({str(finished[1])!r}, 'report').fits\n"
        "runs = sweeps.dry_run('quick').runs\n"
        "import analysis, cluster\n"
        "print(len(fits), runs > 0, analysis.mine, cluster.mine)"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "2 True 1 2\n", done.stderr


def test_reproduce_can_be_counted_without_being_run(cli, tmp_path):
    status, printed, _ = cli("reproduce", "--dry-run", "--out", tmp_path / "out")
    assert status == 0
    assert "are left to run" in printed
    assert "final states" not in printed
    assert not (tmp_path / "out").exists()


def test_new_prints_the_batch_script():
    script = Path(__file__).parents[3] / "deploy" / "slurm.sbatch"
    assert sweeps.new("slurm") == script.read_text()
    assert "#SBATCH" in script.read_text()


@pytest.mark.parametrize(
    ("before", "words"),
    [
        ("sys.modules['numba'] = None", "adaq needs Numba"),
        ("sys.modules['ray'] = None", "Ray is not installed"),
        ("import sweeps.cli, sweeps.driver.run_plan; sys.platform = 'win32'", "WSL 2"),
    ],
)
def test_an_unsupported_machine_is_told_what_is_supported(tmp_path, ray_home, before, words):
    (tmp_path / "s.toml").write_text(SWEEP)
    command = [*ADAQ[:2], f"import sys; {before}; {ADAQ[2]}", "run", "s.toml", "--workers", "1"]
    done = subprocess.run(command, cwd=tmp_path, env=ray_home, capture_output=True, text=True)
    assert (done.returncode > 0, "Traceback" in done.stderr) == (True, False)
    assert words in done.stderr
    assert "Linux" in done.stderr


def test_the_command_starts_among_modules_with_its_packages_names(tmp_path):
    for name in ("analysis.py", "cluster.py"):
        (tmp_path / name).write_text("raise ImportError('the wrong module')")
    assert subprocess.check_output([*ADAQ, "--version"], cwd=tmp_path).startswith(b"adaq")
