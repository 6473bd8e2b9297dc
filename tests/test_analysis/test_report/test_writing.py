import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import adaq
from analysis import Study, Trial, Validation, fit_table, learn_partition, paired, write_report
from analysis.figures.curves import regret_figure
from analysis.figures.exponents import exponent_figure
from analysis.figures.style import MARKERS, figure_style
from analysis.report.summary import finding
from tests.test_analysis.support import config, grid, sweep, table

AWKWARD = r"=<i id='x'>a_b</i> 5% $\nope{$ {{ 7 * 7 }} </title></script> 名"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def study(name="bonus"):
    states = ["complete", "complete", "pruned", "failed", "complete"]
    trials = [
        Trial(
            n, state, 9.0 / (1 + n) if state == "complete" else None, {name: 2.0**n, "rule": name}
        )
        for n, state in enumerate(states)
    ]
    result = paired({0: 1.0, 1: 1.1, 2: 1.2}, {0: 2.0, 1: 2.1, 2: 2.3})
    checks = [Validation(name, 4096, "regret", result, winner_lost_optimism=True)]
    scales = {name: "log", "rule": "categorical"}
    best, default = trials[-1].parameters, {name: "paper", "rule": "other"}
    return Study(name, "regret", scales, trials, best, default, checks, [f"Beware of {name}."])


def band_partition(episodes=2**12, **parameters):
    problem, agent = adaq.problem_class("ridge")(**parameters), adaq.agent_class("adaptive")()
    return learn_partition(problem, agent, episodes)


