"""A class's own `log_power` and `proven_rate`, and logarithms that it does not declare."""

from dataclasses import replace
from pathlib import Path

import pytest

import adaq
import sweeps
from adaq.usercode.source import loading
from adaq.usercode.theorem import rule_facts
from analysis.fitting.fits import keys_to_theory

TOP = "import math\nimport numpy as np\nimport adaq\n"
VARIANT = """
class Mine(adaq.Inheriting):
    {member}
    def confidence(self, cell):
        return self.bonus * {factor} / math.sqrt(cell.updates)
"""
ROOT_LOG = "math.sqrt(math.log(2 + cell.updates))"
RATE = "def proven_rate(self, z, task): return "


def variant(factor="1", member="pass", top=""):
    return top + VARIANT.format(factor=factor, member=member)


@pytest.fixture
def sweep(run):
    def sweep(code, problem="ridge", episodes=256, **options):
        agents = '"mine:Mine"\nbonus = 1'
        return run(code, problem=problem, agents=agents, episodes=episodes, top=TOP, **options)

    return sweep


@pytest.mark.parametrize("in_a_file", [True, False])
@pytest.mark.parametrize(
    ("code", "power"),
    [
        (variant(), 0),
        (variant("2**-cell.depth * 4**cell.depth"), 0),
        (variant("len(self.log)", "def setup(self, task): self.log = []"), 0),
        (variant("self.beta", "beta: float = 1.0"), 0),
        (variant(top="def unused(n): return math.log(n)"), 0),
        (variant(ROOT_LOG), None),
        (variant("np.log1p(cell.updates)"), None),
        (variant("ln(cell.updates)", top="from math import log as ln"), None),
        (variant("self.ln(cell.updates)", "ln = staticmethod(math.log)"), None),
        (variant("width(cell.updates)", top="def width(n): return np.log2(n)"), None),
        (variant("cell.updates.bit_length()"), None),
        (variant("math.sqrt(1 + cell.depth)"), None),
        (variant(member="def act(self, stage, state, rng): return rng.beta(1, 1)"), None),
        (variant(ROOT_LOG, "log_power = 0.5"), 0.5),
        (variant(ROOT_LOG, "log_power = 0"), 0),
        (variant("math.log(cell.updates) ** self.log_power", "log_power: float = 1.5"), 1.5),
        (variant("self.log_power(2)", "def log_power(self, n): return n"), 0),
    ],
)
def test_the_power_is_the_stated_one_or_0_without_a_logarithm(tmp_path, code, power, in_a_file):
    if in_a_file:
        (tmp_path / "mine.py").write_text(TOP + code)
        names = vars(loading.load_module("mine", tmp_path))
    else:
        exec(TOP + code, names := {"__name__": "__main__"})
    agent = names["Mine"]()
    assert rule_facts(agent, agent._version())["log_power"] == power


def test_a_logarithm_is_seen_in_another_module_and_in_a_table(tmp_path):
    (tmp_path / "tables.py").write_text("import numpy\nWIDTH = numpy.log(numpy.arange(2, 99))")
    (tmp_path / "mine.py").write_text(TOP + variant("tables.WIDTH[1]", top="import tables"))
    agent = adaq.agent_class("mine:Mine", tmp_path)()
    assert rule_facts(agent, agent._version())["log_power"] is None


def test_built_in_agents_state_their_power():
    with_logs = {kind for kind, cls in adaq.agents().items() if rule_facts(cls())["log_power"]}
    assert with_logs == {"zooming", "contextual_zooming", "hoo", "hct"}
    for kind in ("adaptive", "metric", "tabular"):
        assert rule_facts(adaq.agents()[kind](bonus="paper"))["log_power"] == 0.5


def test_a_log_bonus_is_covered_and_its_power_narrows_the_interval(sweep, capsys):
    settings = {"episodes": 2**20, "seeds": 4}
    (unknown,) = sweep(variant(ROOT_LOG), **settings).fits
    assert unknown.low < 2 / 3 < unknown.exponent - 0.05
    assert "--log-power" in unknown.notes[0]

    capsys.readouterr()
    (stated,) = sweep(variant(ROOT_LOG, "log_power = 0.5"), **settings).fits
    assert "0 done now" in capsys.readouterr().err
    assert unknown.low < stated.low < 2 / 3 < stated.high < unknown.high
    assert (stated.log_power, stated.notes) == (0.5, ())

    (none,) = sweeps.analyze("out", log_power=0).fits
    assert (none.exponent, none.log_power, none.notes) == (unknown.exponent, 0, ())
    assert none.low > 2 / 3


