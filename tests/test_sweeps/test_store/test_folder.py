import errno
import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import adaq
from sweeps.folder_status import status
from sweeps.plan import Plan
from sweeps.store import FORMAT, Failure, Folder, Writer, load, part_writer, tables, writer
from sweeps.store.packing import MEASURES, cut_curve, pack_curve, unpack_curve
from tests.test_sweeps.store_support import (
    assert_same_rows,
    fill,
    missing,
    ridge,
    rows,
    runs_table,
    table,
)

VERSION_1 = Path(__file__).parents[2] / "data" / "results_v1"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def open_store(tmp_path):
    writers = []

    def opened(*groups):
        writers.append(Writer(tmp_path, Plan("test", groups)))
        writers[-1].set_plan(groups)
        return writers[-1]

    yield opened
    for each in writers:
        each.close()


def test_pandas_reads_the_librarys_curve_with_its_parameters(tmp_path):
    group = ridge([7], power=2)
    frame = table(fill(tmp_path / "my résults [1] #%20", group))
    for name, values in adaq.simulate(group.problem, group.agent, 100, 7).items():
        np.testing.assert_array_equal(frame[name], values)
    (run,) = frame.drop(columns=list(MEASURES)).drop_duplicates().to_dict("records")
    assert json.loads(run.pop("problem_parameters")) == group.problem.parameters()
    assert json.loads(run.pop("agent_parameters")) == group.agent.parameters()
    assert run == {
        "run_id": group.run_id(7),
        "config": group.config_id,
        "role": "evaluation",
        "problem": "ridge",
        "agent": "adaptive",
        "seed": 7,
        "episodes": 100,
    }


def test_a_folder_with_no_run_yet_has_the_columns(tmp_path, open_store):
    open_store(ridge())
    assert list(table(tmp_path)) == tables.CURVES.names
    assert load(tmp_path).empty
    assert Folder(tmp_path).curves().empty
    assert Folder(tmp_path).configs() == {}


def test_unknown_values_are_null_and_every_part_has_one_schema(tmp_path, open_store):
    group = ridge()
    store = open_store(group)
    curve = unpack_curve(rows(group, 0))
    store.add(group, 0, pack_curve({**curve, "regret": np.nan}), 1.0)
    store.flush(final=True)
    store.add(group, 1, rows(group, 1), 1.0)
    store.flush(final=True)
    parts = sorted((tmp_path / "curves").iterdir())
    assert [pq.read_schema(part) for part in parts] == [tables.CURVES] * 3
    assert pq.read_table(parts[1])["regret"].null_count == len(curve["episode"])


def test_load_has_parameters_as_columns_even_of_mixed_types(tmp_path):
    frame = load(fill(tmp_path, ridge(power=2), ridge(bonus="paper", horizon=2)))
    found = set(frame[["power", "horizon", "bonus"]].itertuples(index=False, name=None))
    assert found == {(2, 1, 2.0), (1, 2, "paper")}
    assert len(frame) == len(table(tmp_path))


def test_load_keeps_parameters_apart_that_share_a_name(tmp_path):
    fill(tmp_path, ridge([3]))
    configs = json.loads((tmp_path / "configs.json").read_text())
    for config in configs.values():
        config["problem"]["parameters"] |= {"seed": 11, "bonus": 0.25}
    (tmp_path / "configs.json").write_text(json.dumps(configs))
    row = load(tmp_path).iloc[0]
    assert list(row[["seed", "problem_seed", "problem_bonus", "agent_bonus"]]) == [3, 11, 0.25, 2]


def test_a_grown_sweep_lacks_only_the_new_runs_and_changes_no_part(tmp_path):
    before = files(fill(tmp_path, ridge(range(2))) / "curves")
    grown = [ridge(range(4)), ridge(range(2), power=2), ridge(range(2), episodes=200)]
    assert [list(g.seeds) for g in missing(Plan("", grown), tmp_path)] == [[2, 3], [0, 1], [0, 1]]
    fill(tmp_path, *grown)
    assert missing(Plan("", grown), tmp_path) == []
    assert before.items() < files(tmp_path / "curves").items()
    configs = Folder(tmp_path).configs()
    assert [config.facts["planned_seeds"] for config in configs.values()] == [4, 2, 2]


def test_a_run_that_is_added_twice_is_stored_once(tmp_path, open_store):
    group = ridge([0])
    store = open_store(group)
    for _ in range(2):
        store.add(group, 0, rows(group, 0), 1.0)
        store.flush(final=True)
    assert list(table(tmp_path)["episode"]) == list(adaq.checkpoints(100))


