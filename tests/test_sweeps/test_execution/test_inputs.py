"""What runs have read and imported is stored with their rows, and a change to it is refused."""

import importlib
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import adaq
import cluster
import sweeps
from adaq.usercode.source import inputs
from sweeps.driver.session import Session
from sweeps.sweepfile import read_sweep
from tests.test_sweeps.store_support import assert_same_rows
from tests.test_sweeps.test_execution.own_code import FROM_A_RELEASE, stored_runs

pytestmark = pytest.mark.usefixtures("run")

AGENTS = """
from pathlib import Path
import functools, glob, importlib, importlib.util, os, sqlite3
import numpy as np
import adaq
HERE = Path(__file__).parent
{top}

class Base(adaq.Agent):
    compiled = False
    def setup(self, task): self.steps = 0
    def observe(self, *step): self.steps += 1

class Mine(Base):
    def act(self, stage, state, rng):
        if self.steps < {late}:
            return rng.random()
        {statement}
        return rng.random() * {value}

class Other(Base):
    def act(self, stage, state, rng): return rng.random()
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def project(value, top="", statement="pass", late=0, agents='["mine:Mine", "mine:Other"]'):
    code = AGENTS.format(top=top, value=value, statement=statement, late=late)
    sweep = f'episodes = {late + 8}\nseeds = 1\n[[problem]]\nkind = "ridge"\n[[agent]]\nkind = '
    write({"mine.py": code, "s.toml": sweep + agents})


def kept(folder="out/code"):
    return {p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()}


FROM_A_FILE = """
spec = importlib.util.spec_from_file_location("anything", HERE / "plugins" / "p.py")
spec.loader.exec_module(plugin := importlib.util.module_from_spec(spec))
"""
WAYS = {
    # The file that changes, its text, and the arguments of `project`.
    "beside the module": ("d.txt", "{}", "float(np.loadtxt(HERE / 'd.txt'))"),
    "working directory": ("data/d.txt", "{}", "float(open('data/d.txt').read())"),
    "on import": ("d.txt", "{}", "D", "D = float(np.loadtxt(HERE / 'd.txt'))"),
    "after the checks": ("d.txt", "{}", "float(open('d.txt').read())", "", "pass", 3100),
    "in a thread": (
        "d.txt",
        "{}",
        "float(next(ThreadPoolExecutor().map(np.loadtxt, ['d.txt'])))",
        "from concurrent.futures import ThreadPoolExecutor",
    ),
    "import_module": ("p.py", "X = {}", "importlib.import_module('p').X"),
    "__import__": ("p.py", "X = {}", "__import__('p').X"),
    "import_module on import": ("p.py", "X = {}", "P.X", "P = importlib.import_module('p')"),
    "a lazy submodule": ("lab/p.py", "X = {}", "lab.p.X", "", "import lab.p"),
    "from a file": ("plugins/p.py", "X = {}", "plugin.X", FROM_A_FILE),
    "a side effect": ("p.py", "import table\ntable.X = {}", "table.X", "import table, p"),
    "a registry": (
        "p.py",
        "from table import add\n@add\ndef lean(): return {}",
        "table.TABLE['lean']()",
        "import table, p",
    ),
}
TABLE = "X, TABLE = 1, {}\ndef add(f): TABLE[f.__name__] = f"


@pytest.mark.parametrize("way", WAYS)
def test_a_change_is_refused_by_name_and_redo_gives_a_clean_folders_rows(way):
    file, text, *arguments = WAYS[way]
    project(*arguments)
    write({file: text.format(0.2), "table.py": TABLE})
    assert not sweeps.run("s.toml", "out").failed
    sweeps.run("s.toml", "out")
    if file.endswith(".py"):
        assert file in kept()
        write({file: text.format(0.2) + "  # A comment is no change."})
        sweeps.run("s.toml", "out")

    write({file: text.format(0.9)})
    name = file.removesuffix(".py").replace("/", ".") + "." if ".py" in file else file
    for seeds in (1, 2):
        with pytest.raises(adaq.InputError, match=f"depends on .*{name}"):
            sweeps.run("s.toml", "out", seeds=seeds)
    sweeps.run("s.toml", "out", seeds=2, redo=True)
    sweeps.run("s.toml", "clean", seeds=2)
    assert_same_rows(Path("out"), Path("clean"))
    # What an import does to other modules counts for all the classes of the importing one.
    both = way in ("a side effect", "a registry")
    assert len(sweeps.load("out/set-aside/1")["agent"].unique()) == 1 + both


def test_a_cached_read_counts_for_each_class_that_can_use_it():
    cached = "@functools.cache\ndef lean(): return float(open('d.txt').read())"
    twin = "\nclass Twin(Base):\n    def act(self, *_): return lean()"
    project("lean()", cached, agents='["mine:Mine", "mine:Twin", "mine:Other"]')
    write({"d.txt": "0.2", "mine.py": Path("mine.py").read_text() + twin})
    sweeps.run("s.toml", "out")
    write({"d.txt": "0.9"})
    sweeps.run("s.toml", "out", redo=True)
    assert set(sweeps.load("out/set-aside/1")["agent"]) == {"mine:Mine", "mine:Twin"}


@pytest.mark.parametrize(
    ("value", "name"),
    [
        ("max(float(open(f).read()) for f in glob.glob('data/*.txt'))", r"data/\*\.txt"),
        ("optional()", "data/b.txt"),
    ],
)
def test_a_new_file_counts_if_the_code_has_looked_for_it(value, name):
    optional = """