def test_a_variant_without_a_logarithm_loses_no_precision(sweep):
    (mine,) = sweep(variant(), episodes=2**18, seeds=2).fits
    base = {"problem": adaq.Ridge(), "agent": adaq.Inheriting(bonus=1), "seeds": 2}
    (built_in,) = sweeps.run(base | {"episodes": 2**18}, "base").fits
    assert (mine.low, mine.high) == pytest.approx((built_in.low, built_in.high))


def test_a_users_rate_decides_the_verdict_and_needs_no_code_to_read(sweep):
    settings = {"episodes": 2**20, "seeds": 4}
    assert sweep(variant("2"), **settings).fits[0].verdict == "consistent"
    sweep(variant("2", RATE + "(z + task.state_dim) / 5"), **settings)
    Path("mine.py").unlink()
    results = sweeps.analyze("out")
    (fit,) = results.fits
    assert (fit.theory, fit.verdict, fit.theory_formula) == (0.4, "above the bound", "proven_rate")
    assert "For mine:Mine, the theory is the agent's own proven rate." in str(results)
    assert "own proven rate" in Path("out/tables/exponents.tex").read_text()
    marks = results.plot("exponents").axes[0].lines
    assert [1, 0.4] in (line.get_xydata().ravel().tolist() for line in marks)


def test_where_nothing_is_proved_the_theory_is_algorithm_1s(sweep):
    results = sweep(variant(member=RATE + "0.5 if task.horizon > 1 else None"))
    assert results.fits[0].theory == pytest.approx(2 / 3)
    assert "No theorem is claimed for mine:Mine" in str(results)


def test_the_rate_is_taken_at_a_measured_z_or_at_none(sweep):
    (fit,) = sweep(variant(member=RATE + "0.9 if z is None else z / (z + 1)"), problem="oil").fits
    assert (fit.config.z, fit.theory) == (None, 0.9)
    measured = replace(fit, config=fit.config.with_facts(measured_z=1.234))
    assert measured.theory == pytest.approx(1.234 / 2.234, abs=1e-5)


def test_a_variant_can_start_from_its_bases_rate(sweep):
    code = variant(member=RATE + "super().proven_rate(z, task) + 0.1")
    assert sweep(code).fits[0].theory == pytest.approx(3 / 4 + 0.1)


@pytest.mark.parametrize(
    "member",
    ["proven_rate: float = 0.1", "def proven_rate(self, n): return n", "proven_rate = 0.1"],
)
def test_a_parameter_or_helper_of_that_name_comes_first(sweep, member):
    assert sweep(variant(member=member)).fits[0].theory_formula == "(z+1)/(z+2)"


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("log_power = -1", "log_power of mine:Mine must be a number from 0 to 10, got -1"),
        ("log_power = 'half'", "got 'half'"),
        ("log_pwoer = 1", "Did you mean `log_power`"),
        (RATE + "2", r"from 0 to 1, or None, got 2 at z = 1.0 \(mine.py, line 6"),
        (RATE + "1 / (z - 1)", "failed at z = 1.0: ZeroDivisionError"),
    ],
)
def test_a_bad_theorem_is_refused_before_any_run(sweep, member, message):
    with pytest.raises(adaq.InputError, match=message):
        sweep(variant(member=member))
    assert not Path("out").exists() or not sweeps.status("out").done


def test_a_power_that_the_runs_read_is_part_of_the_code(sweep):
    sweep(variant("2**self.log_power", "log_power = 1"))
    with pytest.raises(adaq.InputError, match="--redo"):
        sweep(variant("2**self.log_power", "log_power = 2"))

    base = "import adaq\nclass Base(adaq.Inheriting):\n    log_power = "
    code = variant("2**self.log_power", top="from base import Base").replace(
        "adaq.Inheriting", "Base"
    )
    Path("base.py").write_text(base + "1")
    sweep(code, out="other")
    Path("base.py").write_text(base + "2")
    with pytest.raises(adaq.InputError, match="--redo"):
        sweep(code, out="other")


def test_a_new_theorem_reaches_the_runs_that_until_added(sweep):
    sweep(variant("2"), episodes=2**14, until=0.2)
    fits = sweep(variant("2", RATE + "0.75"), episodes=2**14).fits
    assert len(fits) > 1
    assert {fit.theory for fit in fits} == {0.75}


def test_the_worst_case_of_a_problem_that_is_told_k_is_not_the_agents_own_rate(run):
    code = """
class Told(adaq.Problem):
    action_space = adaq.Box(0, 1)
    def setup(self, rng, episodes): self.top = 1 / episodes
    def step(self, stage, state, action, rng): return self.top * action, state
"""
    agents = '["adaptive", "inheriting"]'
    text = keys_to_theory(run(code, problem="mine:Told", agents=agents, top=TOP).fits)
    assert "For adaptive, the theory is the bound at the largest z, (d+1)/(d+2)." in text
    assert "For inheriting, the theory is the agent's own proven rate, (d+1)/(d+2)." in text
