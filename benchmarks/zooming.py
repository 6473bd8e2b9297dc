"""Print measured zooming dimensions beside their closed forms, with the time each took.

python benchmarks/zooming.py          a table of 23 problems
python benchmarks/zooming.py --grid   the errors over every ridge with z ≤ 3 and d ≤ 6 on a grid
"""

import argparse
import itertools
import time
from collections.abc import Iterator

import numpy as np

import adaq
from adaq.zooming import Zooming, measure_zooming

RIDGES = [  # dS, dA, m, p, H
    (0, 1, 0, 1, 1),
    (0, 6, 0, 1, 1),
    (0, 1, 0, 2, 1),
    (1, 1, 0, 1, 1),
    (1, 5, 0, 1, 20),
    (1, 1, 0, 2, 3),
    (1, 2, 1, 1, 5),
    (1, 4, 0, 1.5, 1),
    (0, 3, 0, 8, 10),
    (2, 2, 1, 1, 3),
    (0, 6, 0, 2, 1),
]
OTHERS: list[tuple[str, dict[str, float | str]]] = [
    ("detour", {"horizon": 3, "power": 2, "hard_stage": 1}),
    ("detour", {"horizon": 3, "action_dim": 3, "flat_dims": 2, "hard_stage": 0}),
    ("oil", {"survey": "laplace", "sharpness": 1}),
    ("oil", {"survey": "laplace", "sharpness": 10}),
    ("oil", {"survey": "laplace", "sharpness": 50}),
    ("oil", {"survey": "quadratic", "sharpness": 1}),
    ("oil", {"survey": "quadratic", "sharpness": 10}),
    ("ambulance", {"arrivals": "beta", "alpha": 0}),
    ("ambulance", {"arrivals": "beta", "alpha": 0.25}),
    ("ambulance", {"arrivals": "uniform", "alpha": 1}),
    ("ambulance", {"arrivals": "shifting", "alpha": 0.25}),
    ("riverswim", {}),
]


def ridge(*shape: float) -> adaq.Problem:
    names = ("state_dim", "action_dim", "flat_dims", "power", "horizon")
    return adaq.problem_class("ridge")(**dict(zip(names, shape, strict=True)))


def timed(problem: adaq.Problem, seed: int = 0) -> tuple[Zooming, float]:
    start = time.perf_counter()
    return measure_zooming(problem, seed), time.perf_counter() - start


def cases() -> Iterator[tuple[str, adaq.Problem]]:
    for shape in RIDGES:
        yield "ridge dS={} dA={} m={} p={} H={}".format(*shape), ridge(*shape)
    for kind, parameters in OTHERS:
        name = " ".join([kind, *(f"{key}={value}" for key, value in parameters.items())])
        yield name, adaq.problem_class(kind)(**parameters)


def table() -> None:
    print("| Problem | d | z, closed form | z, measured | By stage | Finest r | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, problem in cases():
        zooming, seconds = timed(problem)
        exact = "" if problem.zooming_dim is None else f"{problem.zooming_dim:.2f}"
        stages = [f"{z:.2f}" for z in zooming.by_stage]
        print(
            f"| {name} | {zooming.covering_dimension:g} | {exact} "
            f"| {zooming.dimension:.2f}{'' if zooming.settled else ' (not settled)'} "
            f"| {', '.join(stages) if len(set(stages)) > 1 else ''} "
            f"| 2^-{len(zooming.scales) - 1} | {seconds:.1f} |"
        )


def grid() -> None:
    shapes = itertools.product(range(4), range(1, 7), range(4), (1, 1.25, 1.5, 2, 3, 8), (1, 7))
    problems = [ridge(*s) for s in shapes if s[2] < s[1] and s[0] + s[1] <= 6]
    errors, times, unsettled = [], [], 0
    for seed, problem in enumerate(problems):
        if problem.zooming_dim is not None and problem.zooming_dim <= 3:
            zooming, seconds = timed(problem, seed)
            errors.append(abs(zooming.dimension - problem.zooming_dim))
            times.append(seconds)
            unsettled += not zooming.settled
    print(f"{len(errors)} ridge problems, each with its own seed; {unsettled} not settled")
    print(f"error in z: median {np.median(errors):.3f}, largest {max(errors):.3f}")
    print(f"seconds: median {np.median(times):.2f}, largest {max(times):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true")
    chosen = grid if parser.parse_args().grid else table
    measure_zooming(ridge(*RIDGES[0]))  # compile first
    chosen()
