"""The visited dimension beside its value on paper, and its prediction beside the fitted exponent.

    python benchmarks/visited.py DIR [--episodes 2^23] [--seeds 6]

DIR is a results folder, so the command can be stopped and run again. docs/methods/visited.md
quotes the figures. The seconds are those of one core, once the problem is compiled.
"""

import argparse
import time

from visited_cases import CASES

import adaq
import sweeps
from adaq.zooming.visited import measure_visited
from analysis.text import brief, fixed, interval


def seconds(table: dict) -> float:
    """Time the measuring of v alone."""
    parameters = dict(table)
    problem = adaq.problems().get(kind := parameters.pop("kind"), kind)(**parameters)
    problem.instance()
    began = time.process_time()
    measure_visited(problem)
    return time.process_time() - began


def main() -> None:
    """Run `adaptive` with its default bonus on every case, and print a row for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--episodes", default="2^23")
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()
    sweep = {
        "name": "visited",
        "episodes": options.episodes,
        "seeds": options.seeds,
        "problem": [table | {"label": name} for name, (table, _) in CASES.items()],
        "agent": adaq.Adaptive(),
    }
    results = sweeps.run(sweep, options.folder)
    measure_visited(adaq.Ridge())
    print("| Problem | z | v on paper | v | Predicted | Fitted | Verdict | Seconds |")
    for fit in results.fits:
        table, known = CASES[fit.problem_name]
        row = [fit.problem_name, brief(fit.config.z, 2) + fit.config.doubt_mark, fixed(known, 2)]
        row += [fixed(fit.config.v, 2), fixed(fit.predicted)]
        row += [f"{fixed(fit.exponent)} {interval(fit.low, fit.high)}", fit.verdict]
        print(f"| {' | '.join(row)} | {seconds(table):.1f} |", flush=True)


if __name__ == "__main__":
    main()