def test_a_partial_tuning_run_is_completed_and_never_counts_as_evaluation(tmp_path, open_store):
    group = ridge([0], role="tuning")
    store = open_store(group)
    store.add(group, 0, cut_curve(rows(group, 0), 0, 32), 1.0)
    store.flush()
    assert len(missing(Plan("", [group]), tmp_path)) == 1
    store.add(group, 0, rows(group, 0), 3.0)
    assert store.stored_curves(group) == {0: rows(group, 0)}
    assert missing(Plan("", [group]), tmp_path) == []
    assert len(missing(Plan("", [ridge([0])]), tmp_path)) == 1
    folder = Folder(tmp_path)
    assert load(tmp_path).empty
    assert folder.configs() == {}
    assert list(load(tmp_path, role=None)["episode"]) == list(adaq.checkpoints(100))
    assert runs_table(folder)[["role", "episode", "seconds"]].to_numpy().tolist() == [
        ["tuning", 100, 3]
    ]


def test_many_flushes_make_few_parts(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(writer.time, "monotonic", lambda: now[0])

    def a_second_later(store):
        now[0] += 1
        assert store.flush_if_due()

    fill(tmp_path, ridge(range(120), episodes=3), after_each=a_second_later)
    assert len(list((tmp_path / "curves").iterdir())) < 25
    assert len(runs_table(Folder(tmp_path))) == 120
    assert not (tmp_path / "work").exists()


def test_a_kill_before_any_change_on_disk_loses_and_doubles_nothing(tmp_path, monkeypatch):
    group, out, copies, flushed = ridge(range(4)), tmp_path / "out", [], []

    def copying_first(operation):
        def operate(*arguments, **options):
            copy = shutil.copytree(out, tmp_path / f"killed{len(copies)}")
            if (copy / ".new").exists():
                os.truncate(copy / ".new", (copy / ".new").stat().st_size // 2)
            copies.append((copy, len(flushed)))
            return operation(*arguments, **options)

        return operate

    def flush(store):
        if not flushed:
            store.save_state(group, 3, b"state")
        store.flush()
        flushed.append(1)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying_first(Path.replace))
        patch.setattr(Path, "unlink", copying_first(Path.unlink))
        fill(out, group, after_each=flush)
    assert len(copies) > 15
    for copy, safe in copies:
        if (copy / "curves").exists():
            pd.read_parquet(copy / "curves")
        assert 4 - sum(len(g.seeds) for g in missing(Plan("", [group]), copy)) >= safe
        assert_same_rows(fill(copy, group), out)
        assert not (copy / "work").exists()
        assert not (copy / ".new").exists()


def test_readers_see_whole_runs_and_never_fewer_while_the_folder_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(part_writer, "ROWS_PER_PART", 30)
    group = ridge(range(100), episodes=10)
    fill(tmp_path, ridge([0], episodes=10))
    writing = threading.Thread(target=lambda: fill(tmp_path, group, after_each=Writer.flush))
    writing.start()
    counts = []
    while writing.is_alive() or not counts:
        for frame in (table(tmp_path), load(tmp_path)):
            assert set(frame.groupby("seed").size()) == {10}
        counts.append(status(tmp_path).done)
    assert counts == sorted(counts)
    assert len(table(tmp_path)) == 1000


def test_a_state_is_removed_only_when_its_run_is_on_disk(tmp_path, open_store):
    group = ridge()
    store = open_store(group)
    states = [store.layout.state("evaluation", group.run_id(seed)) for seed in (0, 1)]
    for seed in (0, 1):
        store.save_state(group, seed, b"state")
    store.add(group, 0, rows(group, 0), 1.0)
    assert states[0].exists()
    store.flush()
    assert [state.exists() for state in states] == [False, True]


def test_a_full_disk_is_named_and_leaves_the_folder_readable(tmp_path, monkeypatch):
    out = fill(tmp_path / "out", ridge(range(1)))

    def full(_table, file):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(tables, "write", full)
        with pytest.raises(adaq.RunError, match=r"No space left on device\. The disk is full"):
            fill(out, ridge(range(3)))
    assert set(table(out)["seed"]) == {0}
    assert_same_rows(fill(out, ridge(range(3))), fill(tmp_path / "calm", ridge(range(3))))


def test_a_second_writer_is_refused_and_told_who_has_the_folder(tmp_path, open_store):
    open_store(ridge())
    with pytest.raises(adaq.InputError, match=f"in use by another adaq .process {os.getpid()} "):
        Writer(tmp_path, Plan("other", []))
    assert Folder(tmp_path).name == "test"


def test_someone_elses_folder_or_file_is_refused_and_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    before = files(tmp_path)
    for path, message in [
        (tmp_path, "not empty .it holds 'thesis.tex'"),
        (tmp_path / "thesis.tex", "cannot be a results folder"),
        (tmp_path / "thesis.tex" / "below", "cannot be a results folder"),
    ]:
        for attempt in (fill, lambda path: Writer(path, Plan("", []))):
            with pytest.raises(adaq.InputError, match=message):
                attempt(path)
        with pytest.raises(adaq.InputError, match="not an adaq results folder"):
            load(path)
    assert files(tmp_path) == before


@pytest.mark.parametrize("changed", [adaq.Ridge, adaq.Adaptive])
def test_changed_code_is_refused_even_for_new_parameters(tmp_path, monkeypatch, changed):
    fill(tmp_path, ridge())
    before = files(tmp_path / "curves"), Folder(tmp_path).about
    monkeypatch.setattr(changed, "fingerprint", lambda self: "next")
    plan = Plan("later", [ridge(power=2, bonus=1.0)])
    for attempt in (lambda: missing(plan, tmp_path), lambda: Writer(tmp_path, plan)):
        with pytest.raises(adaq.InputError, match=f"{changed.kind} has changed.*next now"):
            attempt()
    assert (files(tmp_path / "curves"), Folder(tmp_path).about) == before


def test_code_may_change_while_none_of_its_results_is_stored(tmp_path, monkeypatch):
    group = ridge([0])
    store = Writer(tmp_path, Plan("", [group]))
    store.set_plan([group])
    store.add_failure(Failure(group.config_id, "evaluation", 0, "label", "a bug"))
    store.close()
    monkeypatch.setattr(adaq.Ridge, "fingerprint", lambda self: "fixed")
    folder = Folder(fill(tmp_path, group))
    assert folder.configs()[group.config_id].facts["problem_version"] == "fixed"
    assert folder.failures() == []


def test_a_damaged_part_is_named_and_its_runs_are_made_again_once_it_is_gone(tmp_path):
    out = fill(tmp_path / "out", ridge())
    part = out / "curves" / "part-000001.parquet"
    os.truncate(part, 100)
    with pytest.raises(adaq.InputError, match=r"part-000001\.parquet.*Move it away"):
        fill(out, ridge())
    part.unlink()
    assert_same_rows(fill(out, ridge()), fill(tmp_path / "calm", ridge()))


def test_the_table_of_runs_is_not_needed_to_know_what_is_done(tmp_path):
    shutil.rmtree(fill(tmp_path, ridge()) / "runs")
    assert missing(Plan("", [ridge()]), tmp_path) == []
    assert runs_table(Folder(tmp_path))["seconds"].isna().all()


def test_a_folder_of_format_version_1_is_read():
    folder = Folder(VERSION_1)
    assert (folder.name, folder.about["format"]) == ("version-1", 1)
    assert pq.read_schema(VERSION_1 / "curves" / "part-000001.parquet") == tables.CURVES
    frame = load(VERSION_1)
    finals = frame[frame["episode"] == 64]
    assert sorted(zip(finals["power"], finals["seed"], strict=True)) == [(1, 0), (1, 1), (2, 0)]
    assert finals["regret"].sum() == pytest.approx(33.63122428026285)
    assert load(VERSION_1, role="tuning")["episode"].max() == 16
    assert {config.facts["zooming_dim"] for config in folder.configs().values()} == {1, 1.5}
    found = status(VERSION_1)
    assert (found.done, found.tuning, found.failed, found.left) == (4, 1, 1, 0)
    assert found.failures[0].cause == "an example of a failure"


def test_a_folder_of_format_version_1_can_be_added_to(tmp_path):
    out = shutil.copytree(VERSION_1, tmp_path / "out")
    before = load(out, role=None)
    fill(out)
    pd.testing.assert_frame_equal(load(out, role=None), before)
    assert len(table(out)) == len(before)


def test_a_folder_from_a_newer_version_is_refused_by_name(tmp_path):
    (tmp_path / "adaq.json").write_text(json.dumps({"format": FORMAT + 1}))
    before = files(tmp_path)
    for attempt in (load, status, fill, lambda path: Writer(path, Plan("", []))):
        with pytest.raises(adaq.InputError, match=f"format version {FORMAT + 1}, from a newer"):
            attempt(tmp_path)
    assert files(tmp_path) == before
