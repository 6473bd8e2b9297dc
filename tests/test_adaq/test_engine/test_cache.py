from filelock import FileLock, SoftFileLock

from adaq.engine import cache


def test_a_lock_that_is_never_released_costs_one_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    with FileLock(cache._path("lock", "key")):
        assert cache.remembered("text", "key", lambda: b"first") == b"first"
        monkeypatch.setattr(cache, "PATIENCE", -1)  # No end to the wait, if there were one.
        assert cache.remembered("text", "key", lambda: b"second") == b"first"


def test_so_does_a_lock_file_left_by_another_host_where_there_is_no_flock(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    monkeypatch.setattr(cache, "FileLock", SoftFileLock)  # What filelock falls back on.
    cache._path("lock", "key").parent.mkdir()
    cache._path("lock", "key").write_text("4242\nanother-host\n")
    assert cache.remembered("text", "key", lambda: b"made") == b"made"
