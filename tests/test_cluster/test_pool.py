"""One private Ray serves all the tests that need one, since it takes seconds to start."""

import os
import signal
import socket
import sys
import tempfile
from pathlib import Path

import pytest

import cluster
from cluster.pool import _search_path
from tests.ray_support import guarded, named, survivors
from tests.test_cluster.toy import job


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    with guarded(tmp_path_factory.mktemp("ray")) as env:
        yield env


def until(pool, kind, key, seen=None):
    """The next event of this kind for this job. Others go into `seen`."""
    found = None
    while found is None:
        for event in pool.poll(1):
            if isinstance(event, kind) and event.key == key:
                found = found or event
            elif seen is not None:
                seen.append(event)
    return found


def ends(pool, count):
    events = []
    while sum(isinstance(event, cluster.Finished | cluster.Failed) for event in events) < count:
        events += pool.poll(1)
    return events


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_a_pool_from_start_to_end(env, tmp_path):
    """The steps share a pool, so they are one test and stay on one process under xdist."""
    with cluster.Pool(["tests"], workers=1, save_every=0) as pool:
        every_job_ends_once_and_the_longest_starts_first(pool)
        a_crash_is_retried_a_bounded_number_of_times_and_spares_its_batch(pool)
        a_killed_workers_job_goes_on_from_its_saved_state(pool, tmp_path)
        a_cancelled_job_frees_its_worker(pool, tmp_path)
        draining_saves_the_running_job_and_starts_no_other(pool, tmp_path)
    assert survivors(env) == []
    assert not Path(pool._scratch).exists()
    assert not (Path(env["HOME"]) / ".ray").exists()


def every_job_ends_once_and_the_longest_starts_first(pool):
    tiny = [job(n, 1e-4) for n in range(3000)]
    pool.submit([*tiny, job("bad", 1e-4, mishap="raise"), job("long", 9, target=3, say="hi ")])
    events = ends(pool, 3002)
    finished = of_kind(cluster.Finished, events)
    assert [event.key for event in finished] == ["long", *range(3000)]
    assert finished[0].report["cwd"] == str(Path.cwd())
    assert finished[0].report["memory"] > 0
    assert [event.report["count"] for event in of_kind(cluster.Progress, events)] == [1, 2]
    assert "".join(event.text for event in of_kind(cluster.Printed, events)) == "hi hi hi "
    (failed,) = of_kind(cluster.Failed, events)
    assert (failed.key, failed.cause) == ("bad", "ValueError: no luck")


def a_crash_is_retried_a_bounded_number_of_times_and_spares_its_batch(pool):
    pool.submit([job("before", 0.01), job("killer", 0.01, mishap="crash"), job("after", 0.01)])
    events = ends(pool, 3)
    assert [event.key for event in of_kind(cluster.Finished, events)] == ["before", "after"]
    assert [len(event.keys) for event in of_kind(cluster.Lost, events)] == [3, 1, 1, 1]
    (failed,) = of_kind(cluster.Failed, events)
    assert failed.key == "killer"
    assert "died 3 times" in failed.cause


def a_killed_workers_job_goes_on_from_its_saved_state(pool, folder):
    state, flag = folder / "state", folder / "flag"
    pool.submit([job("long", state_file=str(state), until_file=str(flag))])
    pid = until(pool, cluster.Progress, "long").report["pid"]
    state.write_bytes(until(pool, cluster.Saved, "long").state)
    os.kill(pid, signal.SIGKILL)
    while until(pool, cluster.Progress, "long").report["pid"] == pid:
        pass
    flag.touch()
    assert until(pool, cluster.Finished, "long").report["first"] == int(state.read_bytes()) > 0


def a_cancelled_job_frees_its_worker(pool, folder):
    never = str(folder / "never")
    pool.submit([job("endless", 9, until_file=never), job("waiting", 5), job("last", 1)])
    until(pool, cluster.Progress, "endless")
    pool.cancel(["endless", "waiting"])
    assert [event.key for event in of_kind(cluster.Finished, ends(pool, 1))] == ["last"]


def draining_saves_the_running_job_and_starts_no_other(pool, folder):
    pool.submit([job("running", 9, until_file=str(folder / "never")), job("not started", 1)])
    until(pool, cluster.Progress, "running")
    events = list(pool.drain(120))
    assert [event.key for event in of_kind(cluster.Saved, events)] == ["running"]
    assert of_kind(cluster.Finished, events) == []


@pytest.fixture
def linked_temp_folder(tmp_path, monkeypatch):
    """TMPDIR is a short link, to a path that is too long for Ray's sockets."""
    (tmp_path / ("long" * 20)).mkdir()
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as short:
        Path(short, "t").symlink_to(tmp_path / ("long" * 20))
        monkeypatch.setenv("TMPDIR", f"{short}/t")
        monkeypatch.setattr(tempfile, "tempdir", None)
        yield


def test_a_pool_starts_under_a_linked_tmpdir_and_reports_a_killed_relay(env, linked_temp_folder):
    with cluster.Pool(["tests"], workers=1) as pool:
        pool.submit([job("first")])
        until(pool, cluster.Finished, "first")
        (relay,) = named(env, "cluster.relay")
        relay.kill()
        with pytest.raises(cluster.ClusterError, match="the local Ray was lost"):
            ends(pool, 1)
    assert survivors(env) == []
    assert not Path(pool._scratch).exists()


@pytest.mark.parametrize(
    "address", ["head", "head:port", ":6379", "head:99999", "ray://head:10001", "http://head:8265"]
)
def test_a_malformed_address_is_refused_before_anything_starts(address):
    with pytest.raises(cluster.JoinError, match="HOST:PORT") as error:
        cluster.Pool(address=address)
    assert repr(address) in str(error.value)


def test_an_unreachable_address_fails_with_the_cause(env):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        with (
            cluster.Pool(address=address) as pool,
            pytest.raises(cluster.JoinError, match=f"cannot reach .* {address}: .*refused"),
        ):
            ends(pool, 1)


def test_a_folder_that_hides_a_package_goes_last_on_the_workers_path(tmp_path, monkeypatch):
    for name in ("script", "hiding", "other"):
        (tmp_path / name).mkdir()
    (tmp_path / "hiding" / "cluster.py").touch()
    monkeypatch.setattr(
        sys, "path", [str(tmp_path / name) for name in ("script", "hiding", "other")]
    )
    ours = Path(cluster.__file__).resolve().parent
    found = [Path(entry).name for entry in _search_path({"cluster": ours})]
    assert found == ["other", ours.parent.name, "hiding", "script"]


def test_workers_find_the_working_folder_wherever_it_is_on_the_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path.parent), ""])
    assert _search_path({})[-1] == str(tmp_path)
