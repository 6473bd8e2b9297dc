"""Start-up never passes for a rate, and a curve that has none is not held back."""

import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import adaq
from analysis import Config, fit_curve, fit_table, print_table
from analysis.answers import Answers
from analysis.figures.exponents import exponent_figure
from analysis.report.inline import inline_html
from analysis.report.latex import exponents_latex
from tests.test_analysis.support import fit_one, fit_real, grid, simulated


@pytest.mark.parametrize(
    ("problem", "agent", "doublings"),
    [
        # Regret per episode has hardly fallen.
        (adaq.Ridge(action_dim=2), adaq.Inheriting(bonus=8), 18),
        (adaq.Ridge(action_dim=3), adaq.Inheriting(bonus=16), 17),
        (adaq.Ridge(state_dim=0), adaq.Adaptive(bonus=16), 18),
        (adaq.Ridge(), adaq.Adaptive(bonus=1e6), 18),
        # The first cells have only begun to split.
        (adaq.Ridge(horizon=8, power=2), adaq.Adaptive(bonus=0.5), 16),
        (adaq.Ridge(horizon=5), adaq.Adaptive(bonus=1), 16),
        # The regret of the first episodes has yet to be outgrown.
        (adaq.Ridge(horizon=8, power=2), adaq.Inheriting(bonus=0.5), 14),
    ],
)
def test_a_straight_stretch_of_start_up_is_too_short(problem, agent, doublings):
    fit = fit_real(problem, agent, 2**doublings, seeds=4)
    assert abs(fit.exponent - adaq.regret_exponent(problem.zooming_dim)) > 0.1
    assert (fit.verdict, fit.estimate.starting) == ("too short", True)
    assert fit.estimate.episodes_needed > 2**doublings


def test_the_cells_show_what_is_left_of_start_up():
    problem, agent = adaq.Ridge(horizon=8), adaq.Inheriting(bonus=1)
    fit = fit_real(problem, agent, 2**18, seeds=4)
    assert fit.exponent < 0.64 < 2 / 3 < fit.high
    assert fit_real(problem, agent, 2**18, seeds=4, splits_as_paper=False).high < 2 / 3


def test_start_up_is_seen_without_cells():
    curves = simulated(adaq.Ridge(action_dim=2), adaq.Inheriting(bonus=8), 2**20, seeds=4)
    regret = curves.pivot(index="seed", columns="episode", values="regret")
    assert fit_curve(regret.columns, regret).starting


def test_start_up_is_seen_across_budgets():
    agent = adaq.Adaptive(bonus="paper")
    budgets = {str(n): 4**n for n in range(5, 10)}
    curves = [simulated(adaq.Ridge(), agent, k).assign(config=key) for key, k in budgets.items()]
    rule = {"kind": "adaptive", "bonus": "paper"}
    facts = {"knows_budget": True, "zooming_dim": 1}
    configs = {key: Config({}, rule, k, facts) for key, k in budgets.items()}
    fit = fit_table(pd.concat(curves), configs)[-1]
    assert (fit.verdict, fit.estimate.starting, fit.log_power) == ("too short", True, 0.5)


@pytest.mark.parametrize("doublings", [12, 16, 20])
@pytest.mark.parametrize("problem", [adaq.Ridge(), adaq.Ridge(horizon=4, state_dim=0)])
def test_an_agent_that_learns_nothing_has_the_exponent_1(problem, doublings):
    fit = fit_real(problem, adaq.Uniform(), 2**doublings, seeds=4)
    assert fit.verdict == "above the bound"
    assert fit.low < 1 < fit.high < 1.05


@pytest.mark.parametrize("floor", [0.2, 0.5])
def test_regret_that_has_levelled_off_is_linear_although_the_cells_grow(floor):
    k = grid(2**24)
    regret = floor * k + (1 - floor) * k / (1 + k / 100) ** (1 / 3)
    columns = {"cells": np.round(k ** (1 / 3))}
    fit = fit_one(k, regret, columns=columns, zooming_dim=1, splits_as_paper=True)
    assert fit.verdict == "above the bound"
    assert 0.95 < fit.low < 1 < fit.high


def test_a_fit_that_says_nothing_is_a_dash_in_every_table_and_is_not_drawn():
    fit = fit_real(adaq.Ridge(horizon=8, power=2), adaq.Adaptive(bonus=0.5), 2**16, seeds=4)
    console = Console(file=io.StringIO(), width=200)
    print_table([fit], console)
    for text in (console.file.getvalue(), inline_html(Answers([fit])), exponents_latex("s", [fit])):
        assert "0.714" in text
        assert f"{fit.exponent:.3f}" not in text
    figure = exponent_figure([fit])
    assert not any(fit.exponent in line.get_ydata() for line in figure.axes[0].lines)
    assert "left out: 1 not to be quoted" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("episodes", [10, 20, 32])
def test_a_run_of_a_few_episodes_is_too_short_and_raises_no_warning(episodes):
    fit = fit_real(adaq.Ridge(state_dim=0), adaq.Inheriting(), episodes)
    assert (fit.verdict, fit.shown) == ("too short", None)
