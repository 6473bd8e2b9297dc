"""A results folder on a file system without flock, as on some Lustre mounts."""

import errno
import fcntl
import os
import socket
import subprocess

import pytest

import adaq
import sweeps
from sweeps.store.locking import is_locked, locked
from tests.test_sweeps.store_support import fill, ridge


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOTSUP, 524])
def no_flock(monkeypatch, request):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_one_driver_at_a_time_still_writes(tmp_path):
    with locked(tmp_path, "out"):
        with pytest.raises(adaq.InputError, match=f"in use by another adaq .process {os.getpid()}"):
            fill(tmp_path, ridge())
        assert is_locked(tmp_path)
    assert not is_locked(tmp_path)
    assert sweeps.status(fill(tmp_path, ridge())).done == 2


def test_the_claim_of_a_driver_that_was_killed_here_is_taken_over(tmp_path):
    with subprocess.Popen(["true"]) as ended:
        (tmp_path / ".claim").write_text(f"process {ended.pid} on {socket.gethostname()}")
    assert not is_locked(tmp_path)
    assert sweeps.status(fill(tmp_path, ridge())).done == 2


def test_a_claim_from_another_host_is_left_to_the_user(tmp_path):
    (tmp_path / ".claim").write_text("process 999999999 on another-host")
    with pytest.raises(adaq.InputError, match=r"on another-host.* killed, delete .*\.claim"):
        fill(tmp_path, ridge())
    assert (tmp_path / ".claim").exists()