def optional():
    try:
        return float(open('data/b.txt').read())
    except OSError:
        return 0.2
"""
    project(value, optional)
    write({"data/a.txt": "0.2"})
    sweeps.run("s.toml", "out")
    write({"data/notes.md": ""})
    sweeps.run("s.toml", "out")
    write({"data/b.txt": "0.9"})
    with pytest.raises(adaq.InputError, match=f"depends on {name}"):
        sweeps.run("s.toml", "out")


def test_logs_caches_unrelated_edits_and_a_move_are_no_change(monkeypatch):
    cache = """
import unrelated
def cached():
    print("called", file=open("log.txt", "a"))
    try:
        return float(open("cache.txt").read())
    except OSError:
        Path("cache.txt").write_text((HERE / "d.txt").read_text())
        return cached()
"""
    Path("a").mkdir()
    monkeypatch.chdir("a")
    project("cached()", cache)
    write({"d.txt": "0.2", "unrelated.py": "def plot(): return 1"})
    sweeps.run("s.toml", "out")
    write({"d.txt": "0.2", "unrelated.py": "def plot(): return 2"})
    monkeypatch.chdir("..")
    Path("a").rename("b")
    monkeypatch.chdir("b")
    assert [fit.seeds for fit in sweeps.run("s.toml", "out", seeds=2).fits] == [2, 2]
    write({"d.txt": "0.9"})
    with pytest.raises(adaq.InputError, match=r"depends on d\.txt"):
        sweeps.run("s.toml", "out")


def test_a_cache_that_is_renamed_into_place_is_no_change():
    cache = """
def cached():
    try:
        return float(Path("cache.txt").read_text())
    except OSError:
        Path("draft.txt").write_text("0.5")
        os.replace("draft.txt", "cache.txt")
        return cached()
"""
    project("cached()", cache)
    for seeds in (1, 2):
        assert not sweeps.run("s.toml", "out", seeds=seeds).failed


@pytest.mark.parametrize("address", ["'my data.db'", "'file:my%20data.db?mode=ro', uri=True"])
def test_a_changed_database_is_refused(address):
    def store(value):
        with closing(sqlite3.connect("my data.db")) as database:
            database.execute(f"pragma user_version = {value}")

    read = f"""
