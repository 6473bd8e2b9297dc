"""Tables whose cells are text. The terminal, a notebook, the report and LaTeX all show these."""

from collections.abc import Sequence
from typing import NamedTuple

from analysis.answers.importance import Effect
from analysis.answers.ranking import Contest, Standing
from analysis.answers.scaling import Scaling
from analysis.answers.settings import Setting
from analysis.config import show_value
from analysis.fitting.comparisons import Comparison, Paired
from analysis.fitting.fits import Fit
from analysis.fitting.quantities import Quantity
from analysis.text import UNKNOWN, brief, budget, fixed, interval, times

NAMES = ("problem", "agent", "baseline", "parameter", "search", "marks")
"""The columns that may be long, so that their cells wrap."""
WORDS = (*NAMES, "verdict", "outcome", "quantity")
"""The columns that are aligned to the left."""


class Table(NamedTuple):
    """Columns by their headings. `shared` has what is the same in every row, for the title."""

    title: str
    shared: str
    columns: dict[str, list[str]]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def _table(title: str, columns: dict[str, list[str]], *movable: str) -> Table:
    """A `movable` column moves to the title if its rows are all equal."""
    same = {name: columns.pop(name)[0] for name in movable if len(set(columns[name])) == 1}
    return Table(
        title, "; ".join(f"{name}: {cell}" for name, cell in same.items() if cell), columns
    )


def summary_table(settings: Sequence[Setting], every: Sequence[Setting]) -> Table:
    """Tabulate some of the settings, numbered by their place among `every` one."""
    places = {setting: str(place) for place, setting in enumerate(every, 1)}
    columns = {
        "#": [places[s] for s in settings],
        "agent": [s.name for s in settings],
        "relative": [times(s.relative) for s in settings],
        "95% interval": [
            f"[{times(s.low)}, {times(s.high)}]" if s.low else UNKNOWN for s in settings
        ],
        "worst": [times(s.worst) for s in settings],
        "wins": [str(s.wins) for s in settings],
        "outcome": [s.outcome for s in settings],
        "marks": ["; ".join(s.marks) for s in settings],
    }
    return _table("Regret relative to the best, across problems", columns, "marks")


def ranking_table(contest: Contest, standings: Sequence[Standing]) -> Table:
    """Tabulate standings from `contest`, and from others that have its measure."""
    digits = 3 if contest.measure == "regret" else 4
    ranges = ((min(s.results.values()), max(s.results.values())) for s in standings)
    columns = {
        "problem": [s.fit.problem_name for s in standings],
        "episodes": [budget(s.fit.compared_at) for s in standings],
        "rank": [str(s.rank) for s in standings],
        "agent": [s.fit.agent_name for s in standings],
        contest.measure: [brief(s.mean, digits) for s in standings],
        "95% interval": [interval(*s.interval, None) for s in standings],
        "seeds' range": [f"{brief(least)} to {brief(most)}" for least, most in ranges],
        "outcome": [s.outcome for s in standings],
        "marks": [s.fit.verdict if s.fit.verdict == "lost optimism" else "" for s in standings],
    }
    return _table(f"Ranking by {contest.quantity}", columns, "problem", "episodes", "marks")


def importance_table(effects: Sequence[Effect]) -> Table:
    """Tabulate each parameter's share of the variation in regret."""
    columns = {
        "search": [effect.study for effect in effects],
        "agent": [effect.agent for effect in effects],
        "parameter": [effect.parameter for effect in effects],
        "importance": [fixed(effect.importance, 2) for effect in effects],
        "95% interval": [interval(effect.low, effect.high, 2) for effect in effects],
        "best value": [UNKNOWN if e.best is None else show_value(e.best) for e in effects],
    }
    return _table("Importance of each parameter", columns, "search", "agent")


