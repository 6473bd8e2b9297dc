"""Compare a fit with its agent's proven rate, or else with Algorithm 1's."""

import math
from typing import NamedTuple

import numpy as np

from adaq.base.theory import regret_exponent
from analysis.config import Config
from analysis.fitting.estimator import Estimate
from analysis.text import interval

# How far a measured z may lie from the true one.
Z_TOLERANCE = 0.1
ALGORITHM_1, USERS = "(z+1)/(z+2)", "proven_rate"


class Rate(NamedTuple):
    """The exponent that a fit is compared with.

    Attributes:
        formula: Such as "(d+1)/(d+2)". It is "proven_rate" for the method of a user's class.
        own: Whether it is proven for this agent. Otherwise it is Algorithm 1's.
        uses_z: Whether it depends on the zooming dimension.
    """

    exponent: float
    formula: str
    own: bool
    uses_z: bool

    @property
    def description(self) -> str:
        """What a reader must be told of it. Empty for (z+1)/(z+2), which needs no telling."""
        if self.formula == USERS:
            return "the agent's own proven rate"
        if self.formula == ALGORITHM_1:
            return ""
        whose = "the agent's own proven rate" if self.own else "the bound at the largest z"
        return f"{whose}, {self.formula}"

    def __str__(self) -> str:
        name = "the agent's proven rate of" if self.formula == USERS else f"{self.formula} ="
        return f"{name} {self.exponent:.3f}"


def rate_of(config: Config, z: float | None) -> Rate | None:
    """Return the configuration's rate at this z. None if a dimension that it needs is unknown."""
    if users := _users_rate(config, z):
        return users
    d, proven = config.number("covering_dim"), None
    if agent := config.built_in_agent:
        proven = agent._proven_rate(int(config.number("state_dim") or 0), d or 0)
    name, shift = proven or ("z", 0)
    own = proven is not None
    if name == "z" and z is None and config.who_is_told == "problem":
        name, own = "d", False  # A problem built for its K has no z, so the worst case is taken.
    if (dimension := d if name == "d" else z) is None:
        return None
    formula = f"({name}+{shift + 1})/({name}+{shift + 2})"
    return Rate(regret_exponent(dimension + shift), formula, own, name == "z")


def _users_rate(config: Config, z: float | None) -> Rate | None:
    if not (table := config.facts.get("proven_rates")):
        return None
    rates = np.array(table["rates"], float)
    exponent = table.get("without_z") if z is None else float(np.interp(z, table["at"], rates))
    if exponent is None or math.isnan(exponent):
        return None
    return Rate(exponent, USERS, True, z is not None and len(set(table["rates"])) > 1)


def against_rate(config: Config, estimate: Estimate) -> tuple[str, str, str]:
    """Return the verdict on a settled fit, with its reason and advice."""
    rate = rate_of(config, config.z)
    if rate is None:
        return (
            "no bound",
            "The exponent is fitted, but with z unknown there is no bound to compare it with.",
            "Give the zooming dimension, or a gap function to measure it from.",
        )
    if rate.uses_z and config.z_in_doubt:
        return _with_doubted_z(config, estimate)
    span, highest = f"The interval {interval(estimate.low, estimate.high)}", rate.exponent
    if rate.uses_z and config.z_is_measured:
        highest = max(highest, (rate_of(config, (config.z or 0) + Z_TOLERANCE) or rate).exponent)
    if estimate.exceeds(highest):
        return _above(estimate, rate, f"{span} lies above {rate}")
    if estimate.low > highest:
        return (
            "consistent",
            f"{span} lies above {rate}, but bounds hold up to log factors, and a factor of "
            f"{_log_factor(estimate, rate)} would explain that.",
            "Quote the exponent with its interval, and say that it may hold a log factor.",
        )
    if estimate.high < rate.exponent:
        return (
            "consistent",
            f"{span} lies below {rate}, which is only an upper bound.",
            "Confirm with a longer run before claiming a better rate.",
        )
    relation = (
        "contains" if estimate.low <= rate.exponent else "lies within the error of the measured"
    )
    advice = "Quote the exponent with its interval; a longer run narrows it."
    return "consistent", f"{span} {relation} {rate}.", advice


def _with_doubted_z(config: Config, estimate: Estimate) -> tuple[str, str, str]:
    """Give a verdict that holds whatever the true z is, using only that z ≤ d."""
    most = rate_of(config, config.number("covering_dim"))
    if most and estimate.exceeds(most.exponent):
        most = most._replace(formula=most.formula.replace("z", "d"))
        span = interval(estimate.low, estimate.high)
        found = f"The interval {span} lies above {most}, and so above the bound whatever z is"
        return _above(estimate, most, found)
    advice = "Quote the exponent without the bound."
    if ":" in str(config.problem.get("kind")):
        advice += " If you know z, give it as `zooming_dim` in the class."
    reason = "The exponent is fitted, but the measured z is in doubt, and so is its bound."
    return "no bound", reason, advice


def _above(estimate: Estimate, rate: Rate, found: str) -> tuple[str, str, str]:
    advice = "Check that the theorem covers this agent, then confirm with a longer run."
    if estimate.high > 0.97:
        advice = "Regret is about linear, which is right only for a control or a fixed grid."
    elif rate.own:
        advice = (
            "Check the theorem's conditions, such as the bonus, then confirm with a longer run."
        )
    needed = (
        f"One factor of log K cannot explain that: it would take {_log_factor(estimate, rate)}."
    )
    return "above the bound", f"{found}. {needed}", advice


def _log_factor(estimate: Estimate, rate: Rate) -> str:
    return f"(log K)^{max(estimate.log_powers(rate.exponent)[1], 0.1):.1f}"
