"""`make test-lowest` runs this, and all other tests, at the lowest versions that adaq allows."""

import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

pytestmark = pytest.mark.lowest

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
NEEDED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["gym"]]


@pytest.mark.parametrize("needed", [Requirement(text) for text in NEEDED], ids=str)
def test_the_lowest_version_is_the_one_installed(needed):
    (lowest,) = (rule.version for rule in needed.specifier if rule.operator == ">=")
    # Not all of sys.path: Ray adds a psutil of its own to that.
    (found,) = distributions(name=needed.name, path=[sysconfig.get_path("purelib")])
    assert Version(found.version) == Version(lowest), "run this with `make test-lowest`"


@pytest.mark.parametrize(
    "command", ["", "run", "check", "status", "analyze", "zoom", "tune", "reproduce", "list", "new"]
)
def test_each_command_shows_its_help(command):
    adaq = Path(sys.executable).with_name("adaq")
    shown = subprocess.check_output([adaq, *command.split(), "--help"], text=True)
    assert shown.startswith(f"Usage: adaq {command}")
