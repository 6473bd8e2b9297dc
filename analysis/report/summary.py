"""The report's headline and remarks, which sum up a table of fits in words."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby

from adaq.base.text import plural
from analysis.fitting.copies import copies_note
from analysis.fitting.fits import ACROSS_BUDGETS, Fit, at_longest_budgets, recorded_names
from analysis.fitting.quantities import Quantity
from analysis.fitting.ranking import Contest, entrants
from analysis.fitting.verdicts import VERDICTS
from analysis.text import brief, interval

NOTHING_YET = "No run has finished, so there is nothing to fit yet."
SHORTER_BUDGETS = "Shorter budgets are left out. `--json` and tables/exponents.csv have them all."


def tally(fits: Sequence[Fit]) -> dict[str, int]:
    """Count the fits under each verdict that occurs."""
    counts = Counter(fit.verdict for fit in fits)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def finding(fits: Sequence[Fit]) -> tuple[str, str]:
    """Return the report's headline, and a sentence or two in its support."""
    if not any(fit.seeds or fit.config.failures for fit in fits):
        return NOTHING_YET, "Run the sweep, then analyse it again."
    if len(fits) == 1:
        (fit,) = fits
        headline = f"No exponent can be quoted: {fit.verdict}."
        if fit.verdict == "logarithmic":
            headline = "Regret is logarithmic."
        elif fit.quotable:
            headline = f"The regret exponent is {fit.exponent:.3f} {interval(fit.low, fit.high)}."
        return headline, f"{fit.reason} {fit.advice}"

    counts = tally(fits)
    good, bad = counts.get("consistent", 0), counts.get("above the bound", 0)
    quotable = [fit.exponent for fit in fits if fit.quotable and fit.exponent is not None]
    logarithmic = counts.get("logarithmic", 0)
    rates = [fit.rate for fit in fits if fit.rate]
    bound = "the bound (z+1)/(z+2)"
    if any(rate.description for rate in rates):
        bound = "the agent's own bound" if all(rate.own for rate in rates) else "the theory"
    if logarithmic == len(fits):
        headline = f"Regret is logarithmic in {'both' if len(fits) == 2 else 'all'} configurations."
    elif good == len(fits):
        subject = "Both" if good == 2 else f"All {good:,}"
        headline = f"{subject} regret exponents are consistent with {bound}."
    elif good or bad:
        headline = (
            f"{good:,} of {len(fits):,} configurations {'is' if good == 1 else 'are'} consistent "
            f"with {bound}"
        )
        headline += f", and {bad:,} {'lies' if bad == 1 else 'lie'} above it." if bad else "."
    elif quotable:
        headline = f"The regret exponents range from {min(quotable):.3f} to {max(quotable):.3f}."
    else:
        headline = f"None of the {len(fits):,} configurations gives an exponent to quote."

    support = []
    if failed := sum(len(fit.config.failures) for fit in fits):
        support.append(f"{plural(failed, 'run')} failed; the table gives the causes.")
    if 0 < logarithmic < len(fits):
        support.append(f"In {plural(logarithmic, 'configuration')}, regret is logarithmic.")
    gaps = [
        (abs(fit.exponent - fit.theory), fit.config.z or 0.0)
        for fit in fits
        if fit.verdict == "consistent" and fit.exponent is not None and fit.theory is not None
    ]
    if len(gaps) > 1:
        first, last = brief(min(z for _, z in gaps)), brief(max(z for _, z in gaps))
        where = f"At z = {first}" if first == last else f"For z from {first} to {last}"
        which = "the fits" if good == len(fits) else "the consistent fits"
        support.append(f"{where}, {which} differ from the theory by at most {max(gaps)[0]:.3f}.")
    if rest := len(fits) - len(quotable):
        support.append(f"For {plural(rest, 'configuration')} there is no exponent to quote.")
    return headline, " ".join(support)


