"""A name that adaq would ignore for a slip of the pen is refused. A helper is not."""

import textwrap

import pytest

import adaq

AGENT = """
    def act(self, stage, state, rng): return 0.5
    def observe(self, stage, state, action, reward, next_state): pass
"""
PROBLEM = """
    action_space = adaq.Box(0, 1)
    def step(self, stage, state, action, rng): return 0.5, state
"""
VALUES = "    def values(self, stage, state): return 1.0\n"


def check(source, folder):
    (folder / "mine.py").write_text("import re\nimport adaq\n" + textwrap.dedent(source))
    if "(adaq.Problem)" in source:
        adaq.Uniform().check(adaq.problem_class("mine:Mine", folder)(), 10)
    else:
        adaq.agent_class("mine:Mine", folder)().check(adaq.Ridge(), 10)


@pytest.mark.parametrize(
    ("base", "body", "meant"),
    [
        ("Adaptive", "def confidance(self, cell): return super().confidance(cell)", "confidence"),
        ("Adaptive", "def shouldSplit(self, cell): return False", "should_split"),
        ("Net", "def learn_rate(self, cell): return 0.1", "learning_rate"),
        ("Inheriting", "cell_field = ('mean',)", "cell_fields"),
        ("Inheriting", "bonsu: float = 3.0", "bonus"),
        ("PSRL", "def backup(self, h, s, rng): pass", "back_up"),
        ("Agent", "def obsreve(self, stage, state, action, reward, after): pass", "observe"),
        ("Agent", "def vaule(self, stage, state): return 1.0" + AGENT, "value"),
        ("Agent", "def set_up(self, task): pass" + AGENT, "setup"),
        ("Agent", "compile = False" + AGENT + "re.compile('x')", "compiled"),
        ("Agent", "know_budget = True" + AGENT, "knows_budget"),
        ("Problem", "def optimal_vaule(self, stage, state): pass" + PROBLEM, "optimal_value"),
        ("Problem", "def gaps(self, stage, state, action): pass" + PROBLEM, "gap"),
        ("Problem", "def rest(self, rng): pass" + PROBLEM, "reset"),
        ("Problem", "def set_up(self, rng, episodes): pass" + PROBLEM, "setup"),
        ("Problem", "action_spaces = adaq.Box(0, 1)", "action_space"),
        ("Problem", "reward_ranges = (0, 2)" + PROBLEM, "reward_range"),
        ("Problem", "horizen: int = 2" + PROBLEM, "horizon"),
    ],
)
def test_a_misspelt_name_is_refused(base, body, meant, tmp_path):
    with pytest.raises(adaq.InputError, match=rf"mine.py, line \d.* Did you mean `{meant}`\?"):
        check(f"class Mine(adaq.{base}):\n    {body}", tmp_path)


@pytest.mark.parametrize(
    "source",
    [
        """
        class Bonus:
            def confidance(self, cell): return 1.0
        class Mine(Bonus, adaq.Adaptive): pass
        """,
        """
        class Base(adaq.Adaptive):
            def confidence(self, cell): return 1.0
        class Mine(Base):
            def confidance(self, cell): return 2.0
        """,
    ],
)
def test_mixins_and_base_classes_count(source, tmp_path):
    with pytest.raises(adaq.InputError, match="Did you mean `confidence`"):
        check(source, tmp_path)


@pytest.mark.parametrize(
    "body",
    [
        VALUES + "    def best(self): return [self.values(0, x) for x in (0, 1)]\n",
        VALUES + "    def best(self): return getattr(self, 'values')(0, 0)\n",
        VALUES + "    def value(self, stage, state): return 1.0\n",
        VALUES + "def first(agent): return agent.values(0, 0)\n",
        VALUES + "if __name__ == '__main__': print(Mine().values(0, 0))\n",
        "    def values(self): return [1.0]\n",
        "    values = (1.0, 2.0)\n",
        "    def _value(self, stage, state): return 1.0\n",
        "    def confidance(self, cell): return 1.0\n",  # It has no hook `confidence`.
    ],
)
def test_a_helper_with_a_similar_name_is_accepted(body, tmp_path):
    check("class Mine(adaq.Agent):" + AGENT + body, tmp_path)


def test_a_function_to_record_in_another_file_may_use_it(tmp_path):
    (tmp_path / "probes.py").write_text("def first(run): return run.trained.values(0, 0)")
    (tmp_path / "broken.py").write_text("run.trained.(")
    check("class Mine(adaq.Agent):" + AGENT + VALUES, tmp_path)


def test_simulate_refuses_it_too():
    class Ours(adaq.Adaptive):
        def confidance(self, cell):
            return 50.0

    with pytest.raises(adaq.InputError, match="Did you mean `confidence`"):
        adaq.simulate(adaq.Ridge(), Ours(), 10)
