"""Variants and agents on a partition, from a sweep to its report."""

from pathlib import Path

import numpy as np

import adaq
import analysis
import sweeps
from tests.test_adaq.support import EXAMPLES

BERNSTEIN = (EXAMPLES / "bernstein.py").read_text()
OPTIONS = {"top": BERNSTEIN, "problem": "ridge", "agents": '"mine:Bernstein"', "episodes": 3000}


def test_a_variant_gets_a_picture_without_its_code_and_claims_no_theorem(run):
    run(**OPTIONS)
    Path("mine.py").write_text("raise SystemExit")
    results = sweeps.analyze("out")
    agent = adaq.agent_class("bernstein:Bernstein", EXAMPLES)()
    (picture,), due = results._partitions, analysis.learn_partition(adaq.Ridge(), agent, 3000)
    np.testing.assert_array_equal(picture.squares, due.squares)
    assert (picture.axes, picture.episodes) == (due.axes, 3000)
    for text in (repr(results), results.report.read_text()):
        assert "No theorem is claimed for mine:Bernstein" in text
    assert "Cells " in results.report.read_text()


def test_an_edit_replaces_the_picture_and_one_of_other_code_is_not_shown(run):
    run(**OPTIONS)
    (path,) = Path("out/partitions").iterdir()
    old, before = path.read_bytes(), sweeps.analyze("out")._partitions[0]
    run("    def should_split(self, cell): return False\n", redo=True, **OPTIONS)
    assert len(sweeps.analyze("out")._partitions[0].squares) == 1 < len(before.squares)
    path.write_bytes(old)
    assert sweeps.analyze("out")._partitions == ()


def test_what_cannot_be_saved_is_named_and_no_cells_are_shown_as_none(run, capsys):
    run()
    told = " ".join(capsys.readouterr().err.split())
    for name in ("mine:Random", "mine:Arms"):
        assert f"{name} cannot be saved, because self.seen holds a set" in told
    assert set(sweeps.load("out")["cells"]) == {0}
    assert "Cells " not in sweeps.analyze("out").report.read_text()
    assert not Path("out/partitions").exists()
