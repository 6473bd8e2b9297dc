"""The states in which long runs ended, kept so that a larger budget need not start from episode 0.

They only save time. A run whose state is missing, damaged or of other code starts afresh.
"""

import json
import shutil
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweeps.store.layout import FolderPaths, states_in
from sweeps.store.records import SIDES, Reached

# A state is worth keeping if its run took this long, and if it is small enough for that time.
LEAST_SECONDS, MOST_BYTES_PER_SECOND = 1.0, 5e6
# All states together take at most this share of the disk's free space.
_DISK_SHARE = 0.1


def worth_keeping(seconds: float, size: int = 0) -> bool:
    """Whether a state of this many bytes is worth the seconds of play that it saves."""
    return seconds >= LEAST_SECONDS and size <= seconds * MOST_BYTES_PER_SECOND


class FinalStates:
    """The files in `states/`. `configs` and `reached` are the folder's, and may go on changing."""

    def __init__(self, layout: FolderPaths, configs: Mapping[str, Any], reached: Reached) -> None:
        self._layout, self._configs, self._reached = layout, configs, reached
        self.size = 0
        """The bytes that the states take."""
        self.added = 0
        self._kept: dict[tuple[str, int], dict[int, Path]] = defaultdict(dict)
        self._scan()

    def latest(self, config: Mapping[str, Any], seed: int) -> tuple[int, Path] | None:
        """Return the episode and the file from which a run of this configuration can resume."""
        kept = self._kept.get((_pairing(config), seed), {}) if self._kept else {}
        return max((item for item in kept.items() if item[0] < config["episodes"]), default=None)

    def keep(self, key: str, seed: int, state: bytes) -> None:
        """Keep a finished run's state, unless the disk is short of room. Needs the lock."""
        if self.size + len(state) <= _DISK_SHARE * shutil.disk_usage(self._layout.root).free:
            self._layout.states.mkdir(exist_ok=True)
            self._layout.write(path := self._layout.final_state(key, seed), state)
            self._add(key, seed, path)
            self.added += 1

    def tidy(self) -> None:
        """Keep only the longest run's state for each problem, agent and seed. Needs the lock."""
        self._scan()
        wanted = {kept[max(kept)] for kept in self._kept.values()}
        for path in states_in(self._layout.states) - wanted:
            path.unlink(missing_ok=True)
        self._scan()

    def _scan(self) -> None:
        """Find the states. One counts only if its rows are stored: they reveal edited code."""
        self._kept.clear()
        self.size = 0
        for path in states_in(self._layout.states):
            key, _, seed = path.stem.partition("-")
            stored = self._reached.get((key, "evaluation"), {})
            if seed.isdecimal() and stored and stored.get(int(seed)) == self._budget(key):
                self._add(key, int(seed), path)

    def _budget(self, key: str) -> int:
        return int(self._configs[key]["episodes"])

    def _add(self, key: str, seed: int, path: Path) -> None:
        self._kept[_pairing(self._configs[key]), seed][self._budget(key)] = path
        self.size += path.stat().st_size


def _pairing(config: Mapping[str, Any]) -> str:
    return json.dumps([config[what] for what in SIDES], sort_keys=True)
