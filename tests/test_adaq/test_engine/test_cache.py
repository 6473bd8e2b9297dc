from filelock import FileLock

from adaq.engine import cache


def test_a_lock_that_is_never_released_costs_one_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    with FileLock(cache._path("lock", "key")):
        assert cache.remembered("text", "key", lambda: b"first") == b"first"
        monkeypatch.setattr(cache, "PATIENCE", -1)  # No end to the wait, if there were one.
        assert cache.remembered("text", "key", lambda: b"second") == b"first"
