"""False alarms of the checks on users' code, and the time that they add to a sweep.

python benchmarks/checks.py [SEEDS]
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import adaq
import analysis
from adaq.usercode.checks.findings import check
from adaq.usercode.checks.guard import Guard
from sweeps.driver.session import Session
from sweeps.plan import Group, Plan, label
from sweeps.sweepfile import read_sweep
from sweeps.trial_runs import trial_runs_of

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))
EPISODES = 2**16
BUILT_IN = [
    adaq.Ridge(horizon=3),
    adaq.Ridge(horizon=3, noise="bernoulli"),
    adaq.Detour(),
    adaq.Oil(),
    adaq.Ambulance(),
    adaq.RandomMDP(),
    adaq.RiverSwim(),
]


def before_the_run(plan: Plan, seeds: int) -> None:
    """Check each class once on each seed, for as long as a sweep of two classes would."""
    for trial, _ in trial_runs_of(plan.groups):
        found = (check(trial._replace(seed=seed), 0.7) for seed in range(seeds))
        alarms = sum(bool(f.shared_state or f.disagreement or f.warnings or f.error) for f in found)
        print(f"before, {label(trial.agent or trial.problem)}: {alarms} alarms in {seeds} seeds")


def after_the_run(problem: adaq.Problem, agent: adaq.Agent, seeds: int) -> None:
    """Judge each seed as a configuration of its own, and then all as one."""
    low, high = problem.reward_range
    facts = {
        "horizon": problem.horizon,
        "gap_error": problem.gap_error(),
        "reward_span": high - low,
    }
    config = analysis.Config({"kind": problem.kind}, {"kind": agent.kind}, EPISODES, facts)
    curves = pd.concat(
        pd.DataFrame(adaq.simulate(problem, agent, EPISODES, seed)).assign(seed=seed)
        for seed in range(seeds)
    )
    table = pd.concat(
        [curves.assign(config=curves["seed"].astype(str)), curves.assign(config="all")]
    )
    fits = analysis.fit_table(table, dict.fromkeys(table["config"], config))
    alarms = sum(fit.verdict == "wrong gap" for fit in fits)
    print(f"after, {label(agent)} on {label(problem)}: {alarms} alarms in {seeds} seeds")


def during_the_run(problem: adaq.Problem, agent: adaq.Agent, seeds: int) -> None:
    """Play each seed under the guard."""
    alarms, seconds = 0, 0.0
    for seed in range(seeds):
        run = adaq.Run(problem, agent, EPISODES, seed)
        guard = Guard(run, EPISODES)
        while not run.done:
            guard.advance(EPISODES)
        alarms, seconds = alarms + bool(guard.differences), seconds + guard.seconds
    found = f"{alarms} alarms in {seeds} seeds, {seconds / seeds:.3f} s a run"
    print(f"guard, {label(agent)} on {label(problem)}: {found}")


def added_time(plan: Plan) -> None:
    """Time the checks of a second sweep, on two workers that have compiled its runs."""
    short = [replace(group, episodes=min(group.episodes, 10**4)) for group in plan.groups]
    plan = replace(plan, groups=short)
    with (
        tempfile.TemporaryDirectory() as out,
        Session(plan, out, 2, "local", progress=False) as session,
    ):
        session.submit_missing()
        while session.next():
            pass
        session.await_facts()
        session._checked, began = False, time.monotonic()
        session.check_code()
        print(f"time, {plan.name}: {time.monotonic() - began:.2f} s")


def main() -> None:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    plans = [read_sweep(file).plan for file in EXAMPLES]
    for plan in plans:
        added_time(plan)
    groups = [group for plan in plans for group in plan.groups if group.problem.has_gap]
    for group in groups if seeds else ():
        during_the_run(group.problem, group.agent, seeds)
    groups += [
        Group(p, agent, 1, ()) for p in BUILT_IN for agent in (adaq.Adaptive(), adaq.Uniform())
    ]
    for plan in plans if seeds else ():
        before_the_run(plan, seeds)
    for group in groups if seeds else ():
        after_the_run(group.problem, group.agent, seeds)


if __name__ == "__main__":
    main()
