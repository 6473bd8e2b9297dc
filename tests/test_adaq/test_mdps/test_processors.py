"""Built-in problems give the same rows on every type of CPU."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import adaq


class LastBitOff(np.ndarray):
    """An array on which exp, log and powers round another way, as NumPy's do with AVX-512."""

    def __array_ufunc__(self, function, method, *arrays, **options):
        result = getattr(function, method)(*map(np.asarray, arrays), **options)
        if function in (np.exp, np.log) or (function is np.power and arrays[1] != 2):
            result = np.nextafter(result, 0)
        return np.asarray(result).view(LastBitOff)


@pytest.mark.parametrize("problem", [adaq.Oil(), adaq.Oil(survey="quadratic"), adaq.Ambulance()])
def test_the_tables_of_values_do_not_depend_on_numpys_rounding(problem):
    grid, later = np.linspace(0, 1, 1001), np.zeros(1001)
    assert not np.array_equal(np.exp(grid.view(LastBitOff)), np.exp(grid))
    grids = grid.view(LastBitOff), grid
    there, here = (problem._backup(0, each, problem._profile(each), later) for each in grids)
    assert np.array_equal(there, here)


def digest():
    problems = [adaq.Oil(), adaq.Ambulance(), adaq.Ridge(power=1.5), adaq.Lock(), adaq.RandomMDP()]
    curves = [adaq.simulate(problem, adaq.Adaptive(), 20_000) for problem in problems]
    return hashlib.sha256(b"".join(c.tobytes() for x in curves for c in x.values())).hexdigest()


@pytest.mark.slow
def test_code_for_the_plainest_cpu_gives_the_same_rows():
    from numpy._core._multiarray_umath import __cpu_dispatch__ as optional

    plainest = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": " ".join(optional)}
    script = f"from {__name__} import digest; print(digest())"
    there = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | plainest, cwd=Path(__file__).parents[3]
    )
    assert there.decode().strip() == digest()
