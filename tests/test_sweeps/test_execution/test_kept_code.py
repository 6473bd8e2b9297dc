"""A results folder keeps the modules that its runs imported, and its sweep files always run."""

import shutil
from pathlib import Path

import pytest

import adaq
import sweeps
from tests.test_sweeps.store_support import assert_same_rows
from tests.test_sweeps.test_execution.test_inputs import kept, project, write

pytestmark = pytest.mark.usefixtures("run")

TOP = """
from lab.maths import HALF
if False:
    import never
def notify():
    import keys, broken
    return keys.TOKEN
"""
LAB = {
    "lab/__init__.py": "",
    "lab/maths.py": "HALF = 0.5",
    "lab/private/notify.py": "",
    "lab/old.py": "print 'Python 2'",
    "lazy.py": "X = 1",
    "called.py": "X = 1",
    "keys.py": "TOKEN = 'none'",
    "never.py": "",
    "broken.py": "def",
}
VALUE = "HALF * lazy.X * importlib.import_module('called').X * (self.steps >= 0 or notify())"
USED = {"mine.py", "lab/__init__.py", "lab/maths.py", "lazy.py", "called.py"}


def test_only_imported_modules_are_kept_with_their_permissions_and_named_once(capsys):
    project(VALUE, TOP, "import lazy")
    write(LAB)
    Path("lab/maths.py").chmod(0o600)
    for seeds in (1, 2):
        sweeps.run("s.toml", "lab/out", seeds=seeds)
    assert kept("lab/out/code") == USED
    assert Path("lab/out/code/lab/maths.py").stat().st_mode & 0o777 == 0o600
    copied = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Copied")]
    assert [" ".join(copied).count(f" {name}") for name in USED] == [1] * len(USED)

    sweeps.run("lab/out/sweep.toml", "again")
    assert_same_rows(Path("again"), Path("lab/out"))
    assert sweeps.run("lab/out/sweep.toml", "lab/out", seeds=3).fits[0].seeds == 3


@pytest.mark.parametrize("importer", ["Mine", "another module"])
def test_a_module_is_not_kept_because_one_of_the_same_name_in_a_package_is(importer):
    top = "def notify():\n    import keys\n" + ("import lab.keys" if importer == "Mine" else "")
    project("(self.steps >= 0 or notify())", top, agents='["mine:Mine", "second:Second"]')
    second = "import lab.keys\nfrom mine import Other\nclass Second(Other): pass"
    write({"second.py": second, "lab/__init__.py": "", "lab/keys.py": "", "keys.py": "TOKEN = 1"})
    assert not sweeps.run("s.toml", "out").failed
    assert kept() == {"mine.py", "second.py", "lab/__init__.py", "lab/keys.py"}


def test_stale_modules_go_and_set_aside_runs_keep_theirs():
    project("HALF", "from lab.maths import HALF")
    write(LAB)
    sweeps.run("s.toml", "out")
    write({"out/code/data.txt": "mine", "out/code/plots.py": "mine"})
    first = Path("mine.py").read_text()
    project("0.25")
    sweeps.run("s.toml", "out", redo=True)
    assert kept() == {"mine.py", "data.txt", "plots.py"}
    assert kept("out/set-aside/1/code") == {"mine.py", "lab/__init__.py", "lab/maths.py"}
    assert Path("out/set-aside/1/code/mine.py").read_text() == first


def test_runs_keep_their_code_while_other_sweeps_edit_its_file():
    project("0.5")
    sweeps.run("s.toml", "out")
    first = Path("mine.py").read_text()
    for value in ("0.25", "0.125"):
        project(value, agents='"mine:Other"')
        sweeps.run("s.toml", "out")
        assert Path("out/code/mine.py").read_text() == Path("mine.py").read_text()
    project("0.125")
    sweeps.run("s.toml", "out", redo=True)
    assert Path("out/set-aside/1/code/mine.py").read_text() == first
    assert not Path("out/earlier-code").exists()


