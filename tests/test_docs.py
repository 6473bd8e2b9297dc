"""The manual's examples run, its links lead somewhere, and `examples/` works through `adaq run`."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import adaq
import sweeps
from sweeps.cli.commands import app
from sweeps.sweepfile import read_sweep

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]
TUTORIAL = ROOT / "docs/tutorial.md"  # `test_tutorial.py` runs its blocks.


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(*languages):
    found = [
        page
        for page in PAGES
        if page != TUTORIAL and any(blocks(page, language) for language in languages)
    ]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pages_with("toml")
def test_sweep_files_make_a_plan(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    for block in blocks(page, "toml"):
        (tmp_path / "sweep.toml").write_text(block)
        assert sweeps.dry_run(tmp_path / "sweep.toml", tmp_path / "out").to_json()["runs"] > 0


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch, no_ray):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), {"__name__": "example"})


def test_commands_name_real_options():
    commands = typer.main.get_command(app).commands
    text = "\n".join(page.read_text() for page in PAGES)
    lines = re.findall(r"(?:^|\$ |`)adaq ([a-z]+ [^`\n#|>]*)", text, re.M)
    used = [shlex.split(line.replace("'", "")) for line in lines if " --" in line]
    assert len(used) > 5
    for name, *words in used:
        known = {o for p in commands[name].params for o in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known | {"--help", "--"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_manual_names_every_kind_and_shows_the_examples_as_they_are():
    for page, kinds in (("agents", adaq.agents()), ("problems", adaq.problems())):
        assert all(
            f"`{kind}`" in (ROOT / f"docs/reference/{page}.md").read_text() for kind in kinds
        )
    problems = ROOT / "docs/guides/writing-problems.md"
    pages = ROOT / "README.md", ROOT / "docs/guides/writing-agents.md", problems
    for block in (block for page in pages for block in blocks(page, "python")):
        assert any(block in path.read_text() for path in (ROOT / "examples").glob("*.py"))
    assert blocks(ROOT / "README.md", "python")[0] in blocks(TUTORIAL, "python")
    assert (ROOT / "examples/pendulum.toml").read_text() in blocks(problems, "toml")


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in MANUAL) <= 24_000


def test_pages_that_the_code_names_exist():
    folders = ("adaq", "analysis", "benchmarks", "cluster", "deploy", "examples", "sweeps")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    texts = (path.read_text() for path in files if path.suffix in (".py", ".toml", ".yaml"))
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_site_is_refused_for_a_broken_link_or_a_page_that_nothing_leads_to(tmp_path):
    shutil.copy(ROOT / "docs/conf.py", tmp_path)
    shutil.copytree(ROOT / "docs/_static", tmp_path / "_static")
    (tmp_path / "index.md").write_text("# A\n\n## B\n\n[C](c.md)\n")
    (tmp_path / "c.md").write_text("# C\n\n[a](gone.md) [b](index.md#lost) [c](index.md#b)\n")
    (tmp_path / "orphan.md").write_text("# D\n")
    recipe = re.search(r"sphinx-build (.*) docs site", (ROOT / "Makefile").read_text())[1]
    command = [sys.executable, "-m", "sphinx", *recipe.split(), ".", "site"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr.count("WARNING") == 3
    assert all(word in done.stderr for word in ("gone", "lost", "orphan"))


def run_example(name, tmp_path, *changes):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    text = (tmp_path / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    command = [Path(sys.executable).with_name("adaq"), "run", name, "--json", "--workers", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.mark.slow
def test_a_users_problem_and_agent_run_compiled_through_adaq_run(tmp_path, ray_home):
    changes = ("1e6", "1e4"), ("target = 21", "target = 21\nhorizon = 1")
    fits, log = run_example("own_classes.toml", tmp_path, *changes)
    assert "in Python" not in log
    for fit, group in zip(fits, read_sweep(tmp_path / "own_classes.toml").plan.groups, strict=True):
        finals = [
            adaq.simulate(group.problem, group.agent, 10**4, s)["regret"][-1] for s in range(4)
        ]
        assert fit["regret"] == pytest.approx(sum(finals) / 4)
        assert fit["zooming_dim_is_measured"]


@pytest.mark.slow
def test_a_learner_beats_uniform_on_pendulum(tmp_path, ray_home):
    (random, learner), log = run_example("pendulum.toml", tmp_path)
    assert learner["reward"] > random["reward"] + 4 * (learner["reward_se"] + random["reward_se"])
    assert log.count("runs in Python") == 1
