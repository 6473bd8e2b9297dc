"""Curves as other tools save them are read right, or refused with the cause and the fix."""

import gzip

import numpy as np
import pandas as pd
import pytest

from adaq import InputError
from analysis.curve_files import read_curve_file

EPISODES = [1, 10, 100, 1024, 20000, 1500000]
REGRETS = {3: [0.5, 4.25, 30.0, 210.125, 1999.5, 45000.75], 7: [1.0, 5.5, 33.0, 220.0, 2100.0, 5e4]}
ROWS = [(seed, k, r) for seed in REGRETS for k, r in zip(EPISODES, REGRETS[seed], strict=True)]
FRAME = pd.DataFrame(ROWS, columns=["seed", "episode", "regret"])
HEADER = "seed,episode,regret"


def text(header=HEADER, row="{0},{1},{2}", rows=ROWS):
    return "\n".join([header, *(row.format(*values) for values in rows)]) + "\n"


PLAIN = text()
BODY = PLAIN.partition("\n")[2]
GERMAN = text("seed;episode;regret", "{0};{1:,};{2:,}").translate(str.maketrans(",.", ".,"))


def read_curves(path, **options):
    """Read a file that holds one group, and attach the notes to its curves."""
    file = read_curve_file(path, **options)
    (group,) = file.groups
    group.curves.attrs["notes"] = file.notes
    return group.curves


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "curves"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


