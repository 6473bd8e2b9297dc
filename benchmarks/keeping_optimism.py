"""Whether the winners of `keep_optimism` stay optimistic on fresh seeds, and what they cost.

Usage: python benchmarks/keeping_optimism.py [SEARCHES [CHECK_MULTIPLE]]
"""

import sys
from functools import cache

import numpy as np
import optuna
from tuning_cases import HIGH, LOW, TRIALS, OneWorker

import adaq
from sweeps.plan import Group, Plan
from sweeps.sweepfile import Sweep
from sweeps.tuning.optimism import judge
from sweeps.tuning.search import Search
from sweeps.tuning.settings import StudyPlan, read_studies
from sweeps.tuning.trials import run_trials

EPISODES = 2**12
CASES = {"Bernoulli band": adaq.Ridge(noise="bernoulli"), "ambulance": adaq.Ambulance()}
GRID_SEEDS = range(1000, 1032)


def study_of(case: str, seed: int, multiple: int) -> StudyPlan:
    plan = Plan(case, [Group(CASES[case], adaq.Adaptive(), EPISODES, range(4))])
    table = {"trials": TRIALS, "seed": seed, "keep_optimism": True, "check_multiple": multiple}
    table["bonus"] = {"low": LOW, "high": HIGH, "log": True}
    return read_studies(Sweep(plan, case, table))[0]


@cache
def outcome(case: str, bonus: float, episodes: int, seeds: range) -> tuple[float, bool]:
    """Return the mean regret of a bonus, and whether it keeps optimism."""
    group = Group(CASES[case], adaq.Adaptive(bonus=bonus), episodes, seeds)
    curves = [adaq.simulate(group.problem, group.agent, episodes, seed) for seed in seeds]
    severity = judge(OneWorker().described(group), curves).severity
    return float(np.mean([curve["regret"][-1] for curve in curves])), severity <= 1


def main(searches: int = 10, multiple: int = 16) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    longest = EPISODES * multiple
    for case in CASES:
        grid = {b: outcome(case, b, longest, GRID_SEEDS) for b in np.geomspace(0.2, 4, 40).tolist()}
        least, best = min((regret, bonus) for bonus, (regret, kept) in grid.items() if kept)
        winners, kept, long_runs = [], 0, []
        for seed in range(searches):
            study, worker = study_of(case, seed, multiple), OneWorker()
            run_trials([search := Search(study, optuna.storages.InMemoryStorage())], worker)
            winners.append(search.best()["bonus"])
            kept += outcome(case, winners[-1], longest, study.seeds("validation"))[1]
            long_runs.append(worker.long_runs)
        excess = [outcome(case, bonus, longest, GRID_SEEDS)[0] / least - 1 for bonus in winners]
        print(f"{case}: the grid's best optimistic bonus is {best:.3g}, with regret {least:,.0f}")
        print("  winners:", " ".join(f"{bonus:.3g}" for bonus in winners))
        print(f"  {kept} of {searches} keep optimism on fresh seeds")
        print("  above the grid's best:", " ".join(f"{share:+.0%}" for share in excess))
        print(f"  median {np.median(excess):+.0%}; long runs a search: {np.median(long_runs):.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
