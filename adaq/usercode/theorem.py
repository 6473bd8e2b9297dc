"""What an agent says of its own regret: its `proven_rate`, and its `log_power`.

A results folder stores these as numbers, since reading a folder runs none of its author's code.
"""

import inspect
import math
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from types import CodeType
from typing import Any

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask
from adaq.base.theory import MAX_LOG_POWER
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at, explain
from adaq.mdps.problem import Problem
from adaq.usercode.source.bytecode import nested, steps_of, uses
from adaq.usercode.source.versions import Version

# Functions that grow as a logarithm. A cell's depth is the logarithm of 1/side.
_LOGARITHMS = {"log", "log2", "log10", "log1p", "lgamma", "gammaln", "digamma", "xlogy", "entr"}
_LOGARITHMS |= {"bit_length", "frexp", "depth"}
# Exploring by draws from a posterior acts as a bonus: the largest of n draws grows as √(log n).
_DRAWS = {"beta", "dirichlet", "gamma", "multivariate_normal", "normal", "standard_normal"}
# The values of z in each unit at which a rate is stored, if z has yet to be measured.
_STEPS = 100


def rule_facts(agent: Agent, version: Version | None = None) -> dict[str, Any]:
    """Return what a fit needs to know of an agent. `version` is that of a user's code."""
    own_splits = version and {"observe", "should_split"}.intersection(agent._overrides())
    of_base = 0.5 if vars(agent).get("bonus") == "paper" else agent._log_power
    return {
        "log_power": _log_power(agent, version, of_base) if version else of_base,
        "splits_as_paper": agent._splits_as_paper and not own_splits,
    }


def _log_power(agent: Agent, version: Version, of_base: float) -> float | None:
    """Return the power of log K in the agent's regret, or None if it is unknown."""
    stated: Any = getattr(agent, "log_power", None)
    if isinstance(stated, Real) and 0 <= float(stated) <= MAX_LOG_POWER:
        return float(stated)
    # A class may use this name for something else.
    is_own = callable(stated) or any("log_power" in uses(code).consults for code in version.codes)
    if stated is not None and not is_own:
        raise InputError(
            f"log_power of {agent.kind} must be a number from 0 to {MAX_LOG_POWER}, got {stated!r}"
        )
    has_log = _takes_a_logarithm(type(agent), version.codes, version.library_names)
    return None if has_log else of_base


@lru_cache(maxsize=64)
def _takes_a_logarithm(cls: type[Agent], codes: frozenset[CodeType], taken: frozenset[str]) -> bool:
    """Whether the user's code names a logarithm. Its own attributes, as in `self.log`, are none."""
    own = {*dir(cls), *cls.model_fields}.union(*(uses(code).assigns for code in codes))
    names = set(taken)
    for code in (inner for outer in codes for inner in nested(outer)):
        names.update(name for path in uses(code).reads for name in path[1:])
        steps = [step for step in steps_of(code) if step.opname != "UNARY_NEGATIVE"]
        names.update(
            step.argval
            for step, after in pairwise(steps)
            # An exponent, as in `4**cell.depth`, undoes the logarithm.
            if step.opname in ("LOAD_ATTR", "LOAD_METHOD")
            and step.argval not in own
            and after.argrepr not in ("**", "<<")
        )
    return not names.isdisjoint(_LOGARITHMS | _DRAWS)


def proven_rates(agent: Agent, problem: Problem, episodes: int) -> dict[str, Any] | None:
    """Tabulate a user's `proven_rate`. Return None if the class has no such method.

    `at` lists values of z, `rates` has the exponent at each, and `without_z` that for z = None.
    """
    try:
        if not agent._defines("proven_rate"):
            return None
        inspect.signature(agent.proven_rate).bind("z", "task")
    except TypeError:  # It is a helper of the user's own, with other arguments.
        return None
    task, z = RunTask.of(problem, episodes), problem.zooming_dim
    if z is not None:
        return {"at": [float(z)], "rates": [_rate(agent, float(z), task)]}
    zs = [step / _STEPS for step in range(math.ceil(problem.covering_dim * _STEPS) + 1)]
    rates = [_rate(agent, z, task) for z in zs]
    return {"at": zs, "rates": rates, "without_z": _rate(agent, None, task)}


def _rate(agent: Agent, z: float | None, task: RunTask) -> float | None:
    try:
        rate: Any = agent.proven_rate(z, task)
    except Exception as error:
        if z is None and isinstance(error, TypeError):  # The formula needs z.
            return None
        raise InputError(
            f"proven_rate of {agent.kind} failed at z = {z}: {explain(error)}"
        ) from error
    if rate is not None and not (isinstance(rate, Real) and 0 <= float(rate) <= 1):
        raise InputError(
            f"proven_rate of {agent.kind} must return an exponent from 0 to 1, or None, got "
            f"{rate!r} at z = {z}{at(defined_at(agent.proven_rate))}"
        )
    return None if rate is None else float(rate)