def who_wins(ranked: Sequence[Contest]) -> tuple[str, str]:
    """Return a headline on the winners of some contests, and a sentence on how sure that is."""
    entrant = entrants([standing.fit for contest in ranked for standing in contest.standings])
    winners = [entrant[contest.winner.config.agent_identity][1] for contest in ranked]
    (name, wins), *_ = Counter(winners).most_common()
    if len(ranked) > 1:
        clear = sum(won == name and not c.tied for won, c in zip(winners, ranked, strict=True))
        return (
            f"{name} ranks first on {wins} of {len(ranked)} problems.",
            f"On {clear} of those, every other agent is clearly worse.{_few_seeds(ranked)}",
        )
    (contest,) = ranked
    most = "the least regret" if contest.measure == "regret" else "the most reward"
    others = len(contest.standings) - 1
    support = "The other is clearly worse." if others == 1 else "All the others are clearly worse."
    if contest.tied:
        some = f"{contest.tied} of the other {others}" if contest.tied < others else "The others"
        which = "The other" if others == 1 else some
        copied = any(s.fit.copies and not s.fit.exact for s in contest.standings)
        needed = "independent" if copied else "more"
        support = f"{which} cannot be told from it: {needed} seeds would help."
    if contest.winner.verdict == "lost optimism":
        support += " The winner has lost optimism, so a longer run may change the order."
    return f"{name} has {most} on {contest.winner.problem_name}.", support + _few_seeds(ranked)


def _few_seeds(ranked: Sequence[Contest]) -> str:
    seeds = min((contest.winner.seeds for contest in ranked if contest.doubtful), default=0)
    warning = f" But {seeds} seeds are few: rare seeds on which the winner does far worse could"
    return f"{warning} change the order." if seeds else ""


def remarks(fits: Sequence[Fit]) -> list[tuple[str, str]]:
    """Return the remarks on a table as pairs, such as ("Rows 1-3", "The slope has not settled…").

    They are the notes, and the reason and advice of every verdict but a plain "consistent". A text
    that applies to several rows is given once.
    """
    rows: dict[str, list[int]] = defaultdict(list)
    # A terminal shows only the first few, so remarks that invalidate a number go first.
    for fit in fits:
        if fit.verdict in ("miscompiled", "failed seeds", "wrong gap"):
            rows[f"{fit.reason} {fit.advice}"] = []
        if fit.copies and not fit.exact:
            rows[copies_note(fit.runs)] = []
    shared = _shared_advice(fits)
    for row, fit in enumerate(fits, 1):
        if fit.verdict in shared:
            rows[shared[fit.verdict]].append(row)
        elif fit.verdict != "consistent" or (fit.low or 0) > (fit.theory or 1):
            rows[f"{fit.reason} {fit.advice}"].append(row)
        if fit.estimate and fit.method == ACROSS_BUDGETS:
            who = fit.config.who_is_told
            rows[f"The {who} is told K, so its exponent is fitted across the budgets."].append(row)
        for note in fit.notes:
            rows[note].append(row)
    return [(_rows(numbers), text) for text, numbers in rows.items()]


def _shared_advice(fits: Sequence[Fit]) -> dict[str, str]:
    """Return one remark for each verdict whose rows' remarks differ only in their numbers."""
    shared = {}
    for verdict in ("lost optimism", "too short", "too noisy"):
        same = [(row, fit) for row, fit in enumerate(fits, 1) if fit.verdict == verdict]
        if len({fit.reason + fit.advice for _, fit in same}) > 2:
            row, fit = max(same, key=lambda pair: _severity(pair[1]))
            shared[verdict] = (
                f"{VERDICTS[verdict]} Row {row} is the furthest off. {fit.reason} {fit.advice}"
            )
    return shared


def _severity(fit: Fit) -> tuple[float, float]:
    """A sort key: how far a fit is from having enough bonus, episodes or seeds."""
    if fit.verdict == "lost optimism" or fit.estimate is None:
        return (fit.optimism.share if fit.optimism else 0.0), 0.0
    return fit.estimate.episodes_needed or 0.0, fit.estimate.noise


def _rows(numbers: Sequence[int], most: int = 8) -> str:
    """Name rows briefly: "Rows 1-3, 7"."""
    spans = []
    for _, members in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *others = (number for _, number in members)
        spans.append(f"{first}-{others[-1]}" if others else str(first))
    listed = ", ".join(spans[:most]) + (" and others" if len(spans) > most else "")
    return f"Rows {listed}" if len(numbers) > 1 else f"Row {listed}"


def recorded_rows(fits: Sequence[Fit]) -> list[tuple[str, Fit, Quantity]]:
    """List each recorded quantity for each problem and agent, at the longest budget that has it."""
    return [
        (name, fit, fit.recorded[name])
        for name in recorded_names(fits)
        for fit in at_longest_budgets([fit for fit in fits if name in fit.recorded])
    ]
