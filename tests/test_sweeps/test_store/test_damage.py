"""Damage to a results folder is named, and never changes what is loaded."""

import contextlib
import errno
import itertools
import json
import os
import shutil

import numpy as np
import optuna
import pandas as pd
import pytest

import adaq
import analysis
import sweeps
from adaq.runs import archive
from sweeps.cli import main
from sweeps.plan import Plan
from sweeps.store import Failure, Writer
from sweeps.store.folder import Folder
from sweeps.store.layout import FolderPaths
from sweeps.store.packing import pack_state, unpack_state
from sweeps.store.studies import JOURNAL, STUDIES, keep_studies, kept_studies
from sweeps.tuning.journal import open_journal
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge, rows, runs_table, table


def flips(path, count):
    """Yield once for each of some single flipped bits, and then mend the file."""
    data = path.read_bytes()
    for bit in np.random.default_rng(len(data)).choice(8 * len(data), count, replace=False):
        changed = bytearray(data)
        changed[bit // 8] ^= 1 << bit % 8
        path.write_bytes(changed)
        yield
    path.write_bytes(data)


def assert_never_silent(path, load, count=60):
    expected, errors = load(), []
    for _ in flips(path, count):
        try:
            assert load() == expected
        except adaq.InputError as error:
            errors.append(str(error))
    assert errors
    assert all(path.name in error or "format version" in error for error in errors)


@pytest.fixture
def out(tmp_path):
    return fill(tmp_path / "out", ridge(range(3)))


def test_no_flipped_bit_in_a_table_or_a_record_changes_what_is_loaded(out):
    group = ridge(range(5))
    writer = Writer(out, Plan("test", [group], "name = 'test'\n", labels={"key": "a label"}))
    writer.set_plan([group])
    writer.add_facts("problem", {"gap_error": 0.125})
    writer.add_failure(Failure(group.config_id, "evaluation", 9, "a run", "a cause"))
    for seed in (3, 4):  # The second stays in the file of recent rows.
        writer.add(group, seed, rows(group, seed), 0.5)
        writer.flush()

    def load():
        folder = Folder(out)
        records = [folder.layout.read_json(path) for path in sorted(out.glob("*.json"))]
        return sweeps.load(out).to_csv(), runs_table(folder).to_csv(), records

    files = [*out.glob("*/part-000001.parquet"), *out.glob("work/*.bin"), *out.glob("*.json")]
    assert len(files) == 9
    for path in files:
        assert_never_silent(path, load, 12 if path.suffix == ".json" else 40)
    writer.close()


def test_nor_does_one_in_a_saved_agent_or_a_state(tmp_path):
    run = adaq.Run(adaq.Ridge(), adaq.Adaptive(), 100)
    run.advance()
    (path := tmp_path / "state").write_bytes(run.save())

    def load():
        header, arrays = archive.unpack(path.read_bytes())
        return header, {name: (a.shape, a.tobytes()) for name, a in arrays.items()}

    expected = load()
    for _ in flips(path, 300):
        with contextlib.suppress(adaq.InputError):
            assert load() == expected
    path.write_bytes(pack_state("run", 2.5, b"state"))
    assert not any(unpack_state("run", path.read_bytes()) for _ in flips(path, 8 * 33))


def test_nor_does_one_in_the_files_of_tuning(tmp_path):
    def trials():
        study = optuna.create_study(
            storage=open_journal(tmp_path / JOURNAL), study_name="s", load_if_exists=True
        )
        if not study.trials:
            study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 3)
        return study

    expected = [(t.params, t.value) for t in trials().trials]
    assert len(expected) == 3
    assert_never_silent(tmp_path / JOURNAL, lambda: [(t.params, t.value) for t in trials().trials])
    study = analysis.Study("s", "regret", {"x": "log"}, [], {"x": 0.123456}, {"x": 2.0}, [], [])
    keep_studies(tmp_path, {"s": study})
    assert_never_silent(tmp_path / STUDIES, lambda: kept_studies(tmp_path))


@pytest.mark.parametrize(
    "name", ["curves/part-000001.parquet", "runs/part-000001.parquet", "plan.json"]
)
def test_the_advice_for_a_damaged_file_works(out, tmp_path, name):
    data = bytearray((out / name).read_bytes())
    data[5] ^= 1
    (out / name).write_bytes(data)
    with pytest.raises(adaq.InputError, match=f"{name}: it is damaged.*Move it away"):
        sweeps.status(out)
    (out / name).unlink()
    assert_same_rows(fill(out, ridge(range(3))), fill(tmp_path / "clean", ridge(range(3))))


def test_json_stays_plain_and_may_get_other_line_ends(out):
    for path in out.glob("*.json"):
        assert json.loads(path.read_text()) == FolderPaths(out).read_json(path)
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert sweeps.status(out).done == 3


@pytest.mark.parametrize("renamed", ["elsewhere", "curves/part-000001 (copy).parquet"])
def test_analyze_fails_if_a_part_is_missing_but_fits_the_rest(out, renamed, capsys):
    fill(out, ridge(range(4)))
    (out / "curves/part-000001.parquet").rename(out / renamed)
    with pytest.raises(SystemExit, match="1"):
        main(["analyze", str(out), "--json"])
    shown = capsys.readouterr()
    assert json.loads(shown.out)[0]["seeds"] == 1
    assert "part-000001.parquet is missing" in shown.err
    assert ("(copy).parquet was not read" in shown.err) == ("copy" in renamed)


def test_the_files_that_macos_adds_to_a_copy_are_passed_over(out, tmp_path):
    (out / "work").mkdir()
    (tmp_path / "new").mkdir()
    junk = [path.with_name(f"._{path.name}") for path in out.rglob("*")]
    for path in (*junk, out / "work/._evaluation-0.state", tmp_path / "new/._.DS_Store"):
        path.write_bytes(b"\0\5\26\7")
    assert (sweeps.status(out).saved, Folder(out).unread()) == (0, [])
    assert_same_rows(fill(out, ridge(range(4))), fill(tmp_path / "new", ridge(range(4))))


def prune(out, group):
    writer = Writer(out, Plan("test", [group]))
    try:
        writer.set_plan([group])
        writer.prune()
    finally:
        writer.close()


def test_a_disk_that_fills_at_any_write_of_a_prune_loses_nothing(out, tmp_path, monkeypatch):
    fill(out, ridge(range(4)))
    before, kept, fsync = table(out), ridge([1, 3]), os.fsync
    for room in itertools.count():
        copy, writes = shutil.copytree(out, tmp_path / str(room)), itertools.count()

        def filling(file, writes=writes, room=room):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            fsync(file)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            try:
                prune(copy, kept)
                break
            except adaq.RunError:
                pass
        found = pd.concat([table(copy), *map(table, copy.glob("set-aside/[0-9]*"))])
        assert len(found.drop_duplicates(["run_id", "episode"])) == len(before)
        prune(copy, kept)
        assert [path.name for path in (copy / "set-aside").iterdir()] == ["1"]
        assert (set(table(copy).seed), set(table(copy / "set-aside/1").seed)) == ({1, 3}, {0, 2})
    assert room > 10


def test_prune_sets_nothing_aside_while_a_planned_run_is_missing(out):
    before = table(out)
    prune(out, ridge(range(3), episodes=200))
    pd.testing.assert_frame_equal(table(out), before)
    assert not (out / "set-aside").exists()
