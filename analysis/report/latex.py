"""Tables for a paper. That of the exponents fits one column of a two-column page."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from adaq.base.text import plain
from analysis.fitting.fits import Fit, at_longest_budgets, divided, other_theories
from analysis.fitting.intervals import t_quantile
from analysis.report.latex_text import latex_text
from analysis.report.text_tables import NAMES, WORDS, Table
from analysis.text import UNKNOWN, brief, budget, fixed

# A longer table is split into several, since `longtable` does not work on a two-column page.
LINES_PER_TABLE = 32
# LaTeX can queue only so many floats, so `\clearpage` is issued after this many tables.
_WAITING_TABLES = 16
# Widths in ems of the table's font: a column, a page, the gap between cells, and a wide character.
_COLUMN, _PAGE, _GAP, _CHARACTER = 25.5, 42, 0.6, 0.54


class _Cell(NamedTuple):
    """A cell's LaTeX source, and an upper bound on its printed width in characters."""

    text: str
    width: float


def exponents_latex(name: str, fits: Sequence[Fit]) -> str:
    """Write the table. What all rows share goes in its caption."""
    fits = at_longest_budgets(fits)
    problems = {name: n for n, name in enumerate(dict.fromkeys(fit.problem_name for fit in fits))}
    fits = sorted(fits, key=lambda fit: problems[fit.problem_name])
    by_agent = len({fit.agent_name for fit in fits}) > 1
    marks = {
        verdict: chr(ord("a") + number)
        for number, verdict in enumerate(sorted({fit.verdict for fit in fits} - {"consistent"}))
    }
    columns = {
        _Cell("$z$", 1): [_number(_z(fit)) for fit in fits],
        _Cell("Theory", 6): [_number(fit.theory_text) for fit in fits],
        _Cell("Fitted", 6): [_exponent(fit, marks.get(fit.verdict, "")) for fit in fits],
        _Cell("Regret", 6): [_regret(fit) for fit in fits],
    }
    if by_agent:
        del columns[_Cell("$z$", 1)]
    widths = (max(cell.width for cell in (top, *cells)) for top, cells in columns.items())
    taken = sum(width * _CHARACTER + _GAP for width in widths)
    room = max(int((_COLUMN - taken) / _CHARACTER), 4)

    shared, names = _shared_and_names(fits, by_agent, room)
    rows = [
        (fit, " & ".join([rf"\raggedright {text}", *(cell.text for cell in cells)]), lines)
        for fit, (text, lines), *cells in zip(fits, names, *columns.values(), strict=True)
    ]
    caption = [f"Regret exponents: {_breakable(name)}.", *shared, *_key(fits, marks)]
    spec = rf"@{{}}p{{\dimexpr\linewidth-{taken:.1f}em}}@{{\extracolsep{{\fill}}}}"
    head = " & ".join(["Agent" if by_agent else "Problem", *(top.text for top in columns)])
    bodies = _bodies(rows, by_agent and len(problems) > 1, len(columns) + 1)
    return _floats("table", " ".join(caption), spec + "r" * len(columns), head, bodies)


