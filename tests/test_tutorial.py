"""The tutorial works as it is written, and prints what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text()
# The block of `bash` installs adaq, as this environment has done already.
STEP = re.compile(r"([^\n]*)\n\n```(python|toml|console)\n(.*?)^```", re.M | re.S)


# The two long runs are checked only by the slow test. The quick one shortens them.
SHORTER = {
    "adaq run quick": "adaq run quick --episodes 2^12 --seeds 2",
    "--episodes 2^22 --seeds 32": "--episodes 2^16 --seeds 8",
}


def words(text):
    return " ".join(text.split())


def write(folder, instruction, text):
    how, name = re.search(r"(Save this as|the top of|the end of) `(.+?)`:$", instruction).groups()
    old = "" if how == "Save this as" else (folder / name).read_text()
    (folder / name).write_text(text + old if how == "the top of" else old + text)


def type_in(folder, env, text, changes):
    for command, *shown in map(str.splitlines, re.split(r"^\$ ", text, flags=re.M)[1:]):
        for old, new in changes.items():
            if old in command:
                command, shown = command.replace(old, new), []
        done = subprocess.run(
            command, shell=True, cwd=folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert "in Python" not in done.stderr
        assert "gives no value" not in done.stderr
        for line in shown:
            assert words(line) in words(done.stdout + done.stderr), done.stdout


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "changes", [SHORTER, pytest.param({}, marks=pytest.mark.slow)], ids=["shortened", "as written"]
)
def test_the_tutorial_runs(changes, tmp_path, ray_home):
    assert all(old in PAGE for old in changes)
    folder = tmp_path / "tutorial"
    folder.mkdir()
    env = ray_home | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{ray_home['PATH']}"}
    steps = STEP.findall(PAGE)
    assert len(steps) == len(re.findall(r"^```(?!bash)\w", PAGE, re.M))
    for instruction, language, text in steps:
        if language == "console":
            type_in(folder, env, text, changes)
        else:
            write(folder, instruction, text)
    promised = re.findall(r"^- `(paper/.+?)`", PAGE, re.M)
    assert len(promised) == 4
    assert all((folder / name).stat().st_size for name in (*promised, "regret.pdf"))
