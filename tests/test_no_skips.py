"""In CI a test may not skip."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_missing_browser_is_a_failure_with_its_cause(tmp_path):
    test = "tests/test_analysis/test_report/test_writing.py::test_the_page_works_alone_in_a_browser"

    def run(strict):
        env = {**os.environ, "PATH": str(tmp_path), "ADAQ_NO_SKIPS": strict}
        command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", test]
        return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)

    lenient, strict = run(""), run("1")
    assert (lenient.returncode, strict.returncode) == (0, 1)
    assert "1 skipped" in lenient.stdout
    assert "needs chromium" in strict.stdout