def words(report):
    body = re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", report.read_text())
    return " ".join(html.unescape(body).split())


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A report of 200 configurations with every section, and awkward text wherever it can go."""
    partition = dataclasses.replace(band_partition(), title=AWKWARD)
    return write_report(
        tmp_path_factory.mktemp("large"),
        AWKWARD,
        sweep(20, 10, kind=AWKWARD),
        about={AWKWARD: AWKWARD, "Versions": {"numpy": "9.9"}},
        sweep_text=AWKWARD,
        partitions=[partition, partition],
        studies=[study(AWKWARD)],
    )


def test_every_figure_and_table_is_a_file(large):
    names = ["summary", "ranking", "exponents", "regret", "ratio", "reward", "slopes", "cells"]
    names += ["importance", "parameters", "heat", "partitions", "tuning-1"]
    assert [f.name for f in large.figures] == [f"{n}.{e}" for n in names for e in ("pdf", "png")]
    for file in large.figures:
        assert file.read_bytes().startswith(b"%PDF" if file.suffix == ".pdf" else b"\x89PNG")
        assert b"/Type3" not in file.read_bytes()
    assert [f.name for f in large.tables] == [
        *("exponents.csv", "exponents.tex", "comparisons.csv"),
        *("summary.csv", "ranking.csv", "importance.csv", "scaling.csv"),
        *("summary.tex", "importance.tex", "scaling.tex"),
    ]
    assert pd.read_csv(large.tables[0]).sweep.tolist() == ["'" + AWKWARD] * 200


def test_the_page_is_small_and_has_what_was_run(large):
    assert large.report.stat().st_size < 7e6
    text = words(large.report)
    assert "numpy 9.9" in text
    assert f"Beware of {AWKWARD}." in text
    assert "5 trials: 3 complete, 1 failed, 1 pruned." in text


PROBE = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const height = document.documentElement.scrollHeight;
  all("main > details").forEach((section) => (section.open = true));
  const entries = () => all(".fits tbody").filter((entry) => entry.offsetHeight);
  const seen = {
    title: document.title,
    injected: all("#x").length,
    images: all("img").map((image) => image.naturalWidth),
    addresses: all("[src], [href]").map((e) => (e.getAttribute("src") ?? e.getAttribute("href"))),
    headlineBottom: document.querySelector("h1").getBoundingClientRect().bottom,
    overflow: document.documentElement.scrollWidth - innerWidth,
    height,
    cut: all(".scroll").filter((box) => box.scrollWidth > box.clientWidth).length,
    rows: entries().length,
    closed: entries()[0].rows[1].offsetHeight,
    errors,
  };
  seen.addresses = seen.addresses.map((address) => address.slice(0, 5));
  entries()[0].querySelector("summary").click();
  seen.opened = entries()[0].rows[1].innerText;
  all(".fits th button").find((button) => button.textContent === "Fitted").click();
  seen.sorted = entries().map((entry) => +entry.querySelector("td b").textContent);
  const search = document.querySelector("details:has(.fits) input");
  search.value = "bonus=10 size=19";
  search.dispatchEvent(new Event("input"));
  seen.filtered = entries().length;
  document.documentElement.innerHTML = "";
  document.body.textContent = JSON.stringify(seen);
})</script>"""
LISTEN = """<script>const errors = [];
addEventListener("error", (event) => errors.push(event.message ?? "load"), true);
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")
def test_the_page_works_alone_in_a_browser(large, tmp_path):
    # A copy, away from its figures. The page's policy turns any request into an error.
    source = large.report.read_text()
    assert "default-src 'none'" in source
    page = tmp_path / "alone.html"
    page.write_text(source.replace("<title>", LISTEN + "<title>", 1) + PROBE)
    command = [
        *(CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
        *("--window-size=1200,900", "--dump-dom", page.as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"(?s)<body>(.*)</body>", dom)[1]))

    assert seen["errors"] == []
    assert all(address.startswith(("data:", "#")) for address in seen["addresses"])
    assert len(seen["images"]) == 13
    assert min(seen["images"]) > 1000
    assert (seen["title"], seen["injected"]) == (f"{AWKWARD} · adaq", 0)
    assert seen["headlineBottom"] < 200
    assert seen["overflow"] <= 0
    assert seen["cut"] == 0
    assert seen["height"] < 13_000
    assert (seen["rows"], seen["filtered"], seen["closed"]) == (200, 1, 0)
    assert "contains (z+1)/(z+2) = 0.500" in seen["opened"]
    assert seen["sorted"] == sorted(seen["sorted"], key=lambda value: value or np.inf)


def test_degenerate_configurations_show_no_nan(tmp_path):
    k = grid(2**12)
    curves = [
        table("zero", k, 0 * k, cells=0),
        table("negative", k, -k),
        table("unknown", k, np.nan, reward=k / 2),
        table("one seed", k, k**0.5, seeds=1),
        table("one point", k[:1], k[:1]),
    ]
    keys = ["zero", "negative", "unknown", "one seed", "one point", "missing"]
    configs = {key: config(2**12, agent={"kind": key}, zooming_dim=1, bound=1e9) for key in keys}
    files = write_report(tmp_path, "odd", fit_table(pd.concat(curves), configs))
    assert "reward.png" in [file.name for file in files.figures]
    for text in (words(files.report), *(file.read_text() for file in files.tables)):
        assert not re.search(r"\b(nan|NaN|None|inf)\b(?! of the)", text)


def test_a_report_of_nothing_says_so(tmp_path):
    assert "nothing to fit yet" in words(write_report(tmp_path, "empty", []).report)


def test_a_study_alone_leads_with_its_validation_whatever_the_users_style(tmp_path):
    failed = Study(
        "all failed", "regret", {"bonus": "log"}, [Trial(0, "failed", None, {"bonus": 1})]
    )
    with mpl.rc_context({"text.usetex": True}):
        files = write_report(tmp_path, "tuned", [], studies=[study(), failed])
        assert mpl.rcParams["text.usetex"]
    assert "tuning beats the default in 1 of 1 checks" in words(files.report)


def test_a_failed_write_leaves_no_partial_file(tmp_path, monkeypatch):
    monkeypatch.setattr("pathlib.Path.replace", lambda *_: open(tmp_path))  # noqa: SIM115, PTH123
    with pytest.raises(IsADirectoryError):
        write_report(tmp_path, "x", [])
    assert [file.name for file in tmp_path.iterdir()] == [".adaq-written"]


def test_the_finding_counts_verdicts():
    assert finding(sweep(5))[0].startswith("All 5 regret exponents are consistent")
    fits = sweep(2, 10)
    assert finding([fits[0], fits[9], fits[19]])[0] == (
        "1 of 3 configurations is consistent with the bound (z+1)/(z+2), and 2 lie above it."
    )


def test_the_main_figure_shows_the_fits_and_both_rates():
    fits = sweep(5)
    with figure_style():
        theory, covering, points = exponent_figure(fits).axes[0].lines
    z, bound = theory.get_data()
    assert bound == pytest.approx((z + 1) / (z + 2))
    assert covering.get_ydata() == pytest.approx([2 / 3, 5 / 7, 3 / 4, 7 / 9, 4 / 5])
    assert points.get_xydata().tolist() == [[fit.config.z, fit.exponent] for fit in fits]


def test_marks_of_one_z_stand_at_it_and_are_moved_apart_only_in_the_differences():
    fits = sweep(1, 3)
    with figure_style():
        above, below = (
            np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() in MARKERS])
            for ax in exponent_figure(fits).axes
        )
    assert above.tolist() == [[0, fit.exponent] for fit in fits]
    assert below[:, 1] == pytest.approx([0, 0.025, 0.05], abs=0.003)
    assert len(set(below[:, 0])) == 3


def test_agents_on_several_problems_get_a_panel_for_each_problem():
    with figure_style():
        figure = regret_figure(sweep(3, 4))
    assert [ax.get_title().split("\n")[0] for ax in figure.axes] == [f"toy size={i}" for i in "012"]
    assert len(figure.legends[0].get_texts()) == 5


@pytest.mark.parametrize(
    "parameters", [{}, {"action_dim": 2}, {"state_dim": 0, "action_dim": 2}, {"horizon": 2}]
)
def test_the_finest_cells_of_a_partition_lie_where_the_gap_is_small(parameters):
    partition = band_partition(2**16, **parameters)
    side = partition.squares[:, 2]
    finest = partition.squares[side == side.min()]
    x, y = ((finest[:, :2] + side.min() / 2) * len(partition.gap)).astype(int).T
    assert partition.gap[y, x].mean() < partition.gap.mean() / 2
    assert (side**2).sum() >= 1
    assert partition.sliced == (parameters == {"action_dim": 2})


def test_a_line_has_no_picture():
    assert band_partition(state_dim=0) is None