def stored():
    database = sqlite3.connect({address})
    value = database.execute("pragma user_version").fetchone()[0]
    database.close()
    return value
"""
    project("stored() / 10", read)
    store(2)
    assert not sweeps.run("s.toml", "out").failed
    store(9)
    with pytest.raises(adaq.InputError, match=r"depends on my data\.db"):
        sweeps.run("s.toml", "out")


def test_a_class_in_a_function_of_a_script_has_its_inputs_too():
    script = """
def main():
    class Typed(adaq.Agent):
        compiled = False
        def act(self, stage, state, rng): return float(open("d.txt").read())
        def observe(self, *step): pass
    return Typed
"""
    exec(script, scope := {"__name__": "__main__", "adaq": adaq})
    sweep = {"episodes": 8, "problem": adaq.Ridge(), "agent": scope["main"]()}
    write({"d.txt": "0.2"})
    sweeps.run(sweep, "out")
    write({"d.txt": "0.9"})
    with pytest.raises(adaq.InputError, match=r"Typed depends on d\.txt"):
        sweeps.run(sweep, "out")


def test_a_file_in_a_new_subfolder_counts_if_the_code_searches_there():
    project("max(float(file.read_text()) for file in Path('data').rglob('*.txt'))")
    write({"data/a/x.txt": "0.2"})
    sweeps.run("s.toml", "out")
    sweeps.run("s.toml", "out")
    write({"data/b/x.txt": "0.9"})
    with pytest.raises(adaq.InputError, match=r"depends on data/\*\*\.txt"):
        sweeps.run("s.toml", "out")


def test_runs_may_log_to_a_database():
    log = """
def log():
    with sqlite3.connect("log.db") as database:
        database.execute("create table if not exists starts(x)")
        database.execute("insert into starts values (1)")
