"""Reads a sweep file.

`source` finds and parses the file, `grid` expands its tables, `values` converts and checks single
values, and `reader` makes the plan. Throughout, a `place` is a location in the file, for error
messages, such as "sweep.toml, problem 2".
"""

from sweeps.sweepfile.reader import Sweep, read_problems, read_sweep
from sweeps.sweepfile.source import builtin_sweeps

__all__ = ["Sweep", "builtin_sweeps", "read_problems", "read_sweep"]
