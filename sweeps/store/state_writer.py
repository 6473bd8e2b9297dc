"""Keeps the saved states of unfinished runs, in `work/`, until their rows replace them."""

from collections.abc import Collection
from pathlib import Path

from sweeps.plan import Group
from sweeps.store.folder import Folder
from sweeps.store.layout import states_in


class StateWriter:
    """Needs the lock."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.layout = folder, folder.layout
        self._states = states_in(self.layout.work)
        self._spent_states: set[Path] = set()

    def states_of(self, group: Group) -> dict[int, Path]:
        """The saved state of each of a group's seeds that has one."""
        seeds = group.seeds if self._states else ()
        paths = {seed: self.layout.state(group.role, group.run_id(seed)) for seed in seeds}
        return {seed: path for seed, path in paths.items() if path in self._states}

    def save_state(self, path: Path, state: bytes) -> None:
        """Keep the state of an unfinished run."""
        with self.layout.writing():
            self.layout.write(path, state)
        self._states.add(path)
        self._spent_states.discard(path)

    def drop_state(self, path: Path) -> None:
        """Remove a saved state at the next flush, after the rows that replace it are on disk."""
        if path in self._states:
            self._spent_states.add(path)

    def _drop_finished(self, but: Collection[Group]) -> None:
        """Drop the states that a killed driver left of finished runs, but not of these groups."""
        runs = self.folder.runs()
        done = runs[runs["episode"] == runs["episodes"]]
        wanted = {path for group in but for path in self.states_of(group).values()}
        names = {path.name for path in self._states - wanted}
        for role, run_id in zip(done["role"], done["run_id"], strict=True):
            if f"{role}-{run_id}.state" in names:
                self.drop_state(self.layout.state(role, run_id))

    def _remove_spent_states(self) -> None:
        while self._spent_states:
            self._states.remove(path := self._spent_states.pop())
            path.unlink(missing_ok=True)
