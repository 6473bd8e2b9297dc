"""However a curve file or a sweep file is mangled, reading it gives a result or an InputError."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adaq import InputError
from analysis import Config, fit_table
from analysis.curve_files import read_curve_file
from sweeps.sweepfile import read_sweep
from tests.test_analysis.test_curve_files.test_layouts import ARMS, SUMS, TWO_AGENTS, long, npy
from tests.test_analysis.test_curve_files.test_reader import FRAME, GERMAN, PLAIN, SAME

EXAMPLES = 200
CURVES = [
    *(PLAIN, GERMAN, SAME["aligned"], SAME["title"], SAME["footer"], SAME["gzip"]),
    *TWO_AGENTS.values(),
    ARMS.to_csv(),
    FRAME.assign(agent="a", bonus=0.5).to_parquet(),
    long(SUMS[:2, :6], np.arange(6), "reward", agent="a", step=range(12)).to_csv(),
    pd.DataFrame(SUMS[:2, :9]).to_csv(),
    pd.DataFrame(SUMS[:2, :9].T).to_csv(index=False),
    npy(SUMS[:2, :9]),
]
SWEEP = """\
name = "mangled"
episodes = [1e3, "2^12"]
seeds = [1, 2]
modules = "."
[[problem]]
kind = ["ridge"]
state_dim = 1
power = 2.0
[[problem.agent]]
kind = "net"
episodes = 100
[[problem]]
kind = "oil"
horizon = 2
[[agent]]
kind = "adaptive"
bonus = [0.5, "paper"]
[tune]
trials = 3
"""
WORDS = [
    *("", "0", "1", "-1", "0.5", "1e308", "1e999", "9" * 30, "9" * 5000, "nan", "inf", "²", "٣"),
    *(
        "true",
        "[]",
        "[[1]]",
        "{}",
        "{a = 1}",
        "2024-01-01",
        "0^-1",
        "9999^99",
        ":",
        "a:b",
        "\\u0000",
    ),
    *("seed", "episode", "K", "t", "regret", "reward", "agent", "mean", "kind", "problem", "é"),
    *',;\t "#=.\n\r\0',
]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["word", "word", "word", "insert", "cut", "end", "repeat", "drop"]),
        st.integers(0, 40) | st.integers(0, 5000),
        st.sampled_from([word.encode() for word in WORDS]) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)
OPTIONS = st.just({}) | st.dictionaries(st.just("cumulative"), st.booleans())
OPTIONS |= st.one_of(
    st.fixed_dictionaries({name: st.sampled_from(values)})
    for name, values in {
        "seed_column": ["1", "agent"],
        "episode_column": ["1", "t"],
        "regret_column": ["3", ["2", "3"]],
        "group_columns": [["none"], ["1"]],
        "problem_columns": [["none"], ["1"]],
        "decimal": ["point", "comma"],
        "episodes_across": [True, False],
        "optimal_value": [0, 5.0],
    }.items()
)


def mangled(content, edits):
    data = content.encode() if isinstance(content, str) else content
    for how, place, new in edits:
        at = place % (len(data) + 1)
        if how == "word" and (words := list(re.finditer(rb"[\w.^]+", data))):
            word = words[place % len(words)]
            data = data[: word.start()] + new + data[word.end() :]
        elif how in ("repeat", "drop") and (lines := data.splitlines(keepends=True)):
            lines[place % len(lines)] *= 2 if how == "repeat" else 0
            data = b"".join(lines)
        else:
            data = data[:at] + new + {"insert": data[at:], "cut": data[at + 3 :]}.get(how, b"")
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("mangled") / "file"


@settings(max_examples=EXAMPLES)
@given(st.sampled_from(range(len(CURVES))), EDITS, OPTIONS)
def test_a_mangled_curve_file(path, sample, edits, options):
    path.write_bytes(mangled(CURVES[sample], edits))
    found = []
    with suppress(InputError):
        found = read_curve_file(path, **options).groups
    for curves in (group.curves for group in found):
        assert curves["episode"].min() >= 1
        assert np.isfinite(curves["regret"]).all()
        assert (curves.groupby("seed")["episode"].diff().dropna() > 0).all()
        config = Config({"kind": "file"}, {"kind": "agent"}, int(curves["episode"].max()), {})
        (fit,) = fit_table(curves.assign(config="0"), {"0": config})
        assert fit.exponent is None or np.isfinite(fit.exponent)


@settings(max_examples=EXAMPLES)
@given(EDITS)
def test_a_mangled_sweep_file(path, edits):
    path.write_bytes(mangled(SWEEP, edits))
    with suppress(InputError):
        assert read_sweep(path).plan.runs > 0


def test_the_sweep_is_sound_before_it_is_mangled(path):
    path.write_text(SWEEP)
    assert read_sweep(path).plan.runs == 18
