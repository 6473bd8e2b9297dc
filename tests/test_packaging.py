"""An installed adaq runs outside the checkout, among a user's modules of the same names."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("adaq", "analysis", "cluster", "sweeps")
SWEEP = """\
episodes = 1000
seeds = 2
[[problem]]
kind = ["ridge", "mine:Steep"]
[[agent]]
kind = "adaptive"
"""


def call(*command, cwd=None):
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def git_url(folder):
    """A repository of the files as they are now, whether or not they are committed."""
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org")
    call(*git, "init")
    call(*git, "add", ".")
    call(*git, "-c", "commit.gpgsign=false", "commit", "-m", "adaq")
    return f"git+{folder.as_uri()}"


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(tmp_path):
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    kept = (path for path in files if "__pycache__" not in path.parts and path.name[0] != ".")
    assert packed == {path.relative_to(ROOT).as_posix() for path in kept}


@pytest.mark.parametrize("source", [build_wheel, pytest.param(git_url, marks=pytest.mark.slow)])
def test_an_installed_copy_runs_among_modules_of_the_same_names(tmp_path, ray_home, source):
    # The new environment borrows this one's dependencies, but not its link to the checkout.
    home, work = tmp_path / "venv", tmp_path / "my work"
    venv.create(home, symlinks=True)
    python, adaq = home / "bin" / "python", home / "bin" / "adaq"
    site = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(python, "-m", "pip", "install", *options, source(tmp_path / "source"))
    for name in PACKAGES:
        found = call(python, "-c", f"import {name}; print({name}.__file__)", cwd=tmp_path)
        assert Path(found).parent == site / name

    (work / "sweeps").mkdir(parents=True)
    for name in ("analysis.py", "cluster.py", "sweeps/__init__.py"):
        (work / name).write_text("raise SystemExit('the user\\'s own module was imported')")
    (work / "mine.py").write_text("import adaq\nclass Steep(adaq.Ridge):\n    power: float = 2.0")
    (work / "small.toml").write_text(SWEEP)
    fits = json.loads(call(adaq, "run", "small.toml", "--json", cwd=work))
    assert [(fit["zooming_dim"], fit["seeds"]) for fit in fits] == [(1, 2), (1.5, 2)]
    assert (work / "results" / "small" / "report.html").exists()
    assert "left to run" in call(adaq, "run", "quick", "--dry-run", cwd=work)

    # Python itself would take a `sweeps` package in this folder, but not a folder of sweep files.
    (work / "sweeps" / "__init__.py").unlink()
    script = "import sweeps; print(len(sweeps.run('small.toml', 'again').fits))"
    assert call(python, "-c", script, cwd=work) == "2\n"