"""
    project("0.5", log, "self.steps == 0 and log()")
    assert [sweeps.run("s.toml", "out", seeds=n).fits[0].seeds for n in (2, 3)] == [2, 3]


def test_a_copy_of_the_project_notices_a_change_to_a_file_at_a_fixed_place(monkeypatch):
    Path("a").mkdir()
    monkeypatch.chdir("a")
    (file := Path("d.txt").absolute()).write_text("0.2")
    project(f"float(open({str(file)!r}).read())")
    sweeps.run("s.toml", "out")
    monkeypatch.chdir(shutil.copytree(".", "../b"))
    file.write_text("0.9")
    with pytest.raises(adaq.InputError, match=r"a/d\.txt"):
        sweeps.run("s.toml", "out", seeds=2)
    for out in ("out", "clean"):
        sweeps.run("s.toml", out, seeds=2, redo=True)
    assert_same_rows(Path("out"), Path("clean"))


def test_a_change_while_the_sweep_runs_stops_it_and_stores_no_mixed_row():
    project("float(open('d.txt').read())", agents='"mine:Mine"')
    write({"d.txt": "0.2"})
    (group,) = (plan := read_sweep("s.toml", seeds=2).plan).groups

    def play():
        with Session(plan, "out", progress=False) as session:
            session.submit(group)
            session.next()
            write({"d.txt": "0.9"})
            session.next()

    with pytest.raises(adaq.InputError, match=r"have read .*d\.txt"):
        play()
    assert stored_runs() == 1
    write({"d.txt": "0.2"})
    for out in ("out", "clean"):
        sweeps.run(plan, out)
    assert_same_rows(Path("out"), Path("clean"))


def test_folders_with_no_run_in_common_are_pooled_only_if_they_read_the_same(capsys):
    project("float(open('d.txt').read())")
    for out, seed, lean in (("a", 0, "0.2"), ("b", 1, "0.9"), ("c", 2, "0.9"), ("b", 3, "0.2")):
        write({"d.txt": lean})
        sweeps.run("s.toml", out, seeds=[seed], redo=True)
    results = sweeps.analyze(["a", "b", "c"], "all")
    seeds = {fit.agent_name: fit.seeds for fit in results.fits}
    assert seeds == {"mine:Mine (a)": 2, "mine:Mine (c)": 1, "mine:Other": 4}
    for text in (capsys.readouterr().err, results.report.read_text()):
        assert "agent mine:Mine differs in a and c (d.txt)" in text


def test_another_version_of_a_library_gets_a_note(monkeypatch, capsys):
    project("leaning.X", "import leaning")
    write({"site-packages/leaning.py": "X = 0.5"})
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    for version, outs in (("1.0", ["out"]), ("2.0", ["out", "new"])):
        write({"site-packages/leaning.dist-info/METADATA": f"Name: leaning\nVersion: {version}"})
        inputs._distributions.cache_clear()
        for out in outs:
            sweeps.run("s.toml", out)
    assert (
        "imports leaning, which was 1.0 for the stored runs and is 2.0" in capsys.readouterr().err
    )
    assert "leaning==2.0" in Path("new/requirements.txt").read_text()
    assert len(sweeps.analyze(["out", "new"], "both").fits) == 2
    assert "imports leaning 1.0 in out, and 2.0 in new" in capsys.readouterr().err


@pytest.fixture
def imported(monkeypatch):
    """Import a module as a notebook would."""
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module
    for name in ("mine", "table"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("given", ["as an object", "by name"])
@pytest.mark.parametrize(
    ("change", "name"),
    [
        ("mine.SCALE = 0.1", "mine.SCALE"),
        ("mine.ROW[0] = 0.1", "mine.ROW"),
        ("mine.table.X = 0.1", "table.X"),
        ("mine.Mine.act = lambda *_: 0.1", "Mine.act"),
    ],
)
def test_a_module_that_was_changed_in_memory_is_refused_by_name(imported, given, change, name):
    project("SCALE * ROW[0] * table.X", "import table\nSCALE, ROW = 1.0, np.ones(2)")
    write({"table.py": TABLE})
    exec(change, {"mine": (mine := imported("mine"))})
    agent = mine.Mine() if given == "as an object" else {"kind": "mine:Mine"}
    with pytest.raises(adaq.InputError, match=f"^{name} in this Python is not"):
        sweeps.run({"episodes": 8, "problem": adaq.Ridge(), "agent": agent}, "out")
    assert sys.modules["mine"] is mine


def test_a_table_that_is_drawn_on_import_is_refused():
    project("ROW[0]", "ROW = np.random.default_rng().random(2)")
    with pytest.raises(adaq.InputError, match=r"mine\.ROW .* draw it from `rng`"):
        sweeps.run("s.toml", "out")


@pytest.mark.parametrize("given", ["as an object", "by name"])
def test_a_cache_a_clock_a_logger_and_an_unused_value_may_differ_in_memory(imported, given):
    top = """
