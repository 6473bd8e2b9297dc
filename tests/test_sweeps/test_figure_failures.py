"""Whatever happens to a figure, the tables and the rest of the report are written."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sweeps
from tests.test_sweeps.store_support import fill, ridge

ALL = {"exponents", "regret", "reward", "slopes", "cells", "partitions"}
JUPYTER = "module://matplotlib_inline.backend_inline"


@pytest.fixture
def folder(tmp_path):
    return fill(tmp_path / "out", ridge(episodes=2000))


def broken(*arguments, **options):
    raise KeyError("<gone>")


@pytest.mark.parametrize(
    ("target", "lost"),
    [
        ("analysis.learn_partition", {"partitions"}),
        ("analysis.figures.curves.regret_figure", {"regret"}),
        ("analysis.figures.partition.partition_figure", {"partitions"}),
        ("analysis.report.writing.local_slope", set()),
        ("matplotlib.figure.Figure.savefig", ALL),
    ],
)
def test_a_failure_costs_its_own_figure_alone(target, lost, folder, monkeypatch, capsys):
    before = sweeps.analyze(folder)
    assert {file.stem for file in before.figures} == ALL
    monkeypatch.setattr(target, broken)
    after = sweeps.analyze(folder)
    assert after.to_json() == before.to_json()
    assert {file.stem for file in folder.glob("figures/*")} == ALL - lost
    (note,) = capsys.readouterr().err.splitlines()
    assert all(word in note for word in (*lost, "KeyError: '<gone>'"))
    assert note.split(". ")[0] + ". KeyError: &#39;&lt;gone&gt;" in after.report.read_text()


def test_the_same_runs_give_the_same_figures_and_page(folder):
    def files():
        results = sweeps.analyze(folder)
        return {file: file.read_bytes() for file in (*results.figures, results.report)}

    first, regret = files(), folder / "figures" / "regret.pdf"
    regret.unlink()
    assert files() == first
    fill(folder, ridge(episodes=4000))
    assert files()[regret] != first[regret]


def python(*arguments, **variables):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_run_ends_with_its_table_when_matplotlib_is_broken(tmp_path, ray_home):
    (tmp_path / "matplotlib.py").write_text("raise OSError('no libfreetype')")
    (tmp_path / "s.toml").write_text(
        'episodes = 500\nproblem = {kind = "ridge"}\nagent = {kind = "adaptive"}'
    )
    done = python(
        *(Path(sys.executable).with_name("adaq"), "run", tmp_path / "s.toml", "--json"),
        *("--out", tmp_path / "out", "--workers", 1),
        PYTHONPATH=os.pathsep.join([str(tmp_path), str(Path(sweeps.__file__).parents[1])]),
    )
    assert [fit["seeds"] for fit in json.loads(done.stdout)] == [4]
    assert (tmp_path / "out/tables/exponents.csv").exists()
    for text in (done.stderr, (tmp_path / "out/report.html").read_text()):
        assert "partitions. OSError: no libfreetype" in text


@pytest.mark.parametrize(
    ("backend", "valid"), [(JUPYTER, None), ("nonsense", False), ("svg", True)]
)
def test_a_foreign_backend_does_no_harm_and_is_left_as_it_is(backend, valid, folder):
    script = (
        "import os, sys, sweeps; figures = sweeps.analyze(sys.argv[1]).figures; import matplotlib;"
        "print(len(figures), os.environ['MPLBACKEND'], dict.get(matplotlib.rcParams, 'backend'))"
    )
    done = python("-c", script, folder, MPLBACKEND=backend)
    count, variable, chosen = done.stdout.split()[:3]
    assert (int(count), variable, done.stderr) == (2 * len(ALL), backend, "")
    assert valid is None or (chosen == backend) == valid
