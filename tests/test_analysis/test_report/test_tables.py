import csv
import io
import re
import shutil
import subprocess

import pandas as pd
import pytest
from rich.console import Console

from analysis import fit_table, print_table
from analysis.answers import Answers
from analysis.report.latex import exponents_latex
from analysis.report.latex_text import latex_text
from analysis.report.tables import answer_files, csv_text, exponents_csv
from tests.test_analysis.support import config, fit_one, grid, sweep, table, wave

AWKWARD = r"=[red]a_b[/red] 5% <i>$x^{$ \end{table} & #~ :smile:"


def printed(fits, **options):
    console = Console(file=io.StringIO(), color_system=None, **options)
    print_table(fits, console)
    return console.file.getvalue()


def test_csv_has_every_number_and_parameter():
    fits = sweep(3, 2)
    rows = list(csv.DictReader(io.StringIO(exponents_csv("mine", fits))))
    assert [float(row["exponent"]) for row in rows] == [fit.exponent for fit in fits]
    assert [row["problem.size"] for row in rows] == list("001122")
    assert (rows[1]["sweep"], rows[1]["agent"], rows[1]["agent.bonus"]) == (
        "mine",
        "learner",
        "2.0",
    )
    assert rows[0]["bound"] == ""


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1"])
def test_csv_holds_no_formula(text):
    head, row = csv.reader(io.StringIO(csv_text([{text: text, "number": -1.5}])))
    assert (head, row) == (["'" + text, "number"], ["'" + text, "-1.5"])


def test_latex_escapes_every_special_character():
    assert latex_text("a_b 5% $&#{}") == r"a\_b 5\% \$\&\#\{\}"
    assert (
        latex_text("\\x ~^<") == r"\textbackslash{}x \textasciitilde{}\textasciicircum{}\textless{}"
    )
    text = exponents_latex(AWKWARD, sweep(2, kind=AWKWARD))
    assert text.count(r"\end{table}") == 1
    unbroken = text.replace(r"\hspace{0pt}", "").replace("-{}-", "--")
    assert unbroken.count(latex_text(AWKWARD).replace("-{}-", "--")) == 3


SYMBOLS = "ε-greedy (α=0.1) Γ≤√∞ Q̂ θ̃ x²₁₀ é ø ǫ 5° ½ – “a” 中 😀 ＼input ％ ｛ $ε$"


def test_latex_spells_symbols_and_never_makes_a_command():
    assert latex_text("ε≤Γ") == r"$\varepsilon${}$\leq${}$\Gamma$"
    assert latex_text("Q̂é x²") == r"\^{Q}\'{e} x\textsuperscript{2}"
    assert latex_text("＼input％") == r"\textbackslash{}input\%"
    assert latex_text("中") == r"\ifdefined\Umathcode 中\else{[}U+4E2D{]}\fi{}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdftex_sets_any_character(tmp_path):
    every = "\n\n".join(latex_text(chr(code)) for code in (*range(32, 0x3000), 0xFF3C, 0x1D6FC))
    table = exponents_latex(SYMBOLS, sweep(2, kind=SYMBOLS))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{table}\n{every}\n\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_one_column_of_two(tmp_path):
    long = "my_package.agents:AVeryLongNameForAnAgentWithNoBreakInIt"
    mixed = [*sweep(2, kind="oil"), *sweep(1, episodes=3 * 10**9), *sweep(1, episodes=50, kind="x")]
    cases = [sweep(2, kind=AWKWARD), sweep(80), sweep(1, 12), sweep(9, 3, kind=long), mixed]
    tables = [exponents_latex(long, fits) for fits in [*cases, sweep(3, kind=long)]]
    for fits in (sweep(40, 3, kind=long, agent=long), sweep(4, 40, kind=AWKWARD, agent=AWKWARD)):
        files = answer_files(long, Answers(fits))
        tables += [files[f"tables/{name}.tex"] for name in ("summary", "importance", "scaling")]
    preamble = r"\documentclass[twocolumn,a4paper]{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{''.join(tables)}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "too large" not in done.stdout


def test_tables_lead_with_the_longest_budget_that_has_as_many_seeds():
    def rows(*budgets):
        frames = [table(str(k), grid(k), wave(grid(k), 0.7), seeds) for k, seeds in budgets]
        fits = fit_table(pd.concat(frames), {str(k): config(k) for k, _ in budgets})
        assert len(exponents_csv("", fits).splitlines()) == 1 + len(budgets)
        return re.findall(r"2\^(\d+)", printed(fits)), exponents_latex("", fits).count("^{+")

    assert rows((2**20, 4), (2**24, 4), (2**22, 2)) == (["24"], 1)
    assert rows((2**20, 8), (2**24, 4)) == (["20", "24"], 2)


def test_the_terminal_prints_names_as_they_are():
    assert printed(sweep(2, 2, kind=AWKWARD)).count(AWKWARD) == 4 + 4 + 2
    escaped = printed(sweep(1, kind="\x1b[2Jgone"))
    assert "\x1b" not in escaped
    assert r"\x1b[2Jgone" in escaped


@pytest.mark.parametrize("width", [40, 80, 200])
def test_no_number_is_cut_in_a_narrow_terminal(width):
    fits = sweep(5, kind="a problem with a name that goes on for rather a long time")
    text = printed(fits, width=width, force_terminal=True)
    for fit in fits:
        assert f"{fit.exponent:.3f}" in text
        assert f"[{fit.low:.3f}, {fit.high:.3f}]" in text
    assert max(map(len, text.splitlines())) <= max(width, 80)


def test_the_terminal_says_why_and_what_to_do():
    k = grid(2**20)
    fit = fit_one(k, k, measured_z=1.04)
    text = printed([fit])
    assert "~1.04" in text
    assert f"{fit.reason} {fit.advice}" in text
    assert "nothing to fit" in printed([])


def test_a_terminal_without_unicode_gets_the_table_too():
    file = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    print_table(sweep(2, kind="名"), Console(file=file))
    assert rb"\u540d size=1" in file.buffer.getvalue()