def table_latex(name: str, table: Table) -> str:
    """Write a table as wide as the page. Its columns of names share the room that is left."""
    columns = table.columns
    widths = {top: max(map(len, [top, *cells])) * _CHARACTER for top, cells in columns.items()}
    names = {top: widths.pop(top) for top in NAMES if top in widths}
    taken = sum(widths.values()) + _GAP * len(columns)
    weights = {top: min(max(width, 8), 16) for top, width in names.items()}
    shares = {top: weight / sum(weights.values()) for top, weight in weights.items()}
    specs = [
        rf"p{{{shares[top]:.2f}\dimexpr\linewidth-{taken:.1f}em}}"
        if top in names
        else ("l" if top in WORDS else "r")
        for top in columns
    ]

    def row(cells: Iterable[str]) -> str:
        pairs = zip(columns, cells, strict=True)
        return " & ".join(
            rf"\parbox[t]{{\hsize}}{{\raggedright {_breakable(cell)}\strut}}"
            if top in names
            else _text(cell)
            for top, cell in pairs
        )

    rows = [row(cells) + r" \\" for cells in table.rows]
    room = max(_PAGE - taken, 8)
    lines = max((math.ceil(1.3 * names[top] / (room * shares[top])) for top in names), default=1)
    size = max(LINES_PER_TABLE // lines, 1)
    bodies = (rows[start : start + size] for start in range(0, len(rows), size))
    caption = f"{table.title}: {name}{f' ({table.shared})' if table.shared else ''}."
    spec = r"@{\extracolsep{\fill}}" + "".join(specs)
    return _floats("table*", _breakable(caption), spec, row(columns), bodies)


@lru_cache(maxsize=4096)
def _text(cell: str) -> str:
    """Escape a cell. The braces keep a leading bracket from being read as an option."""
    text = _power(cell) if re.fullmatch(r"2\^\d+", cell) else latex_text(cell)
    return "--" if cell == UNKNOWN else f"{{{text}}}"


def _floats(kind: str, caption: str, spec: str, head: str, bodies: Iterable[list[str]]) -> str:
    """Put each body of rows in a float of its own, which `kind` names."""
    lines = [r"% Needs \usepackage{booktabs}"]
    for number, body in enumerate(bodies):
        lines += [r"\clearpage"] if number > 0 and number % _WAITING_TABLES == 0 else []
        lines += [
            rf"\begin{{{kind}}}",
            rf"\caption{{\raggedright {caption if not number else 'Continued.'}}}",
            r"\footnotesize\setlength{\tabcolsep}{0pt}\renewcommand{\arraystretch}{1.25}",
            rf"\begin{{tabular*}}{{\linewidth}}{{{spec}@{{}}}}",
            *(r"\toprule", head + r" \\", r"\midrule", *body, r"\bottomrule"),
            *(r"\end{tabular*}", rf"\end{{{kind}}}"),
        ]
    return "\n".join(lines) + "\n"


def _shared_and_names(
    fits: Sequence[Fit], by_agent: bool, room: int
) -> tuple[list[str], list[tuple[str, int]]]:
    """Return the caption's sentences on what rows share, and each row's name and line count."""
    names = [fit.agent_name if by_agent else fit.problem_name for fit in fits]
    texts, lengths = [_breakable(name, room) for name in names], [len(name) for name in names]
    shared = []
    if not by_agent and fits and fits[0].agent_name:
        shared.append(f"Agent:~{_breakable(fits[0].agent_name)}.")
    if by_agent and len({fit.problem_name for fit in fits}) == 1:
        shared.append(f"Problem:~{_problem(fits[0])}.")
    for cells in (
        [f"$K$~=~{_power(budget(fit.config.episodes))}" for fit in fits],
        [f"{fit.seeds_text} seed{'' if fit.seeds_text == '1' else 's'}" for fit in fits],
    ):
        if len(set(cells)) > 1:
            breakable = (cell.replace("~", " ") for cell in cells)
            texts = [f"{text}, {cell}" for text, cell in zip(texts, breakable, strict=True)]
            lengths = [length + 10 for length in lengths]
        else:
            shared += [f"{cell}." for cell in cells[:1]]
    return shared, [(t, math.ceil(1.3 * n / room)) for t, n in zip(texts, lengths, strict=True)]


def _key(fits: Sequence[Fit], marks: dict[str, str]) -> Iterator[str]:
    """Yield the caption's sentences on how to read the numbers."""
    others = other_theories(fits).items()
    own = "".join(f"{_with_math(text)} for {latex_text(kinds)}, " for text, kinds in others)
    yield rf"Theory is {own + 'and otherwise ' if own else ''}$(z+1)/(z+2)$."
    yield r"Regret is the mean at episode $K$. Errors give 95\% intervals."
    yield from map(_with_math, divided(fits))
    if any(fit.config.z_is_measured for fit in fits):
        yield r"$\approx$ marks a measured $z$."
    if any(fit.config.z_in_doubt for fit in fits):
        yield "A question mark follows a $z$ that is in doubt, and its bound."
    if marks:
        yield "Verdicts: " + ", ".join(f"$^{mark}${word}" for word, mark in marks.items()) + "."


def _with_math(sentence: str) -> str:
    """Escape a sentence, but typeset a rate such as (d+1)/(d+2), or a power of ln k, as math."""
    parts = re.split(r"(\([zd]\+\d+\)/\([zd]\+\d+\)|\(ln k\)\^[\d.]+)", sentence)
    parts[1::2] = (re.sub(r"\(ln k\)\^(.*)", r"(\\ln k)^{\1}", part) for part in parts[1::2])
    return "".join(f"${part}$" if i % 2 else latex_text(part) for i, part in enumerate(parts))


def _bodies(rows: Sequence[tuple[Fit, str, int]], titled: bool, span: int) -> Iterator[list[str]]:
    """Yield the rows of each table. If `titled`, each problem's rows follow a line naming it."""
    body: list[str] = []
    used = 0.0
    for _, group in groupby(rows, lambda row: row[0].problem_name):
        for place, (fit, row, lines) in enumerate(group):
            height = 1 + 0.8 * max(lines - 1, 0)  # Only a row's first line is stretched.
            if body and used + height > LINES_PER_TABLE:
                yield body
                body, used = [], 0.0
            if titled and not (place and body):
                cell = rf"\parbox[t]{{\linewidth}}{{\raggedright\itshape {_problem(fit)}\strut}}"
                title = rf"\multicolumn{{{span}}}{{@{{}}l@{{}}}}{{{cell}}}"
                body += [r"\addlinespace", title + r" \\"] if body else [title + r" \\"]
                used += 2 + len(fit.problem_name) // 40
            body.append(row + r" \\")
            used += height
    yield body


@lru_cache(maxsize=1024)
def _breakable(name: str, room: int = 16) -> str:
    """Escape a name, and let a line break after its punctuation, or inside a long word."""
    word = rf"[^\s_:=/,]{{1,{max(room * 2 // 3, 2)}}}[\u0300-\u036f]*[\s_:=/,]?|."
    return r"\hspace{0pt}".join(map(latex_text, re.findall(word, plain(name)))).replace(
        r" \hspace{0pt}", " "
    )


def _z(fit: Fit) -> str:
    return ("≈" if fit.config.z_is_measured else "") + brief(fit.config.z) + fit.config.doubt_mark


def _problem(fit: Fit) -> str:
    z = "" if fit.config.z is None else f" ($z$~=~{_number(_z(fit)).text})"
    return _breakable(fit.problem_name) + z.replace(r"=~$\approx$", r"$\approx$~")


def _number(text: str) -> _Cell:
    latex = text.replace("-", "$-$").replace(UNKNOWN, "--").replace("≈", r"$\approx$")
    return _Cell(latex, len(text) + 0.6 * len(re.findall("[-≈]", text)))


def _power(text: str) -> str:
    """Typeset "2^24" or "3e6" in math mode."""
    if "e" in text:
        mantissa, power = text.split("e")
        factor = "" if mantissa == "1" else mantissa + r"{\cdot}"
        return f"${factor}10^{{{power}}}$"
    return f"$2^{{{text[2:]}}}$" if "^" in text else text


def _exponent(fit: Fit, mark: str) -> _Cell:
    note = f"$^{mark}$" if mark else ""
    if (found := fit.shown) is None:
        return _Cell(note + "--", 2)
    value = fixed(found.exponent)
    above, below = fixed(found.high - found.exponent), fixed(found.exponent - found.low)
    width = len(mark) + len(value) + ("-" in value) + 0.85 * max(len(above), len(below)) + 1
    return _Cell(f"{note}${value}^{{+{above}}}_{{-{below}}}$", width)


def _regret(fit: Fit) -> _Cell:
    if fit.regret is None:
        return _number(UNKNOWN)
    text = brief(fit.regret)
    cell = _Cell(_power(text), len(text) + 1.5) if "e" in text else _number(text)
    if not (fit.regret and fit.regret_se):
        return cell
    share = 100 * t_quantile(fit.seeds - 1) * fit.regret_se / abs(fit.regret)
    error = f"{share:.0f}" if share >= 0.95 else f"{max(share, 0.1):.1f}"
    return _Cell(rf"{cell.text}$_{{\pm{error}\%}}$", cell.width + 0.85 * len(error) + 2.6)
