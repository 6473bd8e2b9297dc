"""Sweep files: every way of writing one gives the same plan, and every mistake a clear message."""

import codecs
from pathlib import Path

import pytest

import adaq
from sweeps.plan import label
from sweeps.sweepfile import builtin_sweeps, read_problems, read_sweep
from sweeps.tuning.settings import read_studies

SWEEP = """\
name = "café" # naïve
episodes = 10000000
seeds = 3

[[problem]]
kind = "ridge"
power = [1, 2]
noise = "bernoulli"

[[agent]]
kind = "adaptive"
bonus = 2.0
"""


def write(folder: Path, content: str | bytes, name: str = "sweep.toml") -> Path:
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def contents(path: Path) -> tuple[str, list[str]]:
    plan = read_sweep(path).plan
    return plan.name, [group.run_id(seed) for group in plan.groups for seed in group.seeds]


def test_every_problem_meets_every_agent_budget_and_seed(tmp_path):
    text = SWEEP.replace("10000000", "[100, 10]").replace("2.0", "[0.5, 2]")
    plan = read_sweep(write(tmp_path, text)).plan
    found = [(g.problem.power, g.agent.bonus, g.episodes, list(g.seeds)) for g in plan.groups]
    assert found == [(p, b, k, [0, 1, 2]) for p in (1, 2) for b in (0.5, 2) for k in (10, 100)]
    assert (plan.name, plan.runs, plan.text, plan.folder) == ("café", 24, text, tmp_path)


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + SWEEP.encode(),
    "UTF-16": SWEEP.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + SWEEP.encode("utf-16-be"),
    "CRLF": SWEEP.replace("\n", "\r\n"),
    "CR": SWEEP.replace("\n", "\r"),
    "decomposed accent": SWEEP.replace("é", "e\u0301"),
    **{
        f"episodes = {spelling}": SWEEP.replace("10000000", spelling)
        for spelling in (
            "1e7",
            '"1e7"',
            "10_000_000",
            '" 10_000_000 "',
            '"10^7"',
            '[1e7, "1.0E+7"]',
        )
    },
    "seeds listed": SWEEP.replace("seeds = 3", 'seeds = [2, "0", 1.0, 1]'),
    "letter case": SWEEP.replace('"ridge"', '" Ridge"').replace("bernoulli", "BERNOULLI"),
    "2 for 2.0": SWEEP.replace("2.0", "2").replace("[1, 2]", '[1.0, "2"]'),
    "default left out": SWEEP.replace("bonus = 2.0", ""),
    "default written out": SWEEP.replace("power", 'horizon = "1"\npower'),
    "single brackets": SWEEP.replace("[[", "[").replace("]]", "]"),
    "repeated values": SWEEP.replace("[1, 2]", '[1, 2, 2.0, "2"]'),
    "repeated table": SWEEP + '[[agent]]\nkind = "ADAPTIVE"\n',
    "a faulty [tune]": SWEEP + "[tune]\nnonsense = 1\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_spelling_does_not_change_the_plan(tmp_path, content):
    expected = contents(write(tmp_path, SWEEP))
    assert len(expected[1]) == 6
    assert contents(write(tmp_path, content, "mon été [2].toml")) == expected


@pytest.mark.parametrize(
    ("old", "short", "long"),
    [
        ("2.0", "{ low = 0.1, high = 10, points = 3, log = true }", "[0.1, 1, 10]"),
        ("2.0", "{ low = 0.1, high = 0.35, step = 0.1 }", "[0.1, 0.2, 0.3]"),
        ("10000000", '{ low = "2^4", high = "2^8", points = 3, log = true }', "[16, 64, 256]"),
        ("[1, 2]", "1\nhorizon = { low = 1, high = 3, points = 7 }", "1\nhorizon = [1, 2, 3]"),
    ],
)
def test_a_range_is_the_list_of_its_points(tmp_path, old, short, long):
    first, second = (contents(write(tmp_path, SWEEP.replace(old, new))) for new in (short, long))
    assert first == second


def test_lists_that_are_together_vary_in_step(tmp_path):
    dims = 'action_dim = [1, 2, 2]\nflat_dims = [0, 0, 1]\ntogether = ["action_dim", "flat_dims"]'
    agents = '["adaptive", "inheriting"]\ntogether = [["bonus", "kind"]]\nbonus = [3, 1]'
    text = SWEEP.replace('noise = "bernoulli"', dims).replace('"adaptive"\nbonus = 2.0', agents)
    groups = read_sweep(write(tmp_path, text)).plan.groups
    assert [(g.problem.power, g.problem.action_dim, g.problem.flat_dims) for g in groups[::2]] == [
        (power, *dims) for power in (1, 2) for dims in ((1, 0), (2, 0), (2, 1))
    ]
    assert {(g.agent.kind, g.agent.bonus) for g in groups} == {("adaptive", 3), ("inheriting", 1)}


