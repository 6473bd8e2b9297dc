import ast
import inspect
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from types import CodeType

import pytest
from filelock import FileLock, SoftFileLock

import adaq
from adaq.algorithms.running import compiled_parts
from adaq.compiler import program
from adaq.engine import cache, frozen, kernel, memory, pipeline
from adaq.engine.jit import compiled
from adaq.partitions.boxes import tournament
from sweeps import measurements

ROOT = Path(__file__).parents[3]


def test_a_lock_that_is_never_released_costs_one_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LOCK_TIMEOUT", 0.05)
    with FileLock(cache._path("lock", "key")):
        assert cache.remembered("text", "key", lambda: b"first") == b"first"
        monkeypatch.setattr(cache, "LOCK_TIMEOUT", -1)  # No end to the wait, if there were one.
        assert cache.remembered("text", "key", lambda: b"second") == b"first"


def test_so_does_a_lock_file_left_by_another_host_where_there_is_no_flock(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LOCK_TIMEOUT", 0.05)
    monkeypatch.setattr(cache, "FileLock", SoftFileLock)  # What filelock falls back on.
    cache._path("lock", "key").parent.mkdir()
    cache._path("lock", "key").write_text("4242\nanother-host\n")
    assert cache.remembered("text", "key", lambda: b"made") == b"made"


MINE = """
import adaq, numpy as np
from helpers import scaled
CENTRE = 0.25
class Base(adaq.Agent):
    def offset(self): return 0.0
    def observe(self, stage, state, action, reward, next_state): pass
class Mine(Base):
    def act(self, stage, state, rng): return scaled(CENTRE) * np.cos(state * 0) + self.offset()
"""
HELPERS = "def scaled(x): return x * 1\n"
# Classes go to the test's folder. Kernels, which are slow to compile, stay in the usual cache.
ACT = """
import adaq, mine, pathlib
from adaq.engine import cache
usual = cache._path
def path(kind, key):
    return pathlib.Path.cwd() / usual(kind, key).name if kind == "class" else usual(kind, key)
cache._path = path
print(adaq.Learner(adaq.Ridge(), mine.Mine(), 1).act(0, 0.5)[0])
"""


def test_a_users_class_is_kept_on_disk_and_no_edit_finds_the_old_code(tmp_path):
    def act(mine, helpers):
        (tmp_path / "mine.py").write_text(mine)
        (tmp_path / "helpers.py").write_text(helpers)
        env = {**os.environ, "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", ACT]
        action = float(subprocess.check_output(command, cwd=tmp_path, env=env))
        return action, len(list(tmp_path.glob("*.class")))

    assert act(MINE, HELPERS) == (0.25, 1)
    assert act("# A comment.\n" + MINE, HELPERS) == (0.25, 1)
    assert act(MINE, HELPERS.replace("1", "2")) == (0.5, 2)
    assert act(MINE.replace("0.25", "0.75"), HELPERS) == (0.75, 3)
    assert act(MINE.replace("0.0", "0.125"), HELPERS) == (0.375, 4)
    assert act(MINE.replace("cos", "sin"), HELPERS)[0] == 0.0


def test_a_kernel_is_reused_but_never_stale_and_the_cache_is_never_needed(tmp_path):
    package = Path(adaq.__file__).parent
    shutil.copytree(package, tmp_path / "adaq")
    script = "import adaq; print(adaq.Ridge().instance().gap(0, [0.5], [0.0])[0])"

    def gap(folder=tmp_path / "cache"):
        env = os.environ | {"ADAQ_CACHE": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
        return float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env))

    def kernels():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.code")}

    first, kept = gap(), kernels()
    assert kept
    for file in (tmp_path / "adaq").rglob("*.py"):
        file.write_text("# This moves every line.\n" + file.read_text())
    assert (gap(), kernels()) == (first, kept)
    for path in kept:
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert gap() == first
    # The constant is in the module of the problem's base class.
    callee = tmp_path / "adaq" / Path(inspect.getfile(adaq.Ridge.__base__)).relative_to(package)
    callee.write_text(callee.read_text().replace("REACH = 0.75", "REACH = 1.5"))
    assert gap() == pytest.approx(first / 2)
    assert gap(callee / "not a folder") == pytest.approx(first / 2)


class Asked(Exception):
    """Carries the key that the cache was asked for."""


