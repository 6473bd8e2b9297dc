"""The driver's side of `record`: which functions a run is to call, and what to tell the user."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

from adaq.errors import InputError, suggest
from adaq.recording.checks import FIRST_EPISODES
from adaq.recording.functions import Function
from adaq.recording.recorder import Row
from adaq.usercode.checks.repeats import Findings
from cluster import Failed
from sweeps.driver.shipping import Shipper
from sweeps.driver.side_jobs import SideJob
from sweeps.plan import Group, Plan, label
from sweeps.store import Writer
from sweeps.store.recorded import read_recorded
from sweeps.sweepfile.record import taken_names
from sweeps.trial_runs import one_of_each_pair
from sweeps.worker import calls
from sweeps.worker.messages import Encoded

_TRIAL_SECONDS = 1.0
"""The CPU time for all the trials together."""


class Recording:
    """Tries each function briefly first, to find its dict's keys and any state that it keeps."""

    def __init__(
        self, plan: Plan, store: Writer, shipper: Shipper, note: Callable[[str], None]
    ) -> None:
        self._plan, self._store, self._shipper, self._note = plan, store, shipper, note
        self._functions = {each.kind: each for each in plan.record}
        self._quantities: dict[str, set[str]] = {}
        """Each name that the trials gave, with the functions that gave it."""
        self._errors: dict[str, str] = {}
        self._refusals: dict[str, str] = {}
        self._reported: set[str] = set()

    def trials(self) -> Iterator[SideJob]:
        """Yield a job for each of the user's functions, on each pair of classes."""
        own, pack = [each for each in self._plan.record if not each.is_built_in], self._shipper.pack
        trials = list(product(own, one_of_each_pair(self._plan.groups) if own else ()))
        for function, group in trials:
            pair = pack(group.problem), pack(group.agent)
            run = int(group.episodes), int(group.seeds[0]), _TRIAL_SECONDS / len(trials)
            yield SideJob(
                partial(calls.check_function, pack(function), pair, *run),
                partial(self._tried, function),
            )

    def _tried(self, function: Function, report: tuple[list[Row], Findings] | Failed) -> None:
        rows, found = ([], Findings()) if isinstance(report, Failed) else report
        if found.shared_state:
            self._refusals.setdefault(function.kind, found.shared_state)
        # How far a trial gets depends on the clock, and the names must not.
        for row in (row for row in rows if row.episode <= FIRST_EPISODES):
            if row.quantity:
                self._quantities.setdefault(row.quantity, set()).add(function.kind)
            if row.note:
                self._errors.setdefault(function.kind, row.note)

    def conclude(self) -> None:
        """Raise InputError if a function keeps state, or gives a name that is another column's."""
        if self._refusals:
            raise InputError("\n".join(self._refusals.values()))
        names = {each.name: {each.kind} for each in self._plan.record if each.is_built_in}
        taken = taken_names(self._plan) if self._quantities else set()
        for name, kinds in self._quantities.items():
            first, *others = sorted(kinds | names.get(name, set()))
            if others or name in taken:
                owner = f"{others[0]} records too" if others else "is a column of the results"
                raise InputError(f"{first} records {name!r}, which {owner}. Give it another name")

    def function_of(self, quantity: str, place: str) -> Function:
        """Return the function that gives a quantity. The trial runs must be over."""
        giving = {kind for kinds in self._quantities.values() for kind in kinds}
        found = {f.name: f for f in self._plan.record if f.kind not in giving}
        for name, kinds in self._quantities.items():
            found[name] = next(f for f in self._plan.record if f.kind in kinds)
        if quantity not in found:
            errors = "".join(f" {kind} failed: {why}." for kind, why in self._errors.items())
            raise InputError(
                f"the objective {quantity!r} is not recorded ({place}).{suggest(quantity, found)} "
                f"The first {FIRST_EPISODES} episodes give {', '.join(found)}.{errors} A quantity "
                "that has no value yet must be given as None"
            )
        return found[quantity]

    def mean(self, quantity: str, groups: Sequence[Group], episode: int) -> float | str:
        """Return a quantity's mean over these runs at an episode, or say why it has none."""
        self._store.flush()
        kind, keys = self.function_of(quantity, "").kind, [group.config_id for group in groups]
        rows = read_recorded(self._store.folder, groups[0].role, keys)
        assert rows is not None
        rows = rows[rows["seed"].isin(groups[0].seeds) & (rows["episode"] == episode)]
        rows = rows[rows["function"] == kind]
        values = rows["value"][rows["quantity"] == quantity]
        if values.count() == len(groups) * len(groups[0].seeds) and math.isfinite(values.mean()):
            return float(values.mean())
        causes = [f": {note}" for note in rows["note"].dropna()]
        return f"some run has no finite {quantity} at episode {episode:,}{''.join(causes[:1])}"

    def functions_for(self, group: Group, seed: int, until: int) -> tuple[Encoded, ...]:
        """Pack the functions that a run lacks."""
        recorded, pack = self._store.recorded, self._shipper.pack
        kinds = recorded.missing(group, seed, until)
        return tuple(pack(self._functions[kind], recorded.versions[kind]) for kind in kinds)

    def take(self, group: Group, seed: int, recorded: Mapping[str, Sequence[Any]]) -> None:
        """Store a run's values. Only a function's first error is shown."""
        for kind, rows in recorded.items():
            self._store.recorded.add(group, seed, kind, rows)
            failed = next((row for row in rows if row[-1]), None)
            if failed and kind not in self._reported:
                self._reported.add(kind)
                self._note(
                    f"{kind} gives no value for {label(group.agent)} on {label(group.problem)}, at "
                    f"episode {failed[0]:,} of seed {seed}: {failed[-1].rstrip('.')}. Such values "
                    "are null, and the runs are kept. --redo tries them again."
                )
