"""The finding on the exponents and the remarks, which sum up a table of fits in words."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from adaq.base.text import plural
from analysis.fitting.copies import copies_note
from analysis.fitting.fits import ACROSS_BUDGETS, Fit, at_longest_budgets, recorded_names
from analysis.fitting.quantities import Quantity
from analysis.fitting.verdicts import VERDICTS
from analysis.grouping import grouped
from analysis.text import brief, interval

NOTHING_YET = "No run has finished, so there is nothing to fit yet."
SHORTER_BUDGETS = "Shorter budgets are left out. `--json` and tables/exponents.csv have them all."
_ALIKE = ("lost optimism", "too short", "too noisy")
# These verdicts put a ranking in doubt, and not only an exponent.
URGENT = ("miscompiled", "failed seeds", "wrong gap", "grid error", "no runs")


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


def remarks(fits: Sequence[Fit], urgent_only: bool = False) -> list[tuple[str, str]]:
    """Return the remarks on a table as pairs, such as ("Rows 1-3", "The slope has not settled…").

    They are the notes, and the reason and advice of every verdict but a plain "consistent". Like
    remarks are given once. Urgent ones, which put a ranking in doubt too, come first.
    """
    every = [remark for row, fit in enumerate(fits, 1) for remark in _remarks_on(row, fit)]
    every.sort(key=lambda remark: not remark.urgent)
    found = []
    for kind, same in grouped(every, lambda remark: remark.kind).items():
        example = max(same, key=lambda remark: _severity(fits[remark.row - 1]))
        text = example.text
        if any(remark.text != text for remark in same):
            text = f"As in row {example.row}: {text}"
            if kind in _ALIKE:
                text = f"{VERDICTS[kind]} Row {example.row} is the furthest off. {example.text}"
        if example.urgent or not urgent_only:
            found.append((_rows(sorted({remark.row for remark in same})), text))
    return found


class _Remark(NamedTuple):
    """Remarks of one `kind` are alike: they share a verdict, or differ only in their numbers."""

    row: int
    text: str
    kind: str
    urgent: bool


def _remarks_on(row: int, fit: Fit) -> Iterator[_Remark]:
    def remark(text: str, urgent: bool = False) -> _Remark:
        return _Remark(row, text, re.sub(r"-?\d[\d.,e]*", "0", text), urgent)

    if fit.verdict in _ALIKE:
        yield _Remark(row, f"{fit.reason} {fit.advice}", fit.verdict, False)
    elif fit.verdict != "consistent" or (fit.low or 0) > (fit.theory or 1):
        yield remark(f"{fit.reason} {fit.advice}", fit.verdict in URGENT)
    if fit.estimate and fit.method == ACROSS_BUDGETS:
        who = fit.config.who_is_told
        yield remark(f"The {who} is told K, so its exponent is fitted across the budgets.")
    copied = "" if fit.exact else copies_note(fit.runs)
    from_file = bool(fit.config.facts.get("from_file"))  # Its notes say how the file was read.
    for note in fit.notes:
        yield remark(note, note == copied or from_file)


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
