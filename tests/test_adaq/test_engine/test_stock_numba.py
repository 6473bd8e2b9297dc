"""If Numba's internals are gone or have changed, stock Numba gives the same rows, with a note."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import adaq
from adaq.engine import pipeline
from tests.test_adaq.support import EXAMPLES

CODE = """
import json, sys, numba
from numba.core import codegen, typed_passes as passes
numba.njit(lambda: 0)()  # Numba has now imported what it needs itself.
{before}
from tests.test_adaq.test_engine import test_stock_numba as here
{after}
print(json.dumps(here.{results}()))
"""


class Eager(adaq.Adaptive):
    def should_split(self, cell):
        return cell.plays >= 0.5 / cell.side**2


class Cycling(adaq.Agent):
    """Its `np.roll` is compiled through Numba."""

    def setup(self, task):
        self.actions = np.linspace(0, 1, 5)

    def act(self, stage, state, rng):
        return self.actions[0]

    def observe(self, stage, state, action, reward, next_state):
        self.actions[:] = np.roll(self.actions, 1)


def outcome(agent):
    run = adaq.Run(adaq.Ridge(horizon=2), agent, 2000, seed=1)
    run.advance()
    return {"regret": run.curve()["regret"].tolist(), "notes": run.notes}


def uniform():
    return outcome(adaq.Uniform())


def adaptive():
    return outcome(adaq.Adaptive())


def variant():
    return outcome(Eager())


def cycling():
    return outcome(Cycling())


def with_broken_numba(results, folder, before="", after=""):
    done = subprocess.run(
        [sys.executable, "-c", CODE.format(before=before, after=after, results=results.__name__)],
        env={**os.environ, "ADAQ_CACHE": str(folder)},
        cwd=EXAMPLES.parent,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_installed_numba_needs_no_fallback():
    pipeline._test_fast_pipeline()
    assert pipeline.NOTES == []


@pytest.mark.parametrize(
    ("results", "before", "cause"),
    [
        (adaptive, "del passes.NopythonTypeInference", "ImportError"),
        pytest.param(
            variant, "del passes.NopythonTypeInference", "ImportError", marks=pytest.mark.slow
        ),
        (uniform, "codegen.CPUCodeLibrary.serialize_using_object_code = lambda: 0", "TypeError"),
        (uniform, "passes.NopythonTypeInference = passes.PartialTypeInference", "TypingError"),
    ],
    ids=[
        "a class is gone",
        "with a variant",
        "a method has other arguments",
        "a pass is no longer run",
    ],
)
def test_stock_numba_gives_the_same_rows_and_one_note(results, before, cause, tmp_path):
    found = with_broken_numba(results, tmp_path, before)
    assert found["regret"] == results()["regret"]
    (note,) = found["notes"]
    assert "uses stock Numba" in note
    assert cause in note


def test_a_class_runs_in_python_if_the_compiler_misses_a_part_of_numba():
    gone = "sys.modules['numba.core.registry'] = None"
    found = with_broken_numba(cycling, os.environ["ADAQ_CACHE"], after=f"here.uniform()\n{gone}")
    assert cycling() == {"regret": found["regret"], "notes": []}
    (note,) = found["notes"]
    assert "runs in Python" in note
