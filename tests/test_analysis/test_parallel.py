import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from cluster import local_cpus

SCRIPT = """
import multiprocessing, os
from analysis.parallel import run_all
here = os.getpid()
def dies_in_a_child():
    return "here" if os.getpid() == here else os._exit(1)
both = multiprocessing.get_context("fork").Barrier(min(len(os.sched_getaffinity(0)), 2))
def meet():
    both.wait(60)
    return os.getpid()
print(len(set(run_all([meet] * 2, None))))
print(run_all([lambda: 1, dies_in_a_child, lambda: 3, lambda: {}["gone"]], None))
try:
    os.wait()
except ChildProcessError:
    print("no child")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="work is shared out on Linux alone")
def test_work_is_shared_out_and_what_a_child_loses_is_done_again():
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).splitlines()
    cores = min(len(os.sched_getaffinity(0)), 2)
    assert lines == [str(cores), "[1, 'here', 3, KeyError('gone')]", "no child"]


EARLY = """
import os, signal
from analysis.parallel import run_all
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_child=lambda: signal.raise_signal(signal.SIGINT))
print(run_all([int, int], None))
"""


def test_a_child_ignores_ctrl_c_from_its_first_instant():
    done = subprocess.run([sys.executable, "-c", EARLY], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[0, 0]\n", "")


STOPPED = """
import os, time
from analysis.parallel import run_all
def slow():
    print("begun", flush=True)
    time.sleep(1000)
try:
    run_all([slow, int, int], None)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="work is shared out on Linux alone")
@pytest.mark.parametrize(
    ("send", "number", "printed"),
    [
        (os.kill, signal.SIGKILL, ""),
        (os.kill, signal.SIGINT, "interrupted\n"),
        (os.killpg, signal.SIGINT, "interrupted\n"),
    ],
    ids=["killed", "interrupted", "Ctrl-C"],
)
def test_the_children_end_quietly_with_their_process(send, number, printed):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){STOPPED}"
    process = subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **pipes)
    try:
        assert process.stdout.readline() == "begun\n"
        send(process.pid, number)
        # The pipes close only when every child has ended.
        assert process.communicate(timeout=30) == (printed, "")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


LIMITED = """
import os, sys, sweeps
os.register_at_fork(after_in_parent=lambda: print("forked", flush=True))
sweep = {"problem": {"kind": "ridge"}, "agent": {"kind": "uniform"}, "episodes": 100, "seeds": 2}
sweeps.run(sweep, "out")
print("limited", flush=True)
exec(sys.argv[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="work is shared out on Linux alone")
@pytest.mark.parametrize(
    "call",
    [
        "sweeps.run(sweep, 'out', workers=1)",
        "os.environ['SLURM_CPUS_ON_NODE'] = '1'; sweeps.analyze('out')",
        "from cluster.machine import cgroups; cgroups.cpu_quota = lambda: 1; sweeps.analyze('out')",
    ],
    ids=["workers", "Slurm", "container"],
)
@pytest.mark.usefixtures("ray_home")
def test_a_script_without_a_main_guard_keeps_to_the_cpus_that_are_allowed(call, tmp_path):
    (tmp_path / "script.py").write_text(LIMITED)
    printed = subprocess.check_output([sys.executable, "script.py", call], cwd=tmp_path, text=True)
    free, limited = printed.split("limited\n")
    assert ("forked" in free, limited) == (local_cpus() > 1, "")
