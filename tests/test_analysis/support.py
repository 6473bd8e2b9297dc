"""Made-up curves of known exponent."""

import numpy as np
import pandas as pd

import adaq
from analysis import Config, fit_table


def grid(episodes):
    """Eight checkpoints in each doubling, and the last episode."""
    points = np.round(2 ** (np.arange(8 * np.log2(episodes)) / 8))
    return np.unique(np.append(points, episodes))


def wave(k, exponent, amplitude=0.08, phase=0.0):
    """A power law with the wave that refining by halves gives it."""
    return k**exponent * np.exp(amplitude * np.sin(2 * np.pi * np.log2(k) * (1 - exponent) + phase))


def table(key, k, regret, seeds=4, **columns):
    """The rows of one configuration. The seeds differ by a constant factor."""
    return pd.concat(
        pd.DataFrame(
            {"config": key, "seed": seed, "episode": k, "regret": regret * (1 + 0.05 * seed)}
            | columns
        )
        for seed in range(seeds)
    )


def config(episodes=2**24, problem=None, agent=None, **facts):
    facts = {"log_power": 0} | facts
    return Config(problem or {"kind": "toy"}, agent or {"kind": "learner"}, episodes, facts)


def fit_one(k, regret, seeds=4, columns=None, **facts):
    curves = table("a", k, regret, seeds, **(columns or {}))
    (fit,) = fit_table(curves, {"a": config(int(k[-1]), **facts)})
    return fit


def simulated(problem, agent, episodes, seeds=2):
    frames = (
        pd.DataFrame(adaq.simulate(problem, agent, episodes, seed)).assign(config="a", seed=seed)
        for seed in range(seeds)
    )
    return pd.concat(frames)


def fit_real(problem, agent, episodes, seeds=2, **facts):
    facts |= {"horizon": problem.horizon, "zooming_dim": problem.zooming_dim}
    described = ({"kind": part.kind, **part.parameters()} for part in (problem, agent))
    curves = simulated(problem, agent, episodes, seeds)
    return fit_table(curves, {"a": Config(*described, episodes, facts)})[0]


def sweep(problems, agents=1, episodes=2**22, kind="toy", agent="learner"):
    """Fits of problems with z = 0, 0.5, ... 2, 0, ..., under agents that get worse in turn."""
    k, frames, configs = grid(episodes), [], {}
    for p in range(problems):
        z = p % 5 / 2
        for a in range(agents):
            key, exponent = f"{agent}/{p}/{a}", min((z + 1) / (z + 2) + 0.025 * a, 1)
            regret = (2 + a + p / 5) * wave(k, exponent, 0.08 * (exponent < 0.85), p)
            frames.append(table(key, k, regret, cells=np.round(k ** (z / (z + 2))), reward=k / 2))
            parts = {"kind": kind, "size": p}, {"kind": agent, "bonus": 1.0 + a}
            configs[key] = config(episodes, *parts, zooming_dim=z, covering_dim=z + 1)
    return fit_table(pd.concat(frames), configs)
