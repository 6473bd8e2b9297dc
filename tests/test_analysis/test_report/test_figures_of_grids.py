"""A sweep over many settings: its ranking, its parameters, and a notebook's view of it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from adaq import InputError
from analysis import fit_table
from analysis.answers import Answers
from analysis.report import inline
from tests.test_analysis.support import config, grid, sweep, table

BONUSES, HORIZONS = (0.5, 1.0, 2.0, 4.0), (1, 2, 4)


def plot(name, fits, **options):
    return inline.plot(name, Answers(fits), **options)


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
    assert panels["bonus"] == ["_mine<b>"]
    assert sorted(panels["horizon"]) == [f"_mine<b> bonus={b:g}, toy (power 2.00)" for b in BONUSES]


def test_an_agents_parameter_is_drawn_over_all_problems(fits):
    points = plot("parameters", fits).axes[0].lines[0].get_xydata()
    assert points == pytest.approx(np.array([(b, (b + 1 / b) / 2) for b in BONUSES]))


def test_the_matrix_holds_each_ratio_to_the_best(fits):
    ax = plot(None, fits).axes[0]
    assert ax.get_yticklabels()[0].get_text() == "_mine<b> bonus=1"
    assert (
        pytest.approx(np.tile([1, 1.25, 1.25, 2.125], (4, 1)))
        == np.asarray(ax.images[0].get_array()).T
    )


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_of_many_settings_each_agents_best_is_drawn_and_the_rest_are_counted():
    figure = plot("regret", sweep(14, 8) + sweep(14, 8, agent="other"))
    assert legend_of(figure) == ["learner bonus=1", "other bonus=1", "theory"]
    assert figure.get_suptitle() == "Shown: 2 of 16 settings, each agent's best; 6 of 14 problems."


def test_where_chooses_the_curves_and_the_ranks(fits):
    where = "horizon == 2 and bonus >= 2"
    assert legend_of(plot("regret", fits, where=where, theory=False)) == [
        "_mine<b> bonus=2",
        "_mine<b> bonus=4",
    ]
    assert [
        tick.get_text() for tick in plot("ranking", fits, where=where).axes[0].get_yticklabels()
    ] == ["1", "2"]


def test_the_theory_is_a_power_of_k_on_linear_axes_too(fits):
    (ax,) = plot("regret", fits, where="horizon == 1 and bonus == 1", log=False).axes
    curve, theory = ax.lines
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")
    k = curve.get_xdata()[10:]
    assert np.interp(k, *theory.get_data()) == pytest.approx(curve.get_ydata()[10:], rel=1e-3)


def test_the_ratio_is_over_the_first_agent_listed(fits):
    (ax,) = plot("ratio", fits, where="horizon == 4").axes
    assert "bonus=0.5" in ax.get_ylabel()
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([1, 0.8, 1, 1.7])


def test_reward_is_that_of_the_late_episodes_beside_the_best_policys():
    k = grid(2**12)
    lost = 0.5 * np.minimum(k, 1000)
    curves = table("a", k, lost, seeds=1, realized_regret=lost, reward=2 * k - lost)
    curve, best = plot("reward", fit_table(curves, {"a": config(2**12)})).axes[0].lines
    assert np.interp([500, 2000], *curve.get_data()) == pytest.approx([1.5, 2])
    assert best.get_ydata()[0] == pytest.approx(2)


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
    assert "tuned has the least regret across 3 problems." in inline.inline_html(Answers(fits))
    legend = [text.get_text() for text in plot("regret", fits).legends[0].get_texts()]
    assert [name.split()[0] for name in legend[:2]] == ["tuned", "fixed"]


def test_a_notebook_gets_the_winner_and_a_figure_with_names_as_text(fits):
    page = inline.inline_html(Answers(fits))
    assert "_mine&lt;b&gt; bonus=1 has the least regret across 3 problems." in page
    assert "_mine<b>" not in page
    assert "data:image/png" in page
    assert plot("regret", fits)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "words"), [("regert", "mean 'regret'"), ("cells", "nothing")])
def test_a_figure_that_cannot_be_drawn_is_refused(fits, name, words):
    with pytest.raises(InputError, match=words):
        plot(name, fits)