def test_a_sweep_of_other_modules_leaves_two_versions_of_a_file_where_they_are():
    project("0.5", agents='"mine:Mine"')
    sweeps.run("s.toml", "out")
    project("0.25", agents='"mine:Other"')
    sweeps.run("s.toml", "out")
    project("0.25", agents='"uniform"')
    for _ in range(2):
        sweeps.run("s.toml", "out")
        assert Path("out/code/mine.py").read_text() == Path("mine.py").read_text()


def test_set_aside_runs_get_the_earlier_file_though_their_problem_is_in_it_too():
    def run(value, agent, **options):
        project(value, "class Band(adaq.Ridge): pass", agents=f'"mine:{agent}"')
        write({"s.toml": Path("s.toml").read_text().replace("ridge", "mine:Band")})
        sweeps.run("s.toml", "out", **options)
        return Path("mine.py").read_text()

    first = run("0.5", "Mine")
    run("0.25", "Other")
    run("0.25", "Mine", redo=True)
    assert Path("out/set-aside/1/code/mine.py").read_text() == first


def test_the_folders_sweep_still_runs_after_a_refused_one():
    project("0.5")
    sweeps.run("s.toml", "out")
    shutil.copytree("out", "before")
    leak = "CALLS = []\ndef calls():\n    CALLS.append(1)\n    return len(CALLS)"
    project("1 / calls()", leak, agents='["mine:Mine", "uniform"]')
    with pytest.raises(adaq.InputError, match="carries over"):
        sweeps.run("s.toml", "out", redo=True)
    sweeps.run("out/sweep.toml", "again")
    assert_same_rows(Path("again"), Path("before"))


SEARCH = """
episodes = 8
seeds = 1
record = ["watch:played"]
[[problem]]
kind = "ridge"
[[agent]]
kind = ["tuned:Lean", "mine:Mine"]
[tune]
seeds = 2
trials = 2
check_multiple = 2
lean = { low = 0.1, high = 0.9 }
"""
LEAN = """
import os
from mine import Base
class Lean(Base):
    lean: float = 0.5
    def act(self, stage, state, rng): return self.lean / ("FAIL" not in os.environ)
"""


@pytest.fixture
def search(run):
    project("importlib.import_module('called').X")
    watch = "def played(run): return run.episode"
    write({"s.toml": SEARCH, "tuned.py": LEAN, "watch.py": watch, "called.py": "X = 1"})


def assert_both_files_run():
    for module in Path().glob("*.py"):
        module.unlink()
    for name in ("sweep.toml", "tuned.toml"):
        results = sweeps.run(f"out/{name}", f"from-{name}")
        assert (len(results.fits) > 0, results.failed) == (True, ())


@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("then", ["nothing", "another sweep", "a search without a winner"])
def test_both_sweep_files_run_after_a_search(then, monkeypatch):
    sweeps.tune("s.toml", "out", report=False)
    if then == "another sweep":
        sweeps.run({"episodes": 8, "problem": adaq.Ridge(), "agent": adaq.Uniform()}, "out")
    elif then != "nothing":
        write({"s.toml": SEARCH.replace("episodes = 8", "episodes = 9")})
        with monkeypatch.context() as patch:
            patch.setenv("FAIL", "1")
            assert sweeps.tune("s.toml", "out", report=False).sweep_file is None
        assert "no winner" in Path("out/tuned.toml").read_text()
    assert_both_files_run()


@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("name", ["sweep.toml", "tuned.toml", "requirements.txt", "code/tuned.py"])
def test_a_file_that_the_user_has_edited_is_not_replaced(name):
    sweeps.tune("s.toml", "out", report=False)
    write({f"out/{name}": (edited := Path("out", name).read_text() + "# Mine.\n")})
    with pytest.raises(adaq.InputError, match=f"will not replace .*out/{name}"):
        sweeps.tune("s.toml", "out", report=False)
    assert Path("out", name).read_text() == edited


def test_an_edited_copy_of_the_sweep_can_be_run_in_its_own_folder():
    project("0.5")
    sweeps.run("s.toml", "out")
    write({"out/sweep.toml": Path("s.toml").read_text().replace("seeds = 1", "seeds = 2")})
    write({"out/states/mine.state": ""})
    assert sweeps.run("out/sweep.toml", "out").fits[0].seeds == 2
    assert Path("out/states/mine.state").exists()