@pytest.fixture
def key_of(monkeypatch):
    """Return the first key that `work` asks for, as if `edited` modules had other syntax trees."""
    summaries = json.loads(cache.remembered("syntax", cache._SOURCES, cache._summarise))

    def key_of(work, edited=()):
        def remembered(kind, key, make):
            if kind != "syntax":
                raise Asked(key)
            changed = {name: ["edited", summaries[name][1]] for name in edited}
            return json.dumps(summaries | changed)

        for module in (cache, program, measurements):
            monkeypatch.setattr(module, "remembered", remembered)
        monkeypatch.setattr(kernel, "_entries", {})
        cache.code_digest.cache_clear()
        with pytest.raises(Asked) as asked:
            work()
        return asked.value.args

    yield key_of
    cache.code_digest.cache_clear()


def play():
    adaq.Run(adaq.Ridge(), adaq.Adaptive(), 1).advance()


def assemble():
    program._machine_code("", {})


def measure():
    measurements._remembered(adaq.Ridge(), None, 1.0)


@pytest.mark.parametrize(
    ("work", "reached", "not_reached"),
    [
        (
            play,
            [adaq.Adaptive, adaq.Ridge, adaq.Ridge.__base__, adaq.Partition, tournament],
            [adaq.AdaMB, adaq.Oil, adaq.Run],
        ),
        (play, [cache, compiled, frozen, memory, pipeline], []),
        (assemble, [program], [adaq.Adaptive, adaq.Ridge]),
        (measure, [adaq.Ridge, measurements.measure_zooming, measurements.measure_visited], []),
    ],
    ids=["a kernel", "its compiler", "a user's class", "a measurement"],
)
def test_a_key_changes_with_the_modules_reached_and_no_others(key_of, work, reached, not_reached):
    before = key_of(work)
    for name in (inspect.getmodule(each).__name__ for each in reached):
        assert key_of(work, [name]) != before, name
    assert key_of(work, [inspect.getmodule(each).__name__ for each in not_reached]) == before


@pytest.mark.parametrize("cls", adaq.agents().values(), ids=adaq.agents().keys())
def test_no_compiled_method_is_added_to_an_agent_by_a_module_that_its_key_lacks(key_of, cls):
    classes, names = compiled_parts(cls, True)
    members = [member for name, member in frozen.members_of(*classes).items() if name in names]
    modules = {function.__module__ for member in members for function in frozen._functions(member)}

    def work():
        raise Asked(cache.code_digest(*(each.__module__ for each in classes)))

    assert [module for module in modules if key_of(work, [module]) == key_of(work)] == []


SOURCE = '''"""A module."""
LIMIT = 1
"""A constant."""
def helper(x, name="a"):
    """A helper."""
    return x + LIMIT  # A comment.
'''


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("A ", "The ", True),
        ("\ndef", "\n\n# Why.\ndef", True),
        ("x + LIMIT", "(x +\n LIMIT)", True),
        ("= 1", "= 2", False),
        ("= 1", "= 1.0", False),
        ("= 1", "= True", False),
        ('"a"', '"b"', False),
        ("x + ", "x - ", False),
        ("\ndef", "\n@inlined\ndef", False),
    ],
)
def test_only_comments_docstrings_and_layout_are_ignored(monkeypatch, old, new, same):
    def summary(text):
        monkeypatch.setattr(cache, "_SOURCES", {"adaq.helpers": text.encode()})
        return cache._summarise()

    assert old in SOURCE
    assert (summary(SOURCE) == summary(SOURCE.replace(old, new))) == same


def test_adaq_imports_itself_only_in_the_way_that_the_cache_follows():
    for module, source in cache._SOURCES.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
            elif isinstance(node, ast.Import):
                assert "adaq" not in ast.unparse(node), f"{module} must use `from ... import ...`"


def test_no_two_functions_of_a_module_share_the_name_by_which_the_cache_knows_them():
    def names(code):
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                yield inner.co_qualname
                yield from names(inner)

    for module, source in cache._SOURCES.items():
        counts = Counter(names(compile(source, module, "exec")))
        # A property's setter has its getter's name. Both are known by their class.
        twice = {name for name, n in counts.items() if n > 1 and not name.endswith(">")}
        assert all(f"@{n.rpartition('.')[2]}.setter".encode() in source for n in twice), twice