WRONG = [
    ("power = [1, 2]", "power = 0.5", "power must be at least 1, got 0.5 (sweep.toml, problem 1)"),
    ("power = [1, 2]", "powr = 1", "Did you mean 'power'?"),
    ("power = [1, 2]", "Power = 1", "Did you mean 'power'?"),
    ("power = [1, 2]", "power = []", "at least one value"),
    ("power = [1, 2]", "power = [1, true]", "power must be a number, got true"),
    ("power = [1, 2]", "power = [[1, 2]]", "or a list of those, got [1, 2]"),
    ("power = [1, 2]", "power = nan", "got nan"),
    ("power = [1, 2]", 'power = "1,5"', 'power must be a number, got "1,5"'),
    ("power = [1, 2]", "horizon = 2.5", "horizon must be a whole number, got 2.5"),
    ("power = [1, 2]", "horizon = 1e9", "got 1000000000 (sweep.toml, problem 1)"),
    ("power = [1, 2]", "flat_dims = 1", "(sweep.toml, problem 1)"),
    ("power = [1, 2]", "state_dim = 8\naction_dim = 8\nhorizon = 50", "agent 1: adaptive on ridge"),
    ("power = [1, 2]", "seeds = 2", "seeds must be at the top"),
    ("bernoulli", "bernouli", "Did you mean 'bernoulli'?"),
    ('"ridge"', '"rigde"', "Did you mean 'ridge'?"),
    ('"ridge"', "3", "kind must be text in quotes, got 3"),
    ('"ridge"', "ridge", "Text needs quotes"),
    ('"ridge"', "“ridge”", "straight quotes"),
    ('"ridge"', '"absent_module:Thing"', "absent_module"),
    ('kind = "ridge"', 'Kind = "ridge"', "Did you mean 'kind'"),
    ("[[problem]]", "[[problems]]", "Did you mean 'problem'?"),
    ("bonus = 2.0", "bonus = -1", 'or "paper", got -1 (sweep.toml, agent 1)'),
    ("bonus = 2.0", "bonus = { low = 1, high = 2 }", "needs points or step"),
    ("bonus = 2.0", "bonus = { low = 0, high = 2, points = 3, log = true }", "above 0"),
    ("bonus = 2.0", "bonus = { low = 1, high = 2, step = 1e-9 }", "at most 100,000 points"),
    ("bonus = 2.0", "bonus = { low = 1, high = 2, point = 3 }", "Did you mean 'points'?"),
    ("power = [1, 2]", "horizon = { low = 1.5, high = 4, points = 3 }", "in whole numbers"),
    ("power = [1, 2]", 'power = [1, 2]\ntogether = ["power", "noise"]', "2 for power and 1 for"),
    ("power = [1, 2]", 'power = [1, 2]\ntogether = ["powr"]', "Did you mean 'power'?"),
    ("power = [1, 2]", 'power = [1, 2]\ntogether = "power"', "together must list keys"),
    ("power = [1, 2]", 'power = [1, 2]\ntogether = ["power", "power"]', "names power twice"),
    ("bonus = 2.0", "bonus = 1\nbonus = 2", "given twice"),
    ('[[agent]]\nkind = "adaptive"\nbonus = 2.0', "", "needs an [[agent]]"),
    ("episodes = 10000000", "", "episodes is missing"),
    ("episodes", "episode", "Did you mean 'episodes'?"),
    ("10000000", "0", "episodes must be a whole number from 1"),
    ("10000000", "1.5", "got 1.5"),
    ("10000000", "inf", "got inf"),
    ("10000000", "true", "got true"),
    ("10000000", '"1e999999999"', "episodes must be a whole number"),
    ("10000000", "2^24", "Put a power in quotes"),
    ("10000000", "10,000,000", "line 2"),
    ("seeds = 3", "seeds = 0", "seeds must be a whole number from 1"),
    ("seeds = 3", "seeds = [-1]", "a seed must be a whole number from 0"),
    ("seeds = 3", f"seeds = [{2**48}]", "a seed must be a whole number from 0"),
    ("seeds = 3", "seeds = 6e6", "at most 10,000,000 runs, got 12,000,000"),
    ('"café"', '""', "name must be some text"),
    ("seeds = 3", 'modules = "nowhere"', "modules must be a folder"),
]


