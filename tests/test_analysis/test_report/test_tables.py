import csv
import io
import shutil
import subprocess

import pytest
from rich.console import Console

from analysis import print_table
from analysis.report.tables import csv_text, exponents_csv, exponents_latex, latex_text
from tests.test_analysis.support import fit_one, grid, sweep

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
    assert text.count(latex_text(AWKWARD)) == 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("rows", [2, 80])
def test_latex_compiles(tmp_path, rows):
    table = exponents_latex(AWKWARD, sweep(rows, kind=AWKWARD))
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{table}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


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
