"""What recording `policy_regret` adds to `adaq run quick`, in alternating pairs of whole commands.

Usage: python benchmarks/recording.py [PAIRS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sweeps


def seconds(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.toml").write_text(text)
        command = [Path(sys.executable).with_name("adaq"), "run", "sweep.toml"]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began


def main(pairs: int) -> None:
    plain = sweeps.new("quick")
    recording = f'record = ["policy_regret"]\n{plain}'
    seconds(plain)  # This fills the cache of machine code.
    times = [(seconds(plain), seconds(recording)) for _ in range(pairs)]
    ratios = sorted(after / before for before, after in times)
    print(f"quick takes {statistics.median(before for before, _ in times):.1f} s")
    print(f"with recording: {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