import logging, time
START, SEEN, UNUSED = time.time(), {}, 1
LOG = logging.getLogger(__name__)
"""
    project("SEEN.setdefault(0, 0.5)", top, "LOG.debug(START)")
    (mine := imported("mine")).UNUSED = 2
    expected = adaq.simulate(adaq.Ridge(), mine.Mine(), 8)["regret"][-1]
    agent = mine.Mine() if given == "as an object" else {"kind": "mine:Mine"}
    sweep = {"episodes": 8, "seeds": 1, "problem": adaq.Ridge(), "agent": agent}
    assert sweeps.run(sweep, "out").fits[0].regret == expected


@pytest.fixture
def of_0_3():
    shutil.copytree(FROM_A_RELEASE.with_name("own_code_v3"), ".", dirs_exist_ok=True)
    return sweeps.load("out")


def test_a_folder_of_0_3_grows_unless_its_code_reads_a_file(of_0_3, capsys):
    with pytest.raises(adaq.InputError, match=r"mine:Reader reads lean\.txt.*unknown.*--redo"):
        sweeps.run("s.toml", "out")
    assert sweeps.load("out").equals(of_0_3)

    write({"plain.toml": Path("s.toml").read_text().replace(', "mine:Reader"', "")})
    write({"out/code/my_plots.py": "", "lean.txt": "0.25"})
    sweeps.run("plain.toml", "out", seeds=3)
    assert "mine:scaled reads lean.txt" in capsys.readouterr().err
    assert not Path("out/set-aside").exists()
    assert kept() == {"mine.py", "helper.py", "my_plots.py"}

    for out in ("out", "clean"):
        sweeps.run("s.toml", out, seeds=3, redo=True)
    assert sweeps.load("out").equals(sweeps.load("clean"))
    aside = sweeps.load("out/set-aside/1")
    assert aside["regret"].tolist() == of_0_3["regret"][of_0_3["agent"] == "mine:Reader"].tolist()
    assert kept("out/set-aside/1/code") == {"mine.py", "helper.py"}


def test_runs_that_0_3_stored_of_a_variant_with_its_own_act_are_not_added_to():
    variant = "class Mine(adaq.Inheriting):\n    def act(self, stage, state, rng): return [0.5]"
    project("1", agents='"mine:Mine"')
    write({"mine.py": "import adaq\n" + variant})
    sweeps.run("s.toml", "out")
    entries = json.loads(Path("out/code.json").read_text())
    as_in_0_3 = {key: {"parts": entry["parts"], "python": None} for key, entry in entries.items()}
    write({"out/code.json": json.dumps(as_in_0_3)})
    with pytest.raises(adaq.InputError, match=r"has its own `act`.*--redo"):
        sweeps.run("s.toml", "out", seeds=2)
    assert sweeps.run("s.toml", "out", seeds=2, redo=True).fits[0].seeds == 2


def test_real_workers_order_sets_alike_and_see_parquet_files(ray_home, monkeypatch):
    monkeypatch.setattr(cluster, "Pool", cluster.pool.Pool)
    monkeypatch.setenv("PYTHONHASHSEED", "random")
    order = "list({str(n) for n in range(1000)})"
    project(f"int({order}[0]) / 1000 * pd.read_parquet('d.parquet').x[0]", "import pandas as pd")
    pd.DataFrame({"x": [0.5]}).to_parquet("d.parquet")
    sweeps.run("s.toml", "out", workers=1)
    command = [sys.executable, "-c", f"print({order}[0])"]
    first = int(subprocess.check_output(command, env={**ray_home, "PYTHONHASHSEED": "0"}))
    pd.DataFrame({"x": [1.0]}).to_parquet("d.parquet")
    with pytest.raises(adaq.InputError, match=r"depends on d\.parquet"):
        sweeps.run("s.toml", "out")
    project(f"({first} / 1000) * 0.5")
    mine = adaq.agent_class("mine:Mine", ".")()
    expected = adaq.simulate(adaq.Ridge(), mine, 8)["regret"][-1]
    assert sweeps.analyze("out").fits[0].regret == pytest.approx(expected)


def test_a_configuration_without_runs_is_named(capsys):
    sweep = {"episodes": 8, "problem": adaq.Ridge(), "agent": [adaq.Uniform()]}
    sweeps.run(sweep, "out")
    shutil.copytree("out", "whole")
    sweep["agent"].append(adaq.Inheriting())
    for out in ("out", "whole"):
        sweeps.run(sweep, out)
    for part in Path("out").glob("*/part-*.parquet"):
        if int(part.stem[5:]) > 1 and "inheriting" in set(sweeps.load("out")["agent"]):
            for table in ("curves", "runs"):
                Path("out", table, part.name).unlink(missing_ok=True)
    page = sweeps.analyze("out").report.read_text()
    for text in (capsys.readouterr().err, page.partition("</header>")[0]):
        assert "Missing: the sweep asks for inheriting on ridge, 8 episodes" in text
    assert "Missing" not in sweeps.analyze(["out", "whole"], "both").report.read_text()