SAME = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
    "windows lines": PLAIN.replace("\n", "\r\n") + "\x1a",
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "mac lines": PLAIN.replace("\n", "\r"),
    "pipes": PLAIN.replace(",", " | "),
    "aligned": text("seed  episode   regret", "{0:4} {1:8} {2:10}"),
    "savetxt": text("# seed episode regret", "{0:.18e} {1:.18e} {2:.18e}"),
    "german": GERMAN,
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": text("seed;episode;regret", "{0};{1:,};{2:,}").replace(",", "’"),
    "quoted thousands": text(row='{0},"{1:,}","{2:,}"'),
    "quoted decimal commas": text(row='{0},{1},"{2}"').replace(".", ","),
    "kept as text": text(row="'{0},'{1},'{2}"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Regret by seed and episode, 2024\nseed,episode,regret of run 5\n\n,,\n" + PLAIN,
    "units": HEADER + "\n,count,reward\n" + BODY,
    "blank rows": PLAIN.replace("\n7", "\n\n,,\n7"),
    "comments": "# made by hand\n" + PLAIN.replace("\n7,1,", "\n# next: 1,2,3,4,5,6\n7,1,"),
    "footer": PLAIN + "Total,3042270,99604\nExported on 3 May 2024\n",
    "means": PLAIN + "mean,1,0.75\nmean,10,4.9\n",
    "margins": text("," + HEADER + ",,", ",{0},{1},{2},,"),
    "trailing commas": text(row="{0},{1},{2},"),
    "aliases": text(" Run ID ,Episode #,Cumulative Regret"),
    "short aliases": text("trial,K,cum_regret"),
    "units in names": text("Seed,Episode (k),Regret [sum]"),
    "reordered": text("regret,episode,seed", "{2},{1},{0}"),
    "unsorted": text(rows=ROWS[::-1]),
    "appended twice": PLAIN + PLAIN,
    "origin": PLAIN + "3,0,0\n7,0,0\n",
    "pandas index": FRAME.to_csv(),
    "measurements": text(HEADER + ",cells,realized_regret,date", "{0},{1},{2},{1},9,May {0}"),
    "both kinds": text("seed,episode,regret,cumulative_regret", "{0},{1},0.5,{2}"),
    "parquet": FRAME.to_parquet(),
    "parquet index": FRAME.set_index(["seed", "episode"]).to_parquet(),
    "parquet of text": FRAME.astype(str).to_parquet(),
    "parquet with lists": FRAME.astype({"seed": "category"}).assign(x=[[1]] * 12).to_parquet(),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_curves_however_they_are_saved(save, name):
    pd.testing.assert_frame_equal(read_curves(save(SAME[name])), FRAME)


REFUSED = {
    "has no rows": "\n",
    "no rows of numbers": HEADER,
    "workbook": b"PK\x03\x04....",
    "NUL byte": b"\x7fELF\x00\x01" * 3,
    "damaged": FRAME.to_parquet()[:-30],
    "cannot be read": gzip.compress(PLAIN.encode())[:-9],
    "never closed": PLAIN + '7,"2',
    "--regret-column.*'reward'": text("seed,episode,reward"),
    "--episode-column": BODY,
    "more than one column could be the regret": text(HEADER + ",Regret", "{0},{1},{2},1"),
    "row 2 has more cells": PLAIN.replace(".", ","),
    "row 4: .*finite numbers.*'#DIV/0!'": PLAIN.replace("30.0", "#DIV/0!"),
    "row 4: .*finite numbers.*'inf'": PLAIN.replace("30.0", "inf"),
    "row 4: .*finite numbers.*'30,5'": PLAIN.replace("30.0", '"30,5"'),
    "row 3: .*whole numbers.*'10.5'": PLAIN.replace("3,10,", "3,10.5,"),
    "row 3: .*whole numbers.*'-10'": PLAIN.replace("3,10,", "3,-10,"),
    "row 3 has a value but no episode": PLAIN.replace("3,10,", "3,,"),
    "row 3: column 'seed' is empty": PLAIN.replace("3,10,", ",10,"),
    "row 4: column 'seed' is empty": PLAIN.replace("3,100,", "NaN,100,"),
    "rows 3 and 14 give different values for episode 10": PLAIN + "3,10,9\n",
    "rows 2 and 8 .*--seed-column": text("episode,regret", "{1},{2}"),
    "--seed-column for the run": text("graine,episode,regret"),
    "row 14 repeats the header": PLAIN + "episode,seed,regret\n5,9,2\n",
    "'1.234' could be 1.234 or 1234.*--decimal": "episode;cum_regret\n1;5\n2;1.234\n",
    "has no numbers": text(row="{0},{1},NaN"),
    "Shift-JIS. Save it as UTF-8": ("実験\n" + PLAIN).encode("shift_jis"),
    "line 1.*Save it as UTF-8": ("Опыт\n" + PLAIN).encode("cp1251"),
    "without a byte-order mark": PLAIN.encode("utf-16-le"),
    "UTF-32": PLAIN.encode("utf-32"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(save, message):
    with pytest.raises(InputError, match=f"curves: .*{message}"):
        read_curves(save(REFUSED[message]))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_curves(tmp_path / "none.csv")


def test_columns_by_name_or_number(save):
    path = save("Mes courbes\n" + text("graine,tour,perte"))
    named = read_curves(path, seed_column="Graine", episode_column="tour", regret_column="perte")
    pd.testing.assert_frame_equal(named, FRAME)
    with pytest.raises(InputError, match="Did you mean 'perte'"):
        read_curves(path, episode_column="tour", regret_column="pertes")
    numbered = read_curves(save(BODY), seed_column="1", episode_column="2", regret_column="3")
    pd.testing.assert_frame_equal(numbered, FRAME)


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("comma", 1.234)])
def test_the_decimal_option_settles_an_ambiguous_number(save, decimal, value):
    path = save("episode\tcum_regret\n1\t1\n2\t1,234\n")
    assert read_curves(path, decimal=decimal)["regret"].tolist() == [1, value]


def test_missing_values_are_skipped_with_a_note(save):
    curves = read_curves(save(PLAIN.replace("30.0", "n/a")))
    pd.testing.assert_frame_equal(curves, FRAME.drop(2).reset_index(drop=True))
    assert "Skipped row 4: a value is missing." in curves.attrs["notes"]


def test_a_last_line_cut_short_is_pointed_out(save):
    curves = read_curves(save(PLAIN[:-6]), cumulative=True)
    assert "Check row 13: cumulative regret falls" in curves.attrs["notes"][-1]


def test_seeds_may_be_absent_named_or_columns(save):
    one = read_curves(save(text("episode,regret", "{1},{2}", ROWS[:6])))
    assert one.to_numpy().tolist() == [[0, k, r] for _, k, r in ROWS[:6]]
    renumbered = FRAME.assign(seed=[0] * 6 + [1] * 6)
    pd.testing.assert_frame_equal(read_curves(save(text(row="run-{0},{1},{2}"))), renumbered)
    wide = text("episode,seed_3,seed_7", rows=zip(EPISODES, *REGRETS.values(), strict=True))
    pd.testing.assert_frame_equal(read_curves(save(wide)), FRAME)


def curve(regret, name="regret", episodes=None):
    episodes = np.arange(1, len(regret) + 1) if episodes is None else episodes
    return pd.DataFrame({"episode": episodes, name: regret}).to_csv(index=False)


K = np.arange(1, 2001)
DRAWS = np.random.default_rng(0).random(len(K))
STEPS = {
    "smooth": K**-0.3,
    "noisy": DRAWS * K**-0.3,
    "signed": K**-0.3 + DRAWS - 0.5,
    "zero or one": (DRAWS < K**-0.3) * 1.0,
    "never learns": DRAWS,
    "none": K * 0.0,
}


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("name", STEPS)
def test_clear_curves_are_summed_only_if_they_are_per_episode(save, name, cumulative, first):
    total = STEPS[name].cumsum()
    curves = read_curves(save(curve(total if cumulative else STEPS[name], episodes=K - 1 + first)))
    assert curves["episode"].iloc[0] == 1
    assert curves["regret"].to_numpy() == pytest.approx(total[: len(curves)])
    assert len(curves) == len(K) - (name == "none" and first == 0)


UNCLEAR = {
    "constant": curve([0.5] * 50),
    "few rows": curve([1, 2, 3]),
    "sparse and falling": curve(K**-0.3, episodes=10 * K),
    "a sum that starts again": curve([*range(1, 60), *range(1, 60)]),
    "a sum that is all noise": curve((DRAWS - DRAWS.mean()).cumsum()),
    "against its name": curve(STEPS["noisy"], "cumulative_regret"),
    "one seed of each kind": text(rows=[(s, k, k ** (s - 0.3)) for s in (0, 1) for k in K]),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_unclear_curves_are_asked_about(save, name):
    path = save(UNCLEAR[name])
    with pytest.raises(InputError, match="--cumulative or --per-episode"):
        read_curves(path)
    written = pd.read_csv(path).iloc[:, -1]
    assert read_curves(path, cumulative=True)["regret"].tolist() == pytest.approx(written.tolist())


def test_unlisted_episodes_are_interpolated_with_a_note(save):
    curves = read_curves(save(curve([8, 7, 4], episodes=[1, 2, 5])), cumulative=False)
    assert curves["regret"].tolist() == [8, 15, 15 + 6 + 5 + 4]
    assert "interpolated" in curves.attrs["notes"][-1]


def two_agents(column, values, seed_offset=0):
    first = FRAME.assign(**{column: values[0]})
    second = FRAME.assign(**{column: values[1]}, regret=FRAME["regret"] * 2)
    second["seed"] += seed_offset
    return pd.concat([first, second]).assign(coin=(DRAWS[:24] < 0.5) * 1).to_csv(index=False)


@pytest.mark.parametrize("seed_offset", [0, 10])
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("Algorithm", ["net", "=zoom"]),
        ("c", ["0.5", "2.0"]),
        ("agent", ["UCB-H", "UCB-h"]),
        ("agent", ["ts", "ts."]),
    ],
)
def test_different_agents_are_never_pooled(save, column, values, seed_offset):
    path = save(two_agents(column, values, seed_offset))
    if values != ["net", "=zoom"]:
        with pytest.raises(InputError, match="--group-column"):
            read_curve_file(path)
    file = read_curve_file(path, group_columns=None if "net" in values else [column])
    found = {group.labels[column]: group.curves["regret"].tolist() for group in file.groups}
    assert found == {values[0]: list(FRAME["regret"]), values[1]: list(2 * FRAME["regret"])}


def test_groups_can_be_chosen_or_pooled(save):
    path = save(two_agents("host", ["a", "b"], seed_offset=10))
    assert read_curves(path, group_columns=["none"])["seed"].nunique() == 4
    chosen = read_curve_file(path, group_columns=["HOST"])
    assert [group.name for group in chosen.groups] == ["host=a", "host=b"]


def test_a_total_row_is_no_agent(save):
    path = save(text("agent," + HEADER, "Zoë\u00a0Q,{0},{1},{2}") + "Total,60,3042270,99604\n")
    (group,) = read_curve_file(path).groups
    assert group.labels == {"agent": "Zoë Q"}
    pd.testing.assert_frame_equal(group.curves, FRAME)
