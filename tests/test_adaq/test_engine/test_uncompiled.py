"""With NUMBA_DISABLE_JIT=1, every agent and problem runs as Python and gives the same rows."""

import os
import subprocess
import sys
from hashlib import sha256

import numpy as np

import adaq
from tests.test_adaq.support import EXAMPLES
from tests.test_adaq.test_algorithms.test_contract import PAIRS

CODE = """
import sys
from tests.test_adaq.test_engine.test_uncompiled import adaq, results

seen = set()
sys.setprofile(lambda frame, event, _: seen.add(frame.f_code.co_name))
adaq.simulate(adaq.Ridge(), adaq.Adaptive(), 20)
sys.setprofile(None)
assert {"best", "learn", "split", "activate", "judge"} <= seen, seen
print(*results(), sep="\\n")
"""


def results():
    ring = adaq.problem_class("ring:Ring", EXAMPLES)(size=8)
    more = [(adaq.Ridge(state_dim=2, action_dim=2, power=1.5), adaq.Adaptive(bonus=0.3))]
    for problem, agent in [*PAIRS, *more, (ring, adaq.Metric())]:
        run = adaq.Run(problem, agent, 600, seed=1)
        run.advance()
        columns = run.curve() | (run.learner.cells() if run.learner.cell_shape else {})
        state = problem.state_space.from_unit(np.full(problem.state_dim, 0.3))
        columns["action"] = np.asarray(run.learner.act(0, state))
        digest = sha256(b"".join(column.tobytes() for column in columns.values()))
        yield f"{agent.kind} on {problem.kind}: {digest.hexdigest()}"


def test_python_gives_the_compiled_results_and_a_debugger_sees_its_frames():
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", CODE],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=EXAMPLES.parent,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.splitlines() == list(results()), done.stderr
