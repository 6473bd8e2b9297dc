import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

SCRIPT = """
import multiprocessing, os
from analysis.forks import shared_out
here = os.getpid()
def dies_in_a_copy():
    return "here" if os.getpid() == here else os._exit(1)
both = multiprocessing.get_context("fork").Barrier(min(len(os.sched_getaffinity(0)), 2))
def meet():
    both.wait(60)
    return os.getpid()
print(len(set(shared_out([meet] * 2))))
print(shared_out([lambda: 1, dies_in_a_copy, lambda: 3, lambda: {}["gone"]]))
try:
    os.wait()
except ChildProcessError:
    print("no child")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="work is shared out on Linux alone")
def test_work_is_shared_out_and_what_a_copy_loses_is_done_again():
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).splitlines()
    cores = min(len(os.sched_getaffinity(0)), 2)
    assert lines == [str(cores), "[1, 'here', 3, KeyError('gone')]", "no child"]


EARLY = """
import os, signal
from analysis.forks import shared_out
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_child=lambda: signal.raise_signal(signal.SIGINT))
print(shared_out([int, int]))
"""


def test_a_copy_ignores_ctrl_c_from_its_first_instant():
    done = subprocess.run([sys.executable, "-c", EARLY], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[0, 0]\n", "")


STOPPED = """
import os, time
from analysis.forks import shared_out
def slow():
    print("begun", flush=True)
    time.sleep(1000)
try:
    shared_out([slow, int, int])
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
def test_the_copies_end_quietly_with_their_process(send, number, printed):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){STOPPED}"
    process = subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **pipes)
    try:
        assert process.stdout.readline() == "begun\n"
        send(process.pid, number)
        # The pipes close only when every copy has ended.
        assert process.communicate(timeout=30) == (printed, "")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