@pytest.mark.parametrize(("old", "new", "message"), WRONG)
def test_a_mistake_is_named_with_its_place(tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SWEEP.replace(old, new))
    with pytest.raises(adaq.InputError) as caught:
        read_sweep("sweep.toml")
    assert message in str(caught.value)
    assert "sweep.toml" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.yaml", "episodes: 100\nproblem:\n  - kind: ridge\n", "YAML, but a sweep file is TOML"),
        ("s.toml", "episodes: 100\nproblem:\n  - kind: ridge\n", "YAML, but a sweep file is TOML"),
        ("s.json", '{"episodes": 100}', "JSON, but a sweep file is TOML"),
        ("s.toml", b"PAR1\x15\x00\x15\xff", "not UTF-8 text"),
        ("s.toml", "", "at least one \\[\\[problem"),
        ("s.toml", SWEEP.encode("cp1252"), "not UTF-8 text \\(line 1\\)"),
        ("s.toml", "a = " + "[" * 5000, "too deeply"),
    ],
    ids=["yaml", "yaml named toml", "json", "binary", "empty", "code page", "nested"],
)
def test_another_kind_of_file_is_refused(tmp_path, name, content, message):
    with pytest.raises(adaq.InputError, match=message):
        read_sweep(write(tmp_path, content, name))


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "utf-16-le", "utf-16-be", "utf-32"])
def test_other_encodings_are_refused(tmp_path, encoding):
    content = (SWEEP + "# Опыт\n").encode(encoding, errors="replace")
    with pytest.raises(adaq.InputError, match=r"sweep\.toml is not UTF-8 .*Save it as UTF-8"):
        read_sweep(write(tmp_path, content))


def test_a_huge_grid_is_refused_without_being_expanded(tmp_path):
    thousand = str(list(range(1, 1001)))
    axes = "\n".join(f"{key} = {thousand}" for key in ("power", "horizon", "action_dim"))
    text = SWEEP.replace("power = [1, 2]", axes).replace("seeds = 3", "seeds = 1000")
    with pytest.raises(adaq.InputError, match="got 1,000,000,000,000"):
        read_sweep(write(tmp_path, text))
    with pytest.raises(adaq.InputError, match="got 1,000,000,000 "):
        read_problems(tmp_path / "sweep.toml")


def test_an_agent_inside_a_problem_runs_on_that_problem_alone(tmp_path):
    text = f"""{SWEEP}
        [[problem]]
        kind = "ridge"
        horizon = 2
        [[problem.agent]]
        kind = ["adaptive"]
        bonus = 1
        episodes = 50
        seeds = [7, 9]
    """
    groups = read_sweep(write(tmp_path, text)).plan.groups
    assert [(label(g.problem), label(g.agent), g.episodes) for g in groups[2:]] == [
        ("ridge(horizon=2)", "adaptive", 10**7),
        ("ridge(horizon=2)", "adaptive(bonus=1)", 50),
    ]
    assert len(groups) == 4
    assert list(groups[3].seeds) == [7, 9] != list(groups[2].seeds)


def test_an_agents_own_parameter_named_seeds_stays_its_own(tmp_path):
    (tmp_path / "sower.py").write_text(
        "import adaq\nclass Sower(adaq.Uniform):\n    seeds: int = 1\n"
    )
    text = "episodes = 9\nseeds = 2\n[[problem]]\nkind = 'ridge'\n"
    text += "[[problem.agent]]\nkind = 'sower:Sower'\nseeds = 30\n"
    (group,) = read_sweep(write(tmp_path, text)).plan.groups
    assert (group.agent.seeds, len(group.seeds)) == (30, 2)


def test_a_file_comes_before_a_built_in_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quick").mkdir()
    assert read_sweep("quick").plan.name == read_sweep("Quick").plan.name == "quick"
    Path("quick").rmdir()
    write(tmp_path, SWEEP, "quick")
    assert read_sweep("quick").plan.name == "café"


@pytest.mark.parametrize(
    ("name", "message"),
    [("quik", "mean 'quick'"), ("mine", "mean 'mine.toml'"), (".", "folder"), ("", "folder")],
)
def test_a_missing_sweep_gets_a_suggestion(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SWEEP, "mine.toml")
    with pytest.raises(adaq.InputError, match=message):
        read_sweep(name)


@pytest.mark.parametrize("name", builtin_sweeps())
def test_each_built_in_sweep_is_valid_and_described(name):
    sweep = read_sweep(name)
    assert sweep.plan.runs > 0
    assert sweep.plan.text.startswith("# ")
    assert sweep.tune is None or read_studies(sweep)