def scaling_table(scalings: Sequence[Scaling]) -> Table:
    """Tabulate the powers. Where none fits, the slope is not shown."""
    found = [each.found for each in scalings]
    columns = {
        "parameter": [each.parameter for each in scalings],
        "values": [f"{brief(each.values[0])} to {brief(each.values[-1])}" for each in scalings],
        "problem": [each.problem for each in scalings],
        "agent": [each.agent for each in scalings],
        "episodes": [budget(each.fits[0].config.episodes) for each in scalings],
        "power": [fixed(f.power, 2) if f.fits is not False else "none fits" for f in found],
        "95% interval": [
            interval(f.low, f.high, 2) if f.fits is not False else UNKNOWN for f in found
        ],
    }
    title = "Regret as a power of a parameter"
    return _table(title, columns, "parameter", "values", "problem", "agent", "episodes")


def exponents_table(fits: Sequence[Fit], numbers: Sequence[int] | None) -> Table:
    """Tabulate the fits, with their row numbers if those are given."""
    columns = {
        **({"#": list(map(str, numbers))} if numbers else {}),
        "problem": [fit.problem_name for fit in fits],
        "agent": [fit.agent_name for fit in fits],
        "episodes": [budget(fit.config.episodes) for fit in fits],
        "seeds": [fit.seeds_text for fit in fits],
        "z": [_z(fit) for fit in fits],
        "d": [brief(fit.config.number("covering_dim")) for fit in fits],
        "theory": [fit.theory_text for fit in fits],
        "v": [fixed(fit.config.v, 2) for fit in fits],
        "predicted": [fixed(fit.predicted) for fit in fits],
        "fitted": [fit.exponent_text for fit in fits],
        "95% interval": [fit.interval_text for fit in fits],
    }
    if not any(fit.predicted for fit in fits):
        del columns["v"], columns["predicted"]
    if any(fit.verdict == "unknown regret" for fit in fits):
        columns["reward"] = [brief(fit.reward, 4) for fit in fits]
    columns["verdict"] = [fit.verdict for fit in fits]
    return _table("Regret exponents", columns, "agent", "episodes", "seeds")


def _z(fit: Fit) -> str:
    return ("~" if fit.config.z_is_measured else "") + brief(fit.config.z) + fit.config.doubt_mark


def recorded_table(rows: Sequence[tuple[str, Fit, Quantity]]) -> Table:
    """Tabulate each recorded quantity's last value and slope."""
    names, owners, found = zip(*rows, strict=True)
    columns = {
        "quantity": list(names),
        "problem": [fit.problem_name for fit in owners],
        "agent": [fit.agent_name for fit in owners],
        "episodes": [budget(fit.config.episodes) for fit in owners],
        "last value": [brief(each.final) for each in found],
        "log-log slope": [fixed(q.slope.power) if q.slope else q.shape for q in found],
        "95% interval": [
            interval(q.slope.low, q.slope.high) if q.slope else UNKNOWN for q in found
        ],
    }
    return _table("Recorded", columns, "problem", "agent", "episodes")


def comparisons_table(measure: str, comparisons: Sequence[Comparison]) -> Table:
    """Tabulate each agent against its baseline, as a ratio if possible."""
    columns = {
        "problem": [c.fit.problem_name for c in comparisons],
        "agent": [c.fit.agent_name for c in comparisons],
        "baseline": [c.baseline.agent_name for c in comparisons],
        "episodes": [budget(c.fit.compared_at) for c in comparisons],
    }
    results = [comparison.result for comparison in comparisons]
    if measure == "regret" and all(map(_ratio_agrees, results)):
        title = "Final regret over the baseline's, paired by seed"
        columns["ratio"] = [fixed(result.ratio, 2) for result in results]
        columns["95% interval"] = [interval(r.ratio_low, r.ratio_high, 2) for r in results]
    else:
        quantity = "Final regret" if measure == "regret" else "Reward per episode"
        title = f"{quantity} minus the baseline's, paired by seed"
        columns["difference"] = [brief(result.difference) for result in results]
        columns["95% interval"] = [interval(r.low, r.high, None) for r in results]
    columns["outcome"] = [comparison.outcome for comparison in comparisons]
    return _table(title, columns, "baseline", "episodes")


def _ratio_agrees(result: Paired) -> bool:
    """Whether there is a ratio, and its approximate interval agrees with the difference's."""
    low, high = result.ratio_low or 1, result.ratio_high or 1
    return result.ratio is not None and (low > 1) - (high < 1) == result.sign
