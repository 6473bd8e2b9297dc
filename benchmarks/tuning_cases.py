"""What the benchmarks of tuning share: their problems, their search and fresh seeds."""

from collections import deque
from functools import cache
from itertools import count
from types import SimpleNamespace

import numpy as np
import optuna

import adaq
from sweeps.plan import Group, Plan
from sweeps.store import StoredConfig
from sweeps.sweepfile import Sweep
from sweeps.tuning.search import Search
from sweeps.tuning.settings import read_studies
from sweeps.tuning.trials import run_trials

LOW, HIGH, TRIALS = 0.05, 20, 30
# Seeds that no search meets, and not those of `adaq tune`'s own check either.
FRESH_SEEDS = range(1000, 1064)
CASES = {
    "band, K = 2^12": ("ridge", 2**12),
    "ambulance, K = 2^12": ("ambulance", 2**12),
}


class OneWorker:
    """Takes the place of the Ray pool and the results folder, which would cost most of the time.

    A study with one worker depends on its seed alone, so `adaq tune --workers 1` gives the same.
    """

    slots, caption = 1, ""

    def __init__(self) -> None:
        self.steps = self.long_runs = 0
        self.store = self
        self._runs: dict[str, adaq.Run] = {}
        self._results: deque[SimpleNamespace] = deque()
        self._tickets = count()

    def submit(self, group: Group, until: int) -> int:
        ticket = next(self._tickets)
        for seed in group.seeds:
            if group.run_id(seed) not in self._runs:
                run = adaq.Run(group.problem, group.agent, group.episodes, seed)
                self._runs[group.run_id(seed)] = run
            run = self._runs[group.run_id(seed)]
            self.long_runs += group.episodes > 2**12 and not run.episode
            self.steps += (until - run.episode) * group.problem.horizon
            run.advance(until - run.episode)
            result = SimpleNamespace(ticket=ticket, group=group, seed=seed, curve=run.curve())
            self._results.append(result)
        return ticket

    def described(self, group: Group) -> StoredConfig:
        facts = {"horizon": group.problem.horizon, "gap_error": group.problem.gap_error()}
        return StoredConfig({}, {}, group.episodes, facts)

    def next(self, timeout: float | None = None) -> SimpleNamespace:
        return self._results.popleft()

    def cancel(self, ticket: int) -> None:
        self._runs.clear()


@cache
def search(
    case: str, seed: int, pruner: str = "safe", seeds: int | None = None
) -> tuple[float, int]:
    """Tune the bonus. Return the winner, and the steps that the search took."""
    kind, episodes = CASES[case]
    group = Group(adaq.problem_class(kind)(), adaq.Adaptive(), episodes, range(4))
    bonus = {"low": LOW, "high": HIGH, "log": True}
    table = {"trials": TRIALS, "seed": seed, "pruner": pruner, "seeds": seeds, "bonus": bonus}
    (study,) = read_studies(Sweep(Plan(case, [group]), case, table))
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    trials, worker = Search(study, optuna.storages.InMemoryStorage()), OneWorker()
    run_trials([trials], worker)
    return trials.best()["bonus"], worker.steps


@cache
def fresh_regret(case: str, bonus: float) -> float:
    """The mean final regret of a bonus on the fresh seeds."""
    kind, episodes = CASES[case]
    problem, agent = adaq.problem_class(kind)(), adaq.Adaptive(bonus=bonus)
    finals = [adaq.simulate(problem, agent, episodes, seed)["regret"][-1] for seed in FRESH_SEEDS]
    return float(np.mean(finals))
