"""A user's module is loaded with its helpers as they are now, wherever in the folder they lie."""

import sys

import pytest

from adaq.usercode.source.loading import load_module


@pytest.fixture(params=[[], ["lab"], ["lab/tools"], ["lab", "lab/tools"]], ids=str)
def folder(request, tmp_path, monkeypatch):
    """A folder of helpers, whose two levels each may or may not have an __init__.py."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "lab" / "tools").mkdir(parents=True)
    for package in request.param:
        (tmp_path / package / "__init__.py").touch()
    (tmp_path / "lab" / "tools" / "first.py").write_text("K = 1\n")
    (tmp_path / "lab" / "tools" / "second.py").write_text("K = 2\n")
    (tmp_path / "one.py").write_text("from lab.tools import first\n")
    yield tmp_path
    for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[name]


def test_an_edited_helper_is_loaded_again(folder):
    assert load_module("one", folder).first.K == 1
    (folder / "lab" / "tools" / "first.py").write_text("K = 3\n")
    assert load_module("one", folder).first.K == 3


def test_two_modules_import_from_one_package(folder):
    (folder / "two.py").write_text("from lab.tools import second\n")
    assert (load_module("one", folder).first.K, load_module("two", folder).second.K) == (1, 2)
