import csv
from dataclasses import replace

import pandas as pd
import pytest

import adaq
import sweeps
from analysis import fit_table
from sweeps.driver import precision
from sweeps.plan import Group
from sweeps.reproduction import cells, narrowing, rates, running, scaling
from sweeps.reproduction.descriptions import describe_runs
from sweeps.reproduction.findings import Claim, Finding, at_most, follows_theory, slope_of
from sweeps.reproduction.page import write_claims
from tests.test_analysis.support import config, fit_one, grid, table
from tests.test_sweeps.store_support import fill

ADAPTIVE = {"kind": "adaptive"}


def fitted(out, plan, keep=lambda group: True, **changes):
    plan = replace(plan, groups=[replace(g, **changes) for g in plan.groups if keep(g)])
    return running.fits_of(plan.groups, fill(out, *plan.groups))


def small(group):
    return group.problem.covering_dim <= 2 and group.problem.kind == "ridge"


def random_instead(plan, keep):
    """The plan with random play in Algorithm 1's place, and short runs of its rivals."""
    groups = [
        replace(g, agent=adaq.Uniform(), episodes=2**16, seeds=range(3))
        if g.agent.kind in ("adaptive", "metric")
        else replace(g, episodes=2**10, seeds=range(2))
        for g in plan.groups
        if keep(g)
    ]
    return replace(plan, groups=groups)


@pytest.mark.parametrize(
    ("name", "judge"),
    [
        ("rates", rates.corollary_1),
        ("dimension", lambda fits: rates.z_and_not_d(fits, [])),
        ("bandits", rates.corollary_2),
        ("tabular", scaling.tabular),
    ],
)
def test_claims_1_2_3_and_7_are_contradicted_by_random_play(tmp_path, name, judge):
    plan = random_instead(running.plans(1)[name], lambda g: name == "tabular" or small(g))
    claim = judge(fitted(tmp_path, plan))
    assert claim.verdict == "contradicted"
    assert {f.verdict for f in claim.findings if "uniform" in f.subject} == {"contradicted"}


@pytest.mark.parametrize(("episodes", "verdict"), [(2**23, "supported"), (500, "inconclusive")])
def test_corollary_1_on_the_band_needs_a_long_enough_run(tmp_path, episodes, verdict):
    plan = running.plans(1)["rates"]
    fits = fitted(
        tmp_path, plan, lambda g: g.problem == adaq.Ridge(), episodes=episodes, seeds=range(4)
    )
    assert rates.corollary_1(fits).verdict == verdict


@pytest.mark.parametrize(
    ("exponent", "seeds", "verdict"),
    [
        (0.51, 4, "supported"),
        (0.51, 1, "inconclusive"),  # The point is within the margin, but its interval is not.
        (0.45, 4, "inconclusive"),
        (0.55, 4, "inconclusive"),  # A factor of log K could explain it.
        (0.6, 4, "contradicted"),
    ],
)
def test_an_exponents_interval_decides_its_verdict(exponent, seeds, verdict):
    k = grid(2**24)
    assert follows_theory(fit_one(k, k**exponent, seeds, zooming_dim=0)).verdict == verdict


@pytest.mark.parametrize(("bonus", "verdict"), [("paper", "supported"), (0.05, "contradicted")])
def test_theorem_1_is_contradicted_by_a_loss_of_optimism(tmp_path, bonus, verdict):
    group = replace(running.plans(1)["bonus"].groups[0], episodes=2**14)
    agents = [adaq.Adaptive(bonus=bonus), adaq.Adaptive(bonus="paper")]
    plan = replace(running.plans(1)["bonus"], groups=[replace(group, agent=a) for a in agents])
    assert rates.theorem_1(fitted(tmp_path, plan)[:1]).verdict == verdict


def test_a_bound_above_all_possible_regret_is_no_test():
    def claim(bound):
        k, facts = grid(2**20), {"zooming_dim": 1, "bound": bound}
        curves = table("a", k, k**0.6, short_steps=0 * k)
        return rates.theorem_1(fit_table(curves, {"a": config(2**20, None, ADAPTIVE, **facts)}))

    assert [claim(bound).findings[1].verdict for bound in (1e3, 1e5, 1e7)] == [
        "contradicted",
        "supported",
        "not testable",
    ]
    assert claim(1e7).tally == "1 supported, 1 not testable"


@pytest.mark.parametrize(
    ("scale", "power", "verdict"),
    [(1, 2, "supported"), (1, 3.2, "contradicted"), (100, 0.5, "not testable")],
)
def test_the_horizon_claim_can_fail_unless_regret_has_no_room_to_grow(scale, power, verdict):
    k, horizons = grid(2**20), (1, 2, 4, 8)
    regrets = {h: scale * h**power * k**0.5 for h in horizons}
    curves = pd.concat(table(str(h), k, r, reward=k - r) for h, r in regrets.items())
    configs = {str(h): config(2**20, horizon=h, zooming_dim=1) for h in horizons}
    assert scaling.horizon(fit_table(curves, configs)).verdict == verdict


