"""Time a step of each agent and problem, beside two baselines, and measure memory and start-up.

    python benchmarks/speed.py [SECTION ...]

The baselines are the floor, which is the same problem played with random actions, and the tests'
literal Python version of Algorithm 1. Times leave out compiling, and are medians of three seeds,
or of one if that takes over 5 s.
"""

import itertools
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import adaq
from sweeps.plan import label

ROOT = Path(__file__).resolve().parents[1]
BAND = adaq.Ridge(horizon=3)
Z3 = adaq.Ridge(state_dim=2, action_dim=2, flat_dims=1)
Case = tuple[adaq.Problem, adaq.Agent, int]


def nanoseconds(problem: adaq.Problem, agent: adaq.Agent, episodes: int) -> float:
    adaq.simulate(problem, agent, 10)
    times = []
    for seed in range(3):
        run = adaq.Run(problem, agent, episodes, seed)
        began = time.perf_counter()
        run.advance()
        times.append(time.perf_counter() - began)
        if times[0] > 5:
            break
    return statistics.median(times) / (episodes * problem.horizon) * 1e9


def table(cases: Iterable[Case]) -> None:
    print("| Problem | Agent | K | ns a step | Floor | Ratio |\n|---|---|---|---|---|---|")
    for problem, agent, episodes in cases:
        ours = nanoseconds(problem, agent, episodes)
        floor = nanoseconds(problem, adaq.Uniform(), min(episodes, 2**21))
        budget = (
            f"2^{episodes.bit_length() - 1}" if episodes.bit_count() == 1 else f"{episodes:.0e}"
        )
        cells = label(problem), label(agent), budget, f"{ours:,.0f}", f"{floor:.1f}"
        print("|", " | ".join(cells), f"| {ours / floor:.1f} |", flush=True)


def headline() -> None:
    ambulance = adaq.Ambulance(), adaq.Inheriting(bonus=0.5), 10**5
    table([(BAND, adaq.Adaptive(), 2**23), (Z3, adaq.Adaptive(), 2**27), ambulance])


def literal() -> None:
    sys.path.insert(0, str(ROOT))
    from tests.test_adaq.test_algorithms.literal import Algorithm1

    episodes, rng, agent = 10_000, np.random.default_rng(0), Algorithm1(1, 1, 3, 2.0)
    began = time.perf_counter()
    for _ in range(episodes):
        x = (rng.random(),)
        for h in range(3):
            cell = agent.choose(h, x)
            while not agent.in_domain(h, cell, x, a := (cell.low[1] + cell.side * rng.random(),)):
                pass
            x_next = (rng.random(),)
            agent.observe(h, x, a, 0.75 - 0.8 * abs(a[0] - 0.25 - x[0] / 2), x_next)
            x = x_next
    slow = (time.perf_counter() - began) / (3 * episodes) * 1e9
    fast = nanoseconds(BAND, adaq.Adaptive(), episodes)
    print(
        f"Literal Python on a band, K = 1e4: {slow:,.0f} ns a step; {slow / fast:,.0f} times slower"
    )


def agents() -> None:
    bandit, finite = adaq.Ridge(state_dim=0, action_dim=2), adaq.RandomMDP()
    own = adaq.agent_class("epsilon_greedy:EpsilonGreedy", ROOT / "examples")()
    pairs = [(BAND, agent) for agent in (adaq.Inheriting(), adaq.Net(), own)]
    pairs += [(bandit, adaq.ZoomingBandit()), (finite, adaq.Tabular()), (finite, adaq.Metric())]
    table((problem, agent, 10**6) for problem, agent in pairs)


def own() -> None:
    names = ("WithLists", "WithArrays", "WithADict")
    classes = [adaq.agent_class(f"own_agents:{name}", ROOT / "benchmarks") for name in names]
    table((adaq.Ridge(), cls(), 10**5 if cls is classes[2] else 10**7) for cls in classes)


