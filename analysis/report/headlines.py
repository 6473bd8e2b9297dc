"""The three answers in words: which setting, which parameter, and how regret scales."""

import math
from collections.abc import Sequence

from adaq.base.text import listed, plural
from analysis.answers import Answers
from analysis.answers.leads import EARLIER, SEED_COUNTS, WORSE
from analysis.answers.ranking import Contest, Standing
from analysis.answers.settings import Setting, former_overall_leader
from analysis.grouping import grouped
from analysis.text import fixed, interval, times

_MOST_SENTENCES = 3


def which_setting(answers: Answers) -> tuple[str, list[str]]:
    """Return a headline on the best setting, and short paragraphs on how far it holds."""
    settings, rankings = answers.settings, answers.rankings
    rivals: Sequence[Standing | Setting]
    if len(rankings) == 1:
        (contest,) = rankings
        best = settings[answers.place[contest.winner.config.agent_identity]]
        most = "the least regret" if contest.measure == "regret" else "the most reward"
        headline, size = f"{best.name} has {most} on {contest.winner.problem_name}.", ""
        rivals, changed = contest.standings[1:], _changed(contest.former_leader)
    else:
        best, (headline, size) = settings[0], _across_problems(settings)
        rivals = [setting for setting in settings[1:] if setting.outcome]
        count = sum(contest.former_leader is not None for contest in answers.contests)
        changed = _changed(former_overall_leader(settings))
        if count and not changed:
            late = f"in the last {len(EARLIER)} doublings of K"
            changed = f"On {plural(count, 'problem')} the lead changed hands {late}."
    sure = f"{_how_sure(rivals, answers)} {_few_seeds(answers.contests)}".strip()
    paragraphs = size, sure, changed, _caveats(best, settings), _unranked(settings)
    return headline, [text for text in paragraphs if text]


def _across_problems(settings: Sequence[Setting]) -> tuple[str, str]:
    """Return the headline for several problems, and how far the first setting is from the best."""
    best, count = settings[0], len(settings[0].standings)
    if best.relative is None:
        headline = f"{best.name} ranks first on {best.wins:,} of {plural(count, 'problem')}."
        return headline, "Regret that is unknown or zero has no ratios, so first places decide."
    ratios = sum(contest.has_ratios for contest in best.standings)
    headline = f"{best.name} has the least regret across {plural(ratios, 'problem')}"
    size = f"It ranks first on {best.wins:,} of {plural(count, 'problem')}."
    if best.wins < count:
        size += (
            f" Its regret is {times(best.relative)} times each problem's best on average, and "
            f"{times(best.worst)} times at worst."
        )
    other = min(settings, key=lambda setting: setting.relative or math.inf)
    if other.relative == best.relative:
        return f"{headline}.", size
    return (
        f"{headline}, of the settings that are ranked on them all.",
        f"{size} {other.name} averages {times(other.relative)}, but {listed(other.marks)}.",
    )


def _how_sure(rivals: Sequence[Standing | Setting], answers: Answers) -> str:
    """Say how many rivals are not clearly worse, and about how many seeds would decide."""
    tied = [rival for rival in rivals if rival.outcome != WORSE]
    others = "The other" if len(rivals) == 1 else "The others"
    if not tied:
        return (
            f"{others} {'is' if len(rivals) == 1 else 'are all'} clearly worse." if rivals else ""
        )
    some = f"{len(tied):,} of the other {len(rivals):,}" if len(tied) < len(rivals) else others
    counts = sorted(rival.seeds_needed for rival in tied if rival.seeds_needed)
    if any(fit.copies and not fit.exact for fit in answers.fits):
        advice = ": independent seeds would help"
    elif any(fit.seeds == 1 and not fit.exact for fit in answers.fits):
        advice = ": more seeds would help"
    elif not counts:
        advice = f", and even {SEED_COUNTS[-1]:,} seeds may not be enough"
    else:
        seeds = counts[(len(counts) - 1) * 3 // 4]  # A near tie would ask for far too many.
        settled = sum(count <= seeds for count in counts)
        which = "that" if settled == len(tied) else f"{settled:,} of those"
        advice = f". About {seeds:,} seeds would settle {which}"
    return f"{some} cannot be told from it{advice}."


def _changed(former: tuple[str, str] | None) -> str:
    if former is None:
        return ""
    return (
        f"The lead has changed hands: {former[0]} was ahead after {former[1]} of the episodes, so "
        "the order depends on K."
    )


def _caveats(best: Setting, settings: Sequence[Setting]) -> str:
    if not best.marks:
        return ""
    lost = any("optimism" in mark for mark in best.marks)
    text = f"The winner {listed(best.marks)}"
    text += ", so a longer run may change the order." if lost else "."
    unmarked = next((setting.name for setting in settings if not setting.marks), None)
    return f"{text} The best setting with no such fault is {unmarked}." if unmarked else text


def _unranked(settings: Sequence[Setting]) -> str:
    names = [setting.name for setting in settings if not setting.standings]
    more = [plural(len(names) - 3, "other")] if len(names) > 3 else []
    causes = "their runs failed, or do not end at the others' budget"
    return f"Not ranked, because {causes}: {listed(names[:3] + more)}." if names else ""


def _few_seeds(contests: Sequence[Contest]) -> str:
    seeds = min((contest.winner.seeds for contest in contests if contest.doubtful), default=0)
    warning = f"But {seeds} seeds are few: rare seeds on which the winner does far worse could"
    return f"{warning} change the order." if seeds else ""


def which_parameter(answers: Answers) -> str:
    """Give the importances for each agent that has several parameters, or else name the one."""
    agents = grouped(answers.effects, lambda effect: effect.study or effect.agent)
    sentences = [
        f"For {agent}, the importance of {listed(parts)}."
        for agent, own in agents.items()
        if len(parts := [f"{e.parameter} is {e.importance:.0%}" for e in own]) > 1
    ]
    alone = [own[0] for own in agents.values() if len(own) == 1]
    for (name, matters), same in grouped(alone, lambda e: (e.parameter, e.importance > 0)).items():
        effect = "" if matters else ", and it has no effect"
        sentences.append(f"For {listed(e.agent for e in same)}, only {name} varies{effect}.")
    return " ".join(sentences[:_MOST_SENTENCES])


def how_it_scales(answers: Answers) -> str:
    """Give the power of each problem parameter, at the best setting that has one."""
    sentences = []
    for name, every in grouped(answers.problem_scalings, lambda each: each.parameter).items():
        longest = {each.problem: each for each in every if each.agent == every[0].agent}
        good = sorted(each.found for each in longest.values() if each.found.fits is not False)
        start = f"For {every[0].agent}, regret"
        where = f"{len(good):,} of {len(longest):,} settings of the problem"
        if not good:
            sentences.append(f"{start} follows no power of {name}.")
        elif len(longest) == 1:
            power, low, high, _ = good[0]
            ends = "" if low is None else f" {interval(low, high, 2)}"
            sentences.append(f"{start} scales as {name} to the power {fixed(power, 2)}{ends}.")
        else:
            span = " to ".join(dict.fromkeys(fixed(good[end].power, 2) for end in (0, -1)))
            sentences.append(f"{start} scales as {name} to the power {span}, in {where}.")
    return " ".join(sentences[:_MOST_SENTENCES])
