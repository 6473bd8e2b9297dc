"""A local run contacts no other machine."""

import re
import shlex
import shutil
import subprocess

import pytest

from sweeps.folder_status import status
from tests.hosts import BIN, can_make_hosts
from tests.ray_support import survivors

SMALL = 'episodes = 100\nseeds = 4\n[[problem]]\nkind = "ridge"\n[[agent]]\nkind = "adaptive"\n'
TRACE = "strace -f -qq --seccomp-bpf -o trace -e trace=connect,bind,sendto,sendmsg,sendmmsg"


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_a_local_run_connects_to_and_listens_on_loopback_only(new_host, ray_home, tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    command = [*TRACE.split(), str(BIN / "adaq"), "run", "small.toml", "--workers", "2"]
    if can_make_hosts():
        host = new_host()
        # A second interface, so that loopback is a choice.
        host.run("ip link add eth0 type veth; ip addr add 10.77.0.9/24 dev eth0")
        host.run("ip link set eth0 up")
        host.run(shlex.join(command), cwd=tmp_path)
        assert [process.pid for process in host.processes()] == [host.pid]
    else:  # It has the guards of every other test that starts Ray.
        subprocess.run(command, cwd=tmp_path, env=ray_home, check=True)
        assert not survivors(ray_home)
    assert status(tmp_path / "results/small").done == 4
    lines = (tmp_path / "trace").read_text(errors="replace")
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6?, )"([^"]*)"', lines))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
