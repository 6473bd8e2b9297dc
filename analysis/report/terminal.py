"""The table of exponents in a terminal. Every cell is `Text`, so that no name is read as markup."""

from collections.abc import Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segments
from rich.table import Table
from rich.text import Text

from adaq.base.text import plain, plural
from analysis.fitting.comparisons import Comparison, Paired, compare_agents, latest_comparisons
from analysis.fitting.fits import Fit, at_longest_budgets, keys_to_theory
from analysis.fitting.ranking import Contest, contests, longest
from analysis.fitting.verdicts import ALARMING
from analysis.report.summary import NOTHING_YET, SHORTER_BUDGETS, recorded_rows, remarks, who_wins
from analysis.text import UNKNOWN, brief, budget, fixed, interval

_NAMES = ("problem", "agent", "baseline")
_WORDS = (*_NAMES, "verdict", "outcome", "measure", "quantity")
_COLORS = dict.fromkeys(("consistent", "logarithmic"), "green") | dict.fromkeys(ALARMING, "red")
MOST_REMARKS = 12
# With more agents than this, the paired comparisons appear only in the report.
MOST_COMPARED = 4


def print_table(fits: Sequence[Fit], console: Console | None = None) -> None:
    """Print the ranking of agents, the exponents, what needs attention, and paired comparisons."""
    console = console or Console()
    if not fits:
        console.print(Text(NOTHING_YET))
        return
    every, fits = fits, at_longest_budgets(fits)
    ranked = longest(contests(every))
    for measure in dict.fromkeys(contest.measure for contest in ranked):
        _print_ranking(console, [contest for contest in ranked if contest.measure == measure])
        console.print()
    columns = {
        "#": [str(row) for row in range(1, len(fits) + 1)],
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
    found = remarks(fits)
    if not found or len(fits) == 1:
        del columns["#"]
    _print(console, "Regret exponents", columns, ("agent", "episodes", "seeds"))

    lines = [SHORTER_BUDGETS] if len(fits) < len(every) else []
    if any(fit.config.z_is_measured for fit in fits):
        lines.append("~ marks a z that is measured from the gap.")
    if any(fit.config.z_in_doubt for fit in fits):
        lines.append("? marks a z that is in doubt, and the theory that rests on it.")
    lines += keys_to_theory(fits)
    lines += [f"{rows}: {text}" if len(fits) > 1 else text for rows, text in found[:MOST_REMARKS]]
    if len(found) > MOST_REMARKS:
        lines.append(f"The report has {plural(len(found) - MOST_REMARKS, 'more remark')}.")
    for line in lines:
        console.print(Text(line), soft_wrap=not console.is_terminal)

    if any(fit.recorded for fit in every):
        console.print()
        _print_recorded(console, every)

    few = all(len(contest.standings) <= MOST_COMPARED for contest in ranked)
    comparisons = latest_comparisons(compare_agents(every)) if few else []
    for measure in dict.fromkeys(comparison.measure for comparison in comparisons):
        console.print()
        _print_comparisons(console, measure, [c for c in comparisons if c.measure == measure])


def _z(fit: Fit) -> str:
    return ("~" if fit.config.z_is_measured else "") + brief(fit.config.z) + fit.config.doubt_mark


def _print_recorded(console: Console, fits: Sequence[Fit]) -> None:
    names, owners, found = zip(*recorded_rows(fits), strict=True)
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
    _print(console, "Recorded", columns, ("problem", "agent", "episodes"))


def _print_ranking(console: Console, ranked: Sequence[Contest]) -> None:
    standings = [standing for contest in ranked for standing in contest.standings]
    digits = 3 if ranked[0].measure == "regret" else 4
    columns = {
        "problem": [s.fit.problem_name for s in standings],
        "episodes": [budget(s.fit.compared_at) for s in standings],
        "rank": [str(s.fit.rank) for s in standings],
        "agent": [s.fit.agent_name for s in standings],
        ranked[0].measure: [brief(s.mean, digits) for s in standings],
        "95% interval": [interval(s.low, s.high, None) for s in standings],
        "seeds' range": [f"{brief(s.values.min())} to {brief(s.values.max())}" for s in standings],
        "outcome": [s.outcome for s in standings],
    }
    _print(console, f"Ranking by {ranked[0].quantity}", columns, ("problem", "episodes"))
    console.print(
        Text(_printable(" ".join(who_wins(ranked)), console)), soft_wrap=not console.is_terminal
    )


def _print_comparisons(console: Console, measure: str, comparisons: Sequence[Comparison]) -> None:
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
    _print(console, title, columns, ("baseline", "episodes"))
    if any(c.result.sign and c.outcome == "unclear" for c in comparisons):
        line = "A small lead is unclear even if it is significant: bad seeds may be unsampled."
        console.print(Text(line), soft_wrap=not console.is_terminal)


def _ratio_agrees(result: Paired) -> bool:
    """Whether there is a ratio, and its approximate interval agrees with the difference's."""
    low, high = result.ratio_low or 1, result.ratio_high or 1
    return result.ratio is not None and (low > 1) - (high < 1) == result.sign


def _print(
    console: Console, title: str, columns: Mapping[str, list[str]], movable: Sequence[str]
) -> None:
    """Print a table. A column named in `movable` moves to the title if its rows are all equal."""
    cells = {
        name: [_printable(cell, console) for cell in column] for name, column in columns.items()
    }
    same = {name: cells.pop(name)[0] for name in movable if len(set(cells[name])) == 1}
    shared = "; ".join(f"{name}: {value}" for name, value in same.items() if value)
    heading = Text.assemble((title, "bold"), f" ({shared})" if shared else "")
    console.print(heading, soft_wrap=not console.is_terminal)

    widths = {name: max(map(cell_len, [name, *column])) + 2 for name, column in cells.items()}
    needed = sum(widths.values())
    least = sum(min(width, 15) if name in _NAMES else width for name, width in widths.items())
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    # Names wrap, and numbers are never cut. In a file or a pipe, each row stays on one line.
    table.width = min(needed, max(console.width, least)) if console.is_terminal else needed
    for name, width in widths.items():
        table.add_column(
            name,
            justify="left" if name in _WORDS else "right",
            no_wrap=name not in _NAMES,
            overflow="fold",
            min_width=None if name in _NAMES else width - 2,
        )
    for row in zip(*cells.values(), strict=True):
        styles = [
            _COLORS.get(cell, "yellow") if name == "verdict" else ""
            for name, cell in zip(cells, row, strict=True)
        ]
        table.add_row(*map(Text, row, styles))
    segments = console.render(table, console.options.update(width=table.width))
    console.print(Segments(segments), crop=False)


def _printable(text: str, console: Console) -> str:
    """Spell out the characters that the console's encoding lacks."""
    text = "-" if text == UNKNOWN else plain(text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)