@pytest.mark.parametrize(
    ("agent", "verdict"), [(adaq.Adaptive(), "supported"), (adaq.Inheriting(), "contradicted")]
)
def test_the_correction_is_contradicted_without_buffering(agent, verdict):
    group = replace(running.plans(1)["weights"].groups[0], agent=agent)
    assert cells.correction([group], []).verdict == verdict


def test_a_description_follows_the_plan():
    plan = running.plans(8)["horizon"]
    assert describe_runs(plan.groups[:2]) == (
        "adaptive (bonus 2, paper) on ridge. z 1; K 2^22; seeds 3."
    )
    assert "ridge (horizon 1 to 8), lock (horizon 2 to 6)" in describe_runs(plan.groups)


@pytest.mark.parametrize("exponent", [0.5, 0.56])
def test_only_wide_intervals_go_on_whatever_the_theory_says(exponent, monkeypatch):
    monkeypatch.setattr(narrowing, "MOST_STEPS", 2**30)
    monkeypatch.setattr(precision, "_seed_noise", lambda fit: fit.estimate.noise)
    k, asked = grid(2**20), []
    fit = fit_one(k, k**exponent, zooming_dim=0)
    widths = {1: lambda seeds: 0.019, 2: lambda seeds: 0.2 / seeds, 3: lambda seeds: 0.03}
    widths[4] = lambda seeds: 0.025  # One more doubling could bring this one within the margin.
    groups = [Group(adaq.Ridge(power=p), adaq.Adaptive(), 2**26, range(8)) for p in widths]
    groups[1] = replace(groups[1], episodes=2**20)

    def fit_up_to(some, episode):
        half = widths[some[-1].problem.power](len(some[-1].seeds))
        ends = {"low": fit.exponent - half, "high": fit.exponent + half, "noise": half}
        return replace(fit, estimate=replace(fit.estimate, **ends))

    reached, capped, _ = narrowing.narrow(groups, fit_up_to, asked.extend).values()
    steps = [(g.problem.power, len(g.seeds)) for g in asked]
    assert steps == [(2, 16), (3, 16), (4, 16), (2, 32), (4, 32)]
    assert (reached.shortfall, "the cap" in capped.shortfall) == ("", True)


def test_a_fit_ignores_the_seeds_that_were_added_after_it(tmp_path):
    group = Group(adaq.Ridge(), adaq.Adaptive(), 2**10, range(4))
    (fit,) = running.fits_of([replace(group, seeds=(0, 1))], fill(tmp_path, group), 2**9)
    assert (fit.seeds, fit.runs.reached) == (2, 2**9)


def test_figure_1_is_not_supported_by_an_agent_that_refines_everywhere():
    group = replace(running.plans(2**5)["partition"].groups[0], seeds=range(2))
    everywhere = replace(group, agent=adaq.Adaptive(bonus=1000))
    assert cells.figure_1([group]).findings[0].verdict == "supported"
    assert cells.figure_1([everywhere]).verdict == "contradicted"


def test_the_rules_of_a_verdict():
    def claim(*intervals):
        findings = [at_most(Finding("", "", low, low, high), 1, "") for low, high in intervals]
        return Claim("", "", "", "", [*findings, Finding("", "only reported", 9)]).verdict

    good, unclear, bad = (0, 1), (0.5, 2), (1.5, 2)
    assert claim() == claim(good, unclear) == "inconclusive"
    assert claim(*[good] * 4, unclear) == "supported"
    assert claim(*[good] * 9, bad) == "contradicted"
    slope = slope_of("", "", {x: {0: x**2, 1: 3 * x**2} for x in (1, 2, 4)})
    assert (slope.low, slope.high) == pytest.approx((2, 2))


def test_the_page_and_the_table_hold_every_finding(tmp_path):
    plans = running.plans(2**10)
    fits = {
        name: fitted(tmp_path, plans[name], small, seeds=range(3)) for name in ("rates", "horizon")
    }
    claims = [rates.corollary_1(fits["rates"]), scaling.horizon(fits["horizon"])]
    page = write_claims(tmp_path, claims, fits | {"bonus": []}, plans["partition"].groups[0], {})
    with (tmp_path / "tables/claims.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    findings = [finding for claim in claims for finding in claim.findings]
    values = [float(row["value"]) if row["value"] else None for row in rows]
    assert values == pytest.approx([finding.value for finding in findings])
    assert all(finding.shown in page.read_text() for finding in findings)
    assert page.read_text().count("<img") == 2
    for sentence in (text for claim in claims for text in (claim.experiment, claim.summary)):
        assert sentence.endswith(".")
        assert not {". ", ";"} & {sentence[i : i + n] for i in range(len(sentence)) for n in (1, 2)}


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_whole_command_judges_eight_claims_and_resumes(tmp_path, ray_home):
    first = sweeps.reproduce(out=tmp_path)
    assert (len(first.claims), first.failed) == (8, False)
    assert all(claim.counts.total() for claim in first.claims)
    assert sweeps.reproduce(out=tmp_path).claims == first.claims
