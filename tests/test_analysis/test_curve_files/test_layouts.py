"""Curves lie in a file in many ways. Each is read as it was meant, or asked about."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import sweeps
from adaq import InputError
from analysis.curve_files import read_curve_file, tables
from tests.test_analysis.test_curve_files.test_reader import read_curves, save  # noqa: F401

# ruff: noqa: F811

K = np.arange(1, 301)
SPARSE = 2 ** np.arange(1, 18)
STEPS = K**-0.25 * np.random.default_rng(1).exponential(size=(4, len(K)))
SUMS = STEPS.cumsum(axis=1)


def csv(index=False, **columns):
    return pd.DataFrame(columns).to_csv(index=index)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def long(values, episodes=K, name="regret", **more):
    seeds = np.repeat(np.arange(len(values)), len(episodes))
    columns = {"seed": seeds, "episode": np.tile(episodes, len(values)), name: np.ravel(values)}
    return pd.DataFrame(columns | more)


def assert_curves(curves, values, episodes=K):
    expected = long(np.atleast_2d(values), episodes)
    assert curves["episode"].tolist() == expected["episode"].tolist()
    assert curves["regret"].to_numpy() == pytest.approx(expected["regret"].to_numpy())
    assert curves["seed"].nunique() == expected["seed"].nunique()


FOUR_SEEDS = {
    "array": npy(SUMS),
    "array turned": npy(SUMS.T),
    "array from its origin": pd.DataFrame(np.c_[np.zeros(4), SUMS]).to_csv(),
    "array gzipped": gzip.compress(npy(SUMS)),
    "pandas": pd.DataFrame(SUMS).to_csv(),
    "pandas turned": pd.DataFrame(SUMS.T).to_csv(),
    "pandas with spaces": pd.DataFrame(SUMS.T).to_csv().replace(",", ", ").replace("\n", ",\n"),
    "pandas without index": pd.DataFrame(SUMS).to_csv(index=False),
    "pandas turned without index": pd.DataFrame(SUMS.T).to_csv(index=False),
    "pandas as parquet": pd.DataFrame(SUMS.T).to_parquet(),
    "pandas with episodes": pd.DataFrame(SUMS.T, index=K).to_csv(),
    "pivot turned": long(SUMS).pivot(index="seed", columns="episode", values="regret").to_csv(),
    "across with a mean": pd.DataFrame([*SUMS, SUMS.mean(0)], [0, 1, 2, 3, "mean"], K)
    .add_prefix("ep_")
    .to_csv(index_label="run"),
    "across and nothing else": pd.DataFrame(SUMS, columns=K).add_prefix("regret@").to_csv(),
    "seeds beside an index": csv(True, **{f"seed_{i}": SUMS[i] for i in range(4)}),
    "steps": long(SUMS, step=np.tile(K**2, 4)).to_csv(),
}


@pytest.mark.parametrize("name", FOUR_SEEDS)
def test_seeds_however_they_lie(save, name):
    curves = read_curves(save(FOUR_SEEDS[name]))
    assert_curves(curves, SUMS)
    assert not any("Warning" in note for note in curves.attrs["notes"])


A, B = SPARSE**0.5, SPARSE**0.9
TWO_AGENTS = {
    "suffix": csv(t=SPARSE, regret_ucb=A, regret_greedy=B),
    "prefix": csv(Round=SPARSE, **{"ucb Cumulative Regret": A, "greedy Cumulative Regret": B}),
    "brackets": csv(t=SPARSE, **{"regret (ucb)": A, "regret (greedy)": B}),
    "bare": csv(t=SPARSE, ucb=A, greedy=B),
    "beside words": csv(t=SPARSE, regret_ucb=A, regret_greedy=B, note="checked"),
    "seeds in names": csv(t=SPARSE, ucb_seed3=A, greedy_seed3=B),
    "a seed column": csv(seed=4, t=SPARSE, ucb_regret=A, greedy_regret=B),
    "across": pd.DataFrame([A, B], ["ucb", "greedy"], SPARSE).to_csv(index_label="algorithm"),
}


@pytest.mark.parametrize("name", TWO_AGENTS)
def test_agents_however_they_lie(save, name):
    file = read_curve_file(save(TWO_AGENTS[name]))
    found = {next(iter(group.labels.values())): group.curves for group in file.groups}
    assert found.keys() == {"ucb", "greedy"}
    assert_curves(found["ucb"], A, SPARSE)
    assert_curves(found["greedy"], B, SPARSE)
    assert bool(file.warnings) == (name in ("bare", "seeds in names"))


def test_columns_of_agents_can_be_chosen_or_pooled(save):
    path = save(csv(t=SPARSE, a=A, b=B, loss=1 / A))
    chosen = read_curve_file(path, regret_column=["a", "b"])
    assert [group.name for group in chosen.groups] == ["agent=a", "agent=b"]
    assert_curves(read_curves(path, regret_column=["a", "b"], group_columns="none"), [A, B], SPARSE)


def test_columns_named_by_a_setting_are_not_pooled(save):
    file = read_curve_file(save(csv(t=SPARSE, **{"0.5": A, "1": B, "2": 2 * B})))
    assert [group.name for group in file.groups] == ["agent=0.5", "agent=1", "agent=2"]


@pytest.mark.parametrize("margin", ["", ",", "run,"])
def test_a_first_row_of_rising_numbers_is_data_if_columns_are_counted(save, margin):
    path = save(f"{margin}3,10,15\n{margin}3,20,25\n")
    seed, episode, regret = (str(i + margin.count(",")) for i in (1, 2, 3))
    columns = {"seed_column": seed, "episode_column": episode, "regret_column": regret}
    assert_curves(read_curves(path, cumulative=True, **columns), [15, 25], [10, 20])


def test_an_agent_without_numbers_is_named(save):
    curves = read_curves(save(csv(t=SPARSE, regret_a=A, regret_b=np.nan)))
    assert_curves(curves, A, SPARSE)
    assert "Skipped {'agent': 'b'}: it has no numbers." in curves.attrs["notes"]


def test_rows_of_one_agent_are_its_seeds(save):
    frame = pd.DataFrame([A, B, 2 * A], ["x", "y", "x"], SPARSE).add_prefix("t=")
    x, y = read_curve_file(save(frame.to_csv(index_label="agent"))).groups
    assert_curves(x.curves, [A, 2 * A], SPARSE)
    assert_curves(y.curves, B, SPARSE)
    assert set(x.curves["seed"]) > set(y.curves["seed"])  # so that they can be compared


ARMS = pd.DataFrame(
    [(arms, t, arms**0.5 * t**0.75) for t in SPARSE[:6] for arms in range(2, 10)],
    columns=["K", "t", "regret"],
)
BARE = pd.DataFrame(long(SUMS).to_numpy())
ASKED = {
    "'K', 't'.*--episode-column": ARMS.to_csv(index=False),
    "'K', 'n'.*--episode-column": ARMS.rename(columns={"t": "n"}).to_csv(),
    "named alike.*--regret-column": csv(t=SPARSE, regret_a=1 / A, cum_regret_a=A, cum_regret_b=B),
    "--episodes-across if each row": pd.DataFrame(STEPS).to_csv(),
    "--episodes-down if each column": npy(STEPS.T),
    "or else --episode-column": BARE.to_csv(),
    "how the table is laid out": npy([SPARSE, A]),
    "no episodes.*'agent'": pd.DataFrame(SUMS.T).assign(agent="a").to_csv(index=False),
    "no episodes.*'zeit'": pd.DataFrame(SUMS.T, K).to_csv(index_label="zeit"),
    "--regret-column.*'avg_regret_a'": csv(t=K, avg_regret_a=1 / K, avg_regret_b=2 / K),
    "--regret-column.*'ucb_se'": csv(t=SPARSE, ucb=A, ucb_se=A / 9, ts=B),
    "--regret-column.*'greedy'": csv(t=SPARSE, regret_ucb=A, regret_ts=A, greedy=B),
    "--regret-column.*'regret_ts'": csv(t=SPARSE, regret=A, regret_ts=B),
    "--group-column none for seeds": csv(t=SPARSE, **{"1": A, "2": B}),
    "--optimal-value": long(SUMS, name="reward").to_csv(),
    "Python objects": npy(np.array([{"a": 1}])),
    r"\(2, 2, 300\)": npy(SUMS.reshape(2, 2, -1)),
    "finite numbers": npy([[1, np.inf]]),
    "damaged": npy(SUMS)[:-8],
}


@pytest.mark.parametrize("message", ASKED)
def test_what_could_be_read_in_two_ways_is_asked_about(save, message):
    with pytest.raises(InputError, match=message):
        read_curve_file(save(ASKED[message]))


def test_options_answer_the_questions(save):
    by_arms = read_curve_file(save(ARMS.to_csv()), episode_column="t", group_columns=["K"])
    assert_curves(by_arms.groups[2].curves, 2 * SPARSE[:6] ** 0.75, SPARSE[:6])
    named = read_curves(save(BARE.to_csv()), seed_column="0", episode_column="1", regret_column="2")
    assert_curves(named, SUMS)
    appended = "".join(pd.DataFrame(part).to_csv(index=False) for part in (STEPS[:2], STEPS[2:]))
    assert_curves(read_curves(save(appended), episodes_across=True), SUMS)
    square = STEPS[:, :4]
    headless = pd.DataFrame(square).to_csv(index=False, header=False)
    for content in (npy(square), pd.DataFrame(square).to_csv(), headless):
        for across, terms in ((True, square), (False, square.T)):
            curves = read_curves(save(content), episodes_across=across, cumulative=False)
            assert_curves(curves, terms.cumsum(axis=1), K[:4])


def test_a_padded_seed_does_not_hide_which_way_episodes_run(save):
    padded = np.vstack([SUMS, np.where(K < 20, SUMS[0], np.nan)])
    for content in (npy(padded), pd.DataFrame(padded).to_csv(), pd.DataFrame(padded.T).to_csv()):
        curves = read_curves(save(content))
        assert_curves(curves[curves["seed"] < 4], SUMS)
        assert curves["episode"][curves["seed"] == 4].max() == 19


def test_one_curve(save):
    series = pd.Series(STEPS[0])
    for content in (npy(series), series.to_csv(), series.to_csv(index=False)):
        assert_curves(read_curves(save(content)), SUMS[0])


def test_whole_regrets_under_a_header_of_episodes(save):
    path = save(pd.DataFrame([A, B], columns=SPARSE).astype(int).to_csv(index=False))
    with pytest.raises(InputError, match="--episodes-across"):
        read_curves(path)
    assert_curves(read_curves(path, episodes_across=True), np.floor([A, B]), SPARSE)


def test_more_seeds_than_episodes(save):
    sums = np.random.default_rng(0).random((200, 30)).cumsum(axis=1)
    assert_curves(read_curves(save(npy(sums)), episodes_across=True), sums, K[:30])


@pytest.mark.parametrize("optimal", [5.0, 0.0, -3.0])
@pytest.mark.parametrize("terms", [STEPS, np.tile(K**-0.25, (4, 1))], ids=["noisy", "smooth"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_rewards_become_regret(save, optimal, terms, cumulative):
    rewards = (optimal - terms).cumsum(axis=1) if cumulative else optimal - terms
    for content in (long(rewards, K - 1, "Return").to_csv(), npy(rewards)):
        across = isinstance(content, bytes)
        options = {"optimal_value": optimal, "cumulative": cumulative, "episodes_across": across}
        assert_curves(read_curves(save(content), **options), terms.cumsum(axis=1))


def test_an_optimal_value_is_finite_and_for_rewards_only(save):
    path = save(long(SUMS).to_csv())
    with pytest.raises(InputError, match="finite number, got nan"):
        read_curves(path, optimal_value=float("nan"))
    with pytest.raises(InputError, match="'regret' is named as regret"):
        read_curves(path, optimal_value=1, regret_column="regret")


@pytest.mark.parametrize("name", ["epReward", "return"])
def test_reward_that_is_fitted_as_regret_is_warned_of(save, name, capsys):
    path = save(long(5 - STEPS, name=name).to_csv())
    results = sweeps.analyze(path, regret_column=name, cumulative=False)
    warning = "will be fitted as regret, though not named so"
    assert warning in capsys.readouterr().err
    assert warning in results.report.read_text()
    assert warning in results.to_json()[0]["notes"][0]
    assert not read_curve_file(save(long(SUMS, name="y").to_csv()), regret_column="y").warnings


@pytest.mark.parametrize("first", [0, 1])
def test_the_whole_file_decides_where_episodes_start(save, first):
    lucky, other = np.append(0, SUMS[0, 1:]), SUMS[1]
    frames = long([lucky], K - 1 + first, agent="a"), long([other], K - 1, agent="b")
    a, b = read_curve_file(save(pd.concat(frames).to_csv())).groups
    assert_curves(a.curves, lucky)
    assert_curves(b.curves, other)


@pytest.mark.parametrize(
    ("kept", "reason"),
    [(slice(-2, None), "began long after"), (slice(400, None), "began"), (slice(9), "stopped")],
)
def test_one_late_or_short_seed_is_left_out(save, kept, reason):
    k = np.arange(10, 20_001, 10)
    stray = long([2 * k[kept] ** 0.75], k[kept]).assign(seed=9)
    (fit,) = sweeps.analyze(save(pd.concat([long([k**0.75] * 3, k), stray]).to_csv())).fits
    assert (fit.exponent, fit.seeds) == (pytest.approx(0.75), 3)
    assert fit.notes[0].startswith(f"Left out: 1 seed that {reason}")


@pytest.mark.parametrize(
    ("what", "content"),
    [
        ("rows", long(SUMS).to_csv()),
        ("rows", long(SUMS).to_parquet()),
        ("values", npy(SUMS)),
        ("values", pd.DataFrame(SUMS.T).to_csv()),
        ("columns", pd.DataFrame(SUMS).to_csv()),
        ("bytes", gzip.compress(b" " * 9999)),
    ],
    ids=lambda value: value if value in tables.LIMITS else "",
)
def test_a_file_past_a_limit_is_refused(save, monkeypatch, what, content):
    monkeypatch.setitem(tables.LIMITS, what, 200)
    with pytest.raises(InputError, match=f"may hold 200 {what}"):
        read_curves(save(content))


def test_one_column_is_episodes_1_2_3(save):
    assert_curves(read_curves(save(csv(regret=SUMS[0]))), SUMS[:1], K)
    path = save(csv(regret=SUMS[0], note=SUMS[1]))
    with pytest.raises(InputError, match="--episodes-down"):
        read_curves(path)
    assert_curves(read_curves(path, episodes_across=False), SUMS[:1], K)


@pytest.mark.parametrize("names", [("Min window TS", "Max window TS"), ("R-max", "se"), ("h", "H")])
def test_no_column_of_an_agent_is_dropped_or_merged(save, names):
    file = read_curve_file(save(csv(t=SPARSE, ucb=A, **dict.fromkeys(names, B))))
    assert [group.labels["agent"] for group in file.groups] == ["ucb", *names]


def test_an_unknown_label_is_asked_about_until_its_role_is_known(save):
    scales = {("easy", "ts"): 2, ("easy", "ucb"): 1, ("hard", "ts"): 10, ("hard", "ucb"): 20}
    curves = [long(c * SUMS, maze=maze, who=who) for (maze, who), c in scales.items()]
    path = save(pd.concat(curves).to_csv(index=False, header=False))
    columns = {"seed_column": "1", "episode_column": "2", "regret_column": "3"}
    for groups in (None, ["5"], ["4", "5"]):
        with pytest.raises(InputError, match="--problem-column"):
            read_curve_file(path, group_columns=groups, **columns)
    file = read_curve_file(path, group_columns=["5"], problem_columns=["4"], **columns)
    assert (len(file.groups), file.problem_columns) == (4, ["4"])
    file = read_curve_file(path, group_columns=["4", "5"], problem_columns=["none"], **columns)
    assert (len(file.groups), file.problem_columns) == (4, [])


def analyzed(save, monkeypatch, columns, curves):
    """Fit curves of the form c·√k, each given by its labels, c, and first and last episode."""
    monkeypatch.setattr("analysis.report.writing._draw", lambda *_: None)
    rows = [
        (*labels, seed, k, c * k**0.5 * (1 + seed / 100))
        for *labels, c, first, last in curves
        for seed in range(3)
        for k in range(first, last + 1)
    ]
    table = pd.DataFrame(rows, columns=[*columns, "seed", "episode", "cumulative_regret"])
    return sweeps.analyze(save(table.to_csv(index=False))).fits


@pytest.mark.parametrize("column", ["problem", "env_id", "horizon", "dataset", "instance"])
def test_agents_are_ranked_within_each_problem(save, monkeypatch, column):
    curves = [(1, "ts", 2), (1, "ucb", 1), (2, "ts", 10), (2, "ucb", 20)]
    fits = analyzed(save, monkeypatch, [column, "agent"], [(*c, 1, 50) for c in curves])
    winners = [(fit.problem_name, fit.agent_name) for fit in fits if fit.rank == 1]
    assert sorted(winners) == [(f"{column}=1", "agent=ucb"), (f"{column}=2", "agent=ts")]


@pytest.mark.parametrize("last", [990, 90])
@pytest.mark.parametrize(("c", "ranks"), [(1, [2, 1]), (3, [1, 2])])
def test_a_log_that_ends_early_is_ranked_where_it_ends(save, monkeypatch, last, c, ranks):
    fits = analyzed(save, monkeypatch, ["agent"], [("long", 2, 1, 1000), ("short", c, 1, last)])
    assert [(fit.rank, fit.compared_at) for fit in fits] == [(rank, last) for rank in ranks]
    assert fits[0].finals("regret")[0] == pytest.approx(2 * last**0.5, rel=1e-12)
    assert fits[0].regret == pytest.approx(2.02 * 1000**0.5)


def test_logs_that_share_no_episode_are_not_ranked(save, monkeypatch):
    fits = analyzed(save, monkeypatch, ["agent"], [("a", 2, 1, 50), ("b", 1, 60, 1000)])
    assert [fit.rank for fit in fits] == [None, None]


def test_agents_that_log_at_different_episodes_under_an_unknown_number_are_not_merged(save):
    odd, even = np.arange(1, 200, 2), np.arange(2, 201, 2)
    rows = pd.concat(
        pd.DataFrame({"episode": k, "cumulative_regret": scale * np.sqrt(k), "knob": scale})
        for k, scale in ((odd, 1), (even, 3))
    ).sort_values("episode")
    path = save(rows.to_csv(index=False))
    with pytest.raises(InputError, match="cannot tell what 'knob' means"):
        read_curve_file(path)
    assert len(read_curve_file(path, group_columns=["knob"]).groups) == 2

    rows["cumulative_regret"] = np.sqrt(rows["episode"])
    assert len(read_curve_file(save(rows.to_csv(index=False))).groups) == 1
