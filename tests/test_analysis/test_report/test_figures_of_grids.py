"""A sweep over many settings: its ranking, its parameters, and a notebook's view of it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from adaq import InputError
from analysis import fit_table
from analysis.report.inline import inline_html, plot
from tests.test_analysis.support import config, grid, table

BONUSES, HORIZONS = (0.5, 1.0, 2.0, 4.0), (1, 2, 4)


def fits_over(horizons, bonuses, kind="_mine<b>"):
    k, frames, configs = grid(2**10), [], {}
    for horizon, bonus in product(horizons, bonuses):
        key = f"{horizon}/{bonus}"
        frames.append(table(key, k, horizon**2 * (bonus + 1 / bonus) * k**0.5))
        problem, agent = {"kind": "toy", "horizon": horizon}, {"kind": kind, "bonus": bonus}
        configs[key] = config(2**10, problem, agent, zooming_dim=0)
    return fit_table(pd.concat(frames), configs)


@pytest.fixture(scope="module")
def fits():
    return fits_over(HORIZONS, BONUSES)


def test_a_power_is_given_only_where_one_fits(fits):
    panels = {
        ax.get_xlabel(): [text.get_text().strip() for text in ax.get_legend().get_texts()]
        for ax in plot("parameters", fits).axes
    }
    assert panels["bonus"] == ["horizon=1", "horizon=2", "horizon=4"]
    assert sorted(panels["horizon"]) == [f"bonus={b:g} (power 2.00)" for b in BONUSES]


def test_the_heat_map_holds_each_mean_at_its_place(fits):
    ax = plot("heat", fits).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("horizon", "bonus")
    expected = [[1.075 * 32 * h**2 * (b + 1 / b) for h in HORIZONS] for b in BONUSES]
    assert np.asarray(ax.images[0].get_array()) == pytest.approx(np.array(expected))


def test_twelve_curves_differ_in_look_and_all_lines_are_in_the_legend():
    (legend,) = plot("regret", fits_over([1], range(1, 13))).legends
    assert [text.get_text() for text in legend.get_texts()][-2:] == ["_mine<b> bonus=12", "theory"]
    assert len({(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}) == 13


@pytest.mark.parametrize(
    ("horizons", "bonuses", "label"),
    [([1], [1, 2], "rank"), ([1], [1], "regret"), ([1, 2], [1], "regret exponent")],
)
def test_the_main_figure_suits_the_sweep(horizons, bonuses, label):
    assert plot(None, fits_over(horizons, bonuses)).axes[0].get_ylabel() == label


def test_an_agent_that_is_tuned_for_each_problem_is_one_entrant():
    k, frames, configs = grid(2**10), [], {}
    for size, kind in product(range(3), ("tuned", "fixed")):
        frames.append(table(key := f"{size}/{kind}", k, (1 if kind == "tuned" else 2) * k**0.5))
        agent = {"kind": kind, "bonus": size if kind == "tuned" else 1}
        configs[key] = config(2**10, {"kind": "toy", "size": size}, agent, zooming_dim=0)
    fits = fit_table(pd.concat(frames), configs)
    assert "tuned ranks first on 3 of 3 problems." in inline_html(fits)
    legend = [text.get_text() for text in plot("regret", fits).legends[0].get_texts()]
    assert [name.split()[0] for name in legend[:2]] == ["tuned", "fixed"]


def test_a_notebook_gets_the_winner_and_a_figure_with_names_as_text(fits):
    page = inline_html(fits)
    assert "_mine&lt;b&gt; bonus=1 ranks first on 3 of 3 problems." in page
    assert "_mine<b>" not in page
    assert "data:image/png" in page
    assert plot("regret", fits)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "words"), [("regert", "mean 'regret'"), ("cells", "nothing")])
def test_a_figure_that_cannot_be_drawn_is_refused(fits, name, words):
    with pytest.raises(InputError, match=words):
        plot(name, fits)
