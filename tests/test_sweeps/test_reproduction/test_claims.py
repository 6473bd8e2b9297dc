import csv
from dataclasses import replace

import pytest

import adaq
import sweeps
from sweeps.reproduction import cells, rates, running, scaling
from sweeps.reproduction.findings import Claim, Finding, at_most, slope_of
from sweeps.reproduction.page import write_claims
from tests.test_sweeps.store_support import fill


def fitted(out, plan, keep=lambda group: True, **changes):
    plan = replace(plan, groups=[replace(g, **changes) for g in plan.groups if keep(g)])
    return running.fits_of(plan, fill(out, *plan.groups))


def small(group):
    return group.problem.covering_dim <= 2 and group.problem.kind == "ridge"


def test_corollary_1_is_contradicted_with_uniform_in_the_agents_place(tmp_path):
    plan = running.plans(1)["rates"]
    claim = rates.corollary_1(fitted(tmp_path, plan, small, agent=adaq.Uniform(), episodes=2**18))
    assert claim.verdict == "contradicted"
    assert {finding.verdict for finding in claim.findings} == {"contradicted"}


@pytest.mark.parametrize(("episodes", "verdict"), [(2**22, "supported"), (500, "inconclusive")])
def test_corollary_1_on_the_band_needs_a_long_enough_run(tmp_path, episodes, verdict):
    plan = running.plans(1)["rates"]
    fits = fitted(tmp_path, plan, lambda g: g.problem == adaq.Ridge(), episodes=episodes)
    assert rates.corollary_1(fits).verdict == verdict


@pytest.mark.parametrize(("bonus", "verdict"), [("paper", "supported"), (0.05, "contradicted")])
def test_theorem_1_is_contradicted_by_a_loss_of_optimism(tmp_path, bonus, verdict):
    group = replace(running.plans(1)["bonus"].groups[0], episodes=2**14)
    agents = [adaq.Adaptive(bonus=bonus), adaq.Adaptive(bonus="paper")]
    plan = replace(running.plans(1)["bonus"], groups=[replace(group, agent=a) for a in agents])
    assert rates.theorem_1(fitted(tmp_path, plan)[:1]).verdict == verdict


def test_a_horizon_slope_from_runs_that_learned_nothing_is_no_test(tmp_path):
    claim = scaling.horizon(fitted(tmp_path, running.plans(2**12)["horizon"]))
    assert [f.verdict for f in claim.findings if "paper" in f.subject] == ["reported"]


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
    fits = {name: fitted(tmp_path, plans[name], small) for name in ("rates", "horizon")}
    claims = [rates.corollary_1(fits["rates"]), scaling.horizon(fits["horizon"])]
    page = write_claims(tmp_path, claims, fits | {"bonus": []}, plans["partition"].groups[0], {})
    with (tmp_path / "tables/claims.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    findings = [finding for claim in claims for finding in claim.findings]
    assert [float(row["value"]) for row in rows] == pytest.approx([f.value for f in findings])
    assert all(finding.shown in page.read_text() for finding in findings)
    assert page.read_text().count("<img") == 2


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_whole_command_judges_eight_claims_and_resumes(tmp_path, ray_home):
    first = sweeps.reproduce(out=tmp_path)
    assert (len(first.claims), first.failed) == (8, False)
    assert all(claim.counts.total() for claim in first.claims)
    assert sweeps.reproduce(out=tmp_path).claims == first.claims
