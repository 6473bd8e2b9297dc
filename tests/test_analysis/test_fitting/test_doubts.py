"""Doubt about z and the grid's error reach the reader, with advice that can be followed."""

import io

import pandas as pd
import pytest
from rich.console import Console

from analysis import fit_table, print_table, write_report
from analysis.config import short_names
from analysis.figures.exponents import exponent_figure
from analysis.figures.series import lay_out
from analysis.figures.style import figure_style
from tests.test_analysis.support import config, fit_one, grid, table
from tests.test_analysis.test_report.test_writing import words

K = grid(2**24)
DOUBTED = {"measured_z": 1.0, "covering_dim": 2, "z_settled": False, "z_notes": "It drifts."}


def test_a_doubted_z_is_marked_wherever_it_is_shown(tmp_path):
    fit = fit_one(K, K**0.6, **DOUBTED)
    assert fit.to_json()["zooming_dim_in_doubt"] is True
    assert fit.notes == ("The measured z is in doubt. It drifts.",)
    terminal = io.StringIO()
    print_table([fit], Console(file=terminal, width=200))
    files = write_report(tmp_path, "doubt", [fit])
    for text, z in (
        (terminal.getvalue(), "~1?"),
        (words(files.report), "≈1?"),
        (files.tables[1].read_text(), r"$\approx$1?"),
    ):
        assert all(part in text for part in (z, "0.667?", "in doubt"))
    assert pd.read_csv(files.tables[0]).zooming_dim_in_doubt.tolist() == [True]
    with figure_style():
        assert [text.get_text() for text in exponent_figure([fit]).axes[0].texts] == ["?"]


def test_a_figures_label_marks_only_the_doubted_z():
    configs = {
        "a": config(problem={"kind": "toy", "n": 1}, **DOUBTED),
        "b": config(problem={"kind": "toy", "n": 2}, **DOUBTED | {"z_settled": True}),
    }
    fits = fit_table(pd.concat(table(key, K, K**0.6) for key in configs), configs)
    assert lay_out(fits).labels == ["z ≈ 1?, d = 2", "z ≈ 1, d = 2"]


@pytest.mark.parametrize(
    ("exponent", "more", "verdict"),
    [
        (0.6, {}, "no bound"),
        (0.77, {}, "no bound"),
        (0.85, {}, "above the bound"),  # Above even (d+1)/(d+2).
        (0.6, {"z_settled": True}, "consistent"),
        (0.77, {"z_settled": True}, "above the bound"),
        (0.6, {"zooming_dim": 1}, "consistent"),  # The closed form is used.
    ],
)
def test_no_verdict_rests_on_a_doubted_z(exponent, more, verdict):
    assert fit_one(K, K**exponent, **DOUBTED | more).verdict == verdict


@pytest.mark.parametrize(
    ("share", "facts", "advice"),
    [
        (0.3, {"grid": 33, "finest_grid": 149}, "model_grid = 65 "),
        (1.5, {"grid": 33, "finest_grid": 149}, "model_grid = 97 "),
        (50, {"grid": 33, "finest_grid": 149}, "model_grid = 149 "),
        (1.5, {"grid": 140, "finest_grid": 149}, "give it `gap` and `optimal_value`"),
        (1.5, {}, "grid is fixed"),
        (1.5, {"remeasure": True}, "Run the sweep again"),
    ],
)
def test_the_advice_names_a_grid_that_is_allowed_and_finer(share, facts, advice):
    fit = fit_one(K, K**0.5, zooming_dim=0, gap_error=share * 1.075 * 2**-12, **facts)
    assert (fit.verdict == "grid error") == (share > 1)
    assert advice in " ".join([fit.advice, *fit.notes])


def test_a_problem_is_told_apart_from_itself_on_a_finer_grid():
    problems = [{"kind": "a:B", "n": 1}, {"kind": "a:B", "n": 1, "model_grid": 65}]
    assert short_names(problems, {}) == ["a:B", "a:B model_grid=65"]


@pytest.mark.parametrize(("depth", "lost"), [(0.05, False), (0.2, True)])
def test_a_grids_mean_error_may_sit_in_a_few_states_without_losing_optimism(depth, lost):
    columns = {"short_steps": K / 10, "shortfall": K / 10 * depth}
    fit = fit_one(K, K**0.75, 4, columns, gap_error=0.01, grid=33, finest_grid=149)
    assert fit.optimism.lost is lost
