"""A report replaces or deletes only what an earlier report wrote."""

import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import adaq
import sweeps
from adaq.files import ownership
from tests.test_sweeps.store_support import fill, ridge


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """A folder with two agents and one with one. `paper` has the report of the first."""
    base = tmp_path_factory.mktemp("reported")
    fill(base / "two", ridge(), ridge(bonus=1.0))
    fill(base / "one", ridge())
    sweeps.analyze(base / "two", base / "paper")
    return base


@pytest.fixture(params=["this release", "a release that kept no list"])
def paper(request, reported, tmp_path, monkeypatch):
    shutil.copytree(reported, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    if request.param != "this release":
        for name in ("summary", "ranking", "importance", "scaling"):  # It lacked these.
            for path in Path("paper/tables").glob(f"{name}.*"):
                path.unlink()
        Path("paper/.adaq-written").unlink()
    return Path("paper")


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("*/*")}


def add_own(path):
    if path.suffix in (".pdf", ".png"):
        Figure().savefig(path)
    else:
        path.write_text("mine")
    return path


def test_stale_files_go_and_the_users_stay(paper):
    names = (
        "figures/heat.pdf",
        "figures/heat.png",
        "figures/ranking.pdf",
        "tables/recorded.csv",
    )
    own = {path: add_own(path).read_bytes() for path in (paper / name for name in names)}
    results = sweeps.analyze("one", paper)
    tables = {paper / f"tables/{n}.{e}" for n in ("exponents", "summary") for e in ("csv", "tex")}
    assert contents(paper).keys() == {*results.figures, *tables, *own}
    assert own.items() <= contents(paper).items()


@pytest.mark.parametrize("name", ["figures/regret.pdf", "tables/exponents.tex", "report.html"])
def test_a_users_file_in_the_way_is_named_and_nothing_changes(paper, name):
    mine = add_own(paper / name).read_bytes()
    before = contents(paper)
    with pytest.raises(adaq.InputError, match=f"will not replace .*paper/{name}"):
        sweeps.analyze("one", paper)
    assert (contents(paper), (paper / name).read_bytes()) == (before, mine)


def test_a_kill_between_two_files_leaves_both_as_adaqs_own(tmp_path, monkeypatch):
    def die_at_b(path, *arguments):
        return write(path, *arguments) if path.name == "a" else 1 / 0

    ownership.OwnFiles(tmp_path, "test").write({"a": b"1", "b": b"1"})
    write = ownership.write_atomically
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(ownership, "write_atomically", die_at_b)
        ownership.OwnFiles(tmp_path, "test").write({"a": b"2", "b": b"2"})
    ownership.OwnFiles(tmp_path, "test").write({"a": b"3", "b": b"3"})
    assert [(tmp_path / name).read_bytes() for name in "ab"] == [b"3", b"3"]


def test_a_list_cannot_name_a_file_outside_its_folder(tmp_path):
    (outside := tmp_path / "outside").write_bytes(b"1")
    ownership.OwnFiles(tmp_path / "in", "test").claim({"../outside": b"1", str(outside): b"1"})
    ownership.OwnFiles(tmp_path / "in", "test").delete_all_but([])
    assert outside.exists()
