"""A driver for tests to signal and to kill.

    python drive.py SWEEP OUT [die-in-write] [redo] [prune]

It saves states as often as it can, and prints the outcome as JSON.
"""

import json
import os
import signal
import sys
from dataclasses import asdict

from sweeps.driver.run_plan import run_plan
from sweeps.store import tables
from sweeps.sweepfile import read_sweep


def die_in_write(table, file, write=tables.write):
    write(table, file)
    if len(table) and "regret" in table.column_names:
        file.truncate(file.tell() // 2)
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    if "die-in-write" in sys.argv:
        tables.write = die_in_write
    flags = {flag: flag in sys.argv[3:] for flag in ("redo", "prune")}
    plan = read_sweep(sys.argv[1]).plan
    outcome = run_plan(plan, sys.argv[2], workers=2, save_every=1e-9, **flags)
    print(json.dumps(asdict(outcome)))
