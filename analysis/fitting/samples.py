"""What the estimator is given: a curve on log axes, its log factor, and its start-up."""

import math
from typing import NamedTuple

from adaq.engine.jit import Floats
from analysis.config import Config
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.startup import StartUp, start_up_of, with_cells
from analysis.runs import Runs

# No window begins before this episode, and a curve needs this many doublings after it.
EARLIEST, LEAST_SPAN = 32, 4
# The interval allows for this power of log K in a curve whose power is not given.
UNKNOWN_POWER = 1.25
# It allows for more if an agent's code may take a logarithm. Regret can hold the square of a
# bonus's log factor, and log t rises faster than log K, since a cell's count t is far below K.
# For the same reasons, a run may hold a little more than the power that its agent states.
AGENTS_UNKNOWN_POWER, BEYOND_STATED_POWER = 2.0, 0.5


class LogFactor(NamedTuple):
    """The power of ln k that is divided out of a curve, and how much more the curve may hold."""

    power: float
    doubt: float

    @classmethod
    def of_curve(cls, power: float | None) -> "LogFactor":
        """Take the power that a user gives for a curve, or None."""
        return cls(0.0, UNKNOWN_POWER) if power is None else cls(power, 0.0)

    @classmethod
    def of_agent(cls, power: float | None) -> "LogFactor":
        """Take the power in an agent's bound, or None if it is unknown."""
        if power is None:
            return cls(0.0, AGENTS_UNKNOWN_POWER)
        return cls(power, min(power, BEYOND_STATED_POWER))


class Sample(NamedTuple):
    """A curve of two or more points, its last episode, its log factor, and its start-up."""

    curve: LogCurve
    end: float
    log: LogFactor
    start: StartUp

    @property
    def room(self) -> float:
        """How many final doublings are available to fit."""
        return min(self.curve.span, math.log2(self.end / EARLIEST))

    @property
    def used(self) -> float:
        """How many doublings are fitted: `room`, or the whole curve if that is too few."""
        return self.room if self.room >= LEAST_SPAN else self.curve.span

    def divided(self) -> "Sample":
        """Divide the log factor out of the curve."""
        power = self.log.power
        return self._replace(curve=self.curve.over_log(self.end, power)) if power else self


def sample_of(episodes: Floats, regret: Floats, log: LogFactor) -> Sample | None:
    """Prepare regret, by seed and episode. Its mean must be positive at the last three points."""
    if len(episodes) < 3 or len((curve := LogCurve.of(episodes, regret)).x) < 3:
        return None
    start = start_up_of(episodes, regret.mean(axis=0))
    return Sample(curve.thinned(), float(episodes[-1]), log, start)


def sample_of_runs(runs: Runs, config: Config) -> Sample | None:
    """Prepare the regret of one configuration, with what its agent and its cells add."""
    regret = runs.columns.get("regret")
    factor = LogFactor.of_curve if config.facts.get("from_file") else LogFactor.of_agent
    sample = None if regret is None else sample_of(runs.episodes, regret, factor(config.log_power))
    return sample and sample._replace(start=with_cells(sample.start, runs, config))
