"""What a terminal or a notebook shows: the answers first, and then as much detail as fits."""

from collections.abc import Iterator, Sequence

from adaq.base.text import listed, plural
from analysis.answers import Answers
from analysis.answers.settings import shortlist
from analysis.fitting.comparisons import compare_agents, latest_comparisons
from analysis.fitting.fits import at_longest_budgets, keys_to_theory
from analysis.grouping import grouped
from analysis.report import text_tables as tables
from analysis.report.headlines import which_parameter, which_setting
from analysis.report.summary import SHORTER_BUDGETS, URGENT, finding, recorded_rows, remarks, tally
from analysis.report.text_tables import Table

MOST_REMARKS = 12
# With more agents than this, the paired comparisons appear only in the report.
MOST_COMPARED = 4
Section = list[Table | str]


class Screen:
    """The sections of a screen, which can be asked for at several sizes."""

    def __init__(self, answers: Answers) -> None:
        self._answers = answers
        self._fits = at_longest_budgets(answers.fits)
        # Such a sweep is a benchmark. Its exponents get one line, and only urgent remarks.
        telling = any(fit.quotable or fit.verdict in URGENT for fit in self._fits)
        self._ranking_only = bool(answers.contests) and not telling
        self._remarks = remarks(self._fits, urgent_only=self._ranking_only)
        self._recorded = recorded_rows(answers.fits)
        self.headline, self._support = which_setting(answers) if answers.contests else ("", [])

    def sections(self, rows: int, details: int) -> list[Section]:
        """Give a table of answers at most `rows` rows, and any other table at most `details`."""
        every = [
            *self._settings(rows),
            list(self._importance(rows)),
            list(self._scaling(rows)),
            [*self._exponents(details), *self._remark_lines(details)],
            list(self._recorded_table(max(details, 2))),
            *self._comparisons(details),
        ]
        return [section for section in every if section]

    def _settings(self, rows: int) -> Iterator[Section]:
        answers = self._answers
        if not answers.contests:
            return
        yield [*self._support]
        settings, chosen = answers.settings, shortlist(answers.settings, rows)
        if several := len(answers.rankings) > 1:
            yield [tables.summary_table(chosen, settings), *_more(chosen, settings, "summary")]
        for same in grouped(answers.contests, lambda contest: contest.measure).values():
            every = [standing for contest in same for standing in contest.standings]
            if len(every) <= rows:
                yield [tables.ranking_table(same[0], every)]
            elif not several:
                shown = [s for setting in chosen for s in setting.standings.values()]
                yield [tables.ranking_table(same[0], shown), *_more(shown, every, "ranking")]

    def _importance(self, rows: int) -> Iterator[Table | str]:
        every = self._answers.effects
        # An agent with one parameter gives it all the importance, which says little.
        agents = grouped(every, lambda effect: (effect.agent, effect.study)).values()
        telling = (own for own in agents if len(own) > 1 or not own[0].importance)
        if shown := [effect for own in telling for effect in own][:rows]:
            yield tables.importance_table(shown)
            yield from _more(shown, every, "importance")
        elif every:
            yield which_parameter(self._answers)

    def _scaling(self, rows: int) -> Iterator[Table | str]:
        every = self._answers.problem_scalings
        parameters = grouped(every, lambda each: each.parameter).values()
        share = max(rows // max(len(parameters), 2), 1) if len(every) > rows else rows
        if shown := [each for own in parameters for each in own[:share]][:rows]:
            yield tables.scaling_table(shown)
            yield from _more(shown, every, "scaling")

    def _exponents(self, details: int) -> Iterator[Table | str]:
        fits = self._fits
        if self._ranking_only:
            counts = listed(f"{count:,} {verdict}" for verdict, count in tally(fits).items())
            yield f"No exponent can be quoted ({counts}). The report says what each needs."
            return
        if len(fits) > details:
            yield " ".join(finding(fits))
        # Faults are chosen first, then exponents that may be quoted, then the best settings.
        place = self._answers.place
        places = [
            (f.verdict not in URGENT, not f.quotable, place[f.config.agent_identity]) for f in fits
        ]
        rows = sorted(sorted(range(len(fits)), key=places.__getitem__)[:details])
        if not (shown := [fits[row] for row in rows]):
            return
        numbered = self._remarks and len(fits) > 1
        yield tables.exponents_table(shown, [row + 1 for row in rows] if numbered else None)
        yield from _more(shown, fits, "exponents")
        if len(fits) < len(self._answers.fits):
            yield SHORTER_BUDGETS
        if any(fit.config.z_is_measured for fit in shown):
            yield "~ marks a z that is measured from the gap."
        if any(fit.config.z_in_doubt for fit in shown):
            yield "? marks a z that is in doubt, and the theory that rests on it."
        yield from keys_to_theory(shown)

    def _remark_lines(self, details: int) -> Iterator[str]:
        urgent = any(f.verdict in URGENT or (f.copies and not f.exact) for f in self._fits)
        shown = self._remarks[: min(max(details // 2, urgent), MOST_REMARKS)]
        for rows, text in shown:
            yield f"{rows}: {text}" if len(self._fits) > 1 else text
        if more := len(self._remarks) - len(shown):
            yield f"The report has {plural(more, 'more remark')}."

    def _recorded_table(self, rows: int) -> Iterator[Table | str]:
        if shown := self._recorded[:rows]:
            yield tables.recorded_table(shown)
            yield from _more(shown, self._recorded, "recorded")

    def _comparisons(self, details: int) -> Iterator[Section]:
        sizes = [len(contest.standings) for contest in self._answers.contests]
        if not sizes or max(sizes) > MOST_COMPARED or sum(sizes) > details:
            return
        every = latest_comparisons(compare_agents(self._answers.fits))
        for measure, same in grouped(every, lambda comparison: comparison.measure).items():
            small = any(c.result.sign and c.outcome == "unclear" for c in same)
            note = "A small lead is unclear even if it is significant: bad seeds may be unsampled."
            yield [tables.comparisons_table(measure, same), *([note] if small else [])]


def _more(shown: Sequence[object], every: Sequence[object], table: str) -> list[str]:
    more = len(every) - len(shown)
    return [f"tables/{table}.csv has {plural(more, 'more row')}."] if more else []