def variants() -> None:
    """Time each example beside its base, in turns, so that the machine's drift cancels."""
    print("| Problem | Agent | Base | ns a step | Base's | Ratio |\n|---|---|---|---|---|---|")
    pairs = ("bernstein:Bernstein", adaq.Adaptive()), ("averaging:Averaging", adaq.Inheriting())
    for (kind, base), problem in itertools.product(pairs, (adaq.Ridge(), BAND)):
        both, episodes = (
            (adaq.agent_class(kind, ROOT / "examples")(), base),
            2**22 // problem.horizon,
        )
        rounds = [[nanoseconds(problem, agent, episodes) for agent in both] for _ in range(7)]
        ours, theirs, ratio = np.median([(a, b, a / b) for a, b in rounds], axis=0)
        names = f"{label(problem)} | {kind} | {base.kind}"
        print(f"| {names} | {ours:.0f} | {theirs:.0f} | {ratio:.2f} |", flush=True)


def balls() -> None:
    both = adaq.ZoomRL(), adaq.ContextualZooming()
    table((adaq.Ridge(action_dim=n), agent, 10**6) for agent in both for n in (1, 2))


def problems() -> None:
    own = adaq.problem_class("thermostat:Thermostat", ROOT / "examples")()
    cases = adaq.Detour(), adaq.Oil(), adaq.Ambulance(), adaq.RandomMDP(), adaq.RiverSwim(), own
    table((problem, adaq.Adaptive(), 10**6) for problem in cases)


def growth() -> None:
    agent = adaq.Adaptive()
    cases = [(BAND, agent, 10**k) for k in (6, 7, 8)]
    cases += [(adaq.Ridge(horizon=h), agent, 2**24 // h) for h in (1, 4, 16)]
    table(cases + [(adaq.Ridge(state_dim=n, action_dim=n), agent, 2**24) for n in (2, 3)])


def memory() -> None:
    print("| K | Playable cells | All cells | Bytes | For each playable | For each |")
    print("|---|---|---|---|---|---|")
    run = adaq.Run(BAND, adaq.Adaptive(), 10**8)
    for power in (5, 6, 7, 8):
        run.advance(10**power - run.episode)
        size = run.learner._core.size()
        status = run.learner.cells()["status"]
        playable, made = int(np.isin(status, ["active", "split"]).sum()), len(status)
        shares = f"{size / playable:.0f} | {size / made:.0f}"
        print(f"| 1e{power} | {playable:,} | {made:,} | {size:,} | {shares} |")


def startup() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "one.toml").write_text(
            'episodes = 1e4\nseeds = 1\n[[problem]]\nkind = "ridge"\n[[agent]]\nkind = "adaptive"'
        )
        for number, (what, cache, arguments) in enumerate([
            ("adaq --help", "a", ["--help"]),
            ("one run, cold cache", "a", ["run", "one.toml"]),
            ("one run, warm cache", "a", ["run", "one.toml"]),
            ("quick, cold cache", "b", ["run", "quick"]),
            ("quick, warm cache", "b", ["run", "quick"]),
            ("analyze quick", "b", ["analyze", "out4"]),
        ]):  # fmt: skip
            command = [Path(sys.executable).with_name("adaq"), *arguments]
            command += ["--out", f"out{number}"] if arguments[0] == "run" else []
            environment = os.environ | {"ADAQ_CACHE": str(Path(scratch, cache))}
            began = time.perf_counter()
            subprocess.run(command, cwd=scratch, env=environment, capture_output=True, check=True)
            print(f"{what}: {time.perf_counter() - began:.1f} s", flush=True)


def first_kernel() -> None:
    """Time the compilation of the first kernel, from an empty cache."""
    script = """
import time, adaq
began = time.perf_counter()
adaq.Run(adaq.Ridge(), adaq.Adaptive(), 2**22).advance(1)
print(f"{time.perf_counter() - began:.1f} s to compile")
"""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"ADAQ_CACHE": cache}
        subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def ray() -> None:
    subprocess.run([sys.executable, ROOT / "benchmarks/ray_efficiency.py"], check=True)


SECTIONS: dict[str, Callable[[], None]] = {
    section.__name__: section
    for section in (
        headline,
        literal,
        agents,
        own,
        variants,
        balls,
        problems,
        growth,
        memory,
        startup,
        first_kernel,
        ray,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"unknown section {unknown.pop()!r}; there are {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        SECTIONS[name]()
