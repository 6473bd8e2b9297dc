"""Compare a fit with its agent's proven rate, or else with Algorithm 1's."""

from typing import NamedTuple

import adaq
from adaq.base.theory import regret_exponent
from analysis.config import Config
from analysis.fitting.estimator import Estimate
from analysis.text import interval

# How far a measured z may lie from the true one.
Z_TOLERANCE = 0.1


class Rate(NamedTuple):
    """The exponent (x+1)/(x+2), where the dimension x is "z" or "d", plus `shift`.

    `proven` is false for an agent with no known theorem. The rate is then Algorithm 1's.
    """

    dimension: str
    exponent: float
    proven: bool
    shift: int = 0

    @property
    def formula(self) -> str:
        """Such as "(z+1)/(z+2)"."""
        return f"({self.dimension}+{self.shift + 1})/({self.dimension}+{self.shift + 2})"

    def __str__(self) -> str:
        return f"{self.formula} = {self.exponent:.3f}"


def rate_of(config: Config) -> Rate | None:
    """Return the configuration's rate, or None if the dimension that it needs is unknown."""
    built_in = adaq.agents().get(config.agent.get("kind", ""))
    d, proven = config.number("covering_dim"), None
    if built_in and not config.facts.get("from_file"):
        proven = built_in._proven_rate(int(config.number("state_dim") or 0), d or 0)
    name, shift = proven or ("z", 0)
    if config.z is None and config.who_is_told == "problem":
        name = "d"  # A hard instance is built for its K, so only the worst-case bound applies.
    if (dimension := d if name == "d" else config.z) is None:
        return None
    return Rate(name, regret_exponent(dimension + shift), proven is not None, shift)


def against_rate(config: Config, estimate: Estimate) -> tuple[str, str, str]:
    """Return the verdict on a settled fit, with its reason and advice."""
    rate = rate_of(config)
    if rate is None:
        return (
            "no bound",
            "The exponent is fitted, but with z unknown there is no bound to compare it with.",
            "Give the zooming dimension, or a gap function to measure it from.",
        )
    if rate.dimension == "z" and config.z_in_doubt:
        return _with_doubted_z(config, estimate, rate)
    span, highest = f"The interval {interval(estimate.low, estimate.high)}", rate.exponent
    if rate.dimension == "z" and config.z_is_measured:
        highest = regret_exponent((config.z or 0) + rate.shift + Z_TOLERANCE)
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


def _with_doubted_z(config: Config, estimate: Estimate, rate: Rate) -> tuple[str, str, str]:
    """Give a verdict that holds whatever the true z is, using only that z ≤ d."""
    if (d := config.number("covering_dim")) is not None:
        most = Rate("d", regret_exponent(d + rate.shift), rate.proven, rate.shift)
        if estimate.exceeds(most.exponent):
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
    elif rate.proven:
        advice = (
            "Check the theorem's conditions, such as the bonus, then confirm with a longer run."
        )
    needed = (
        f"One factor of log K cannot explain that: it would take {_log_factor(estimate, rate)}."
    )
    return "above the bound", f"{found}. {needed}", advice


def _log_factor(estimate: Estimate, rate: Rate) -> str:
    return f"(log K)^{max(estimate.log_powers(rate.exponent)[1], 0.1):.1f}"
