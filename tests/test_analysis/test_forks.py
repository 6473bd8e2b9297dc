import os
import subprocess
import sys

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
