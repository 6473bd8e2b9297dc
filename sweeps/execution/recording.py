"""The driver's side of `record`: which functions a run is to call, and what to tell the user."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from adaq.errors import InputError, suggest
from adaq.recording.functions import Function
from cluster import Failed
from sweeps.execution.messages import Encoded, Miscompiled, RunReport, RunRequest, decode
from sweeps.execution.shipping import Shipper
from sweeps.execution.side_jobs import SideJob
from sweeps.plan import Group, Plan, label
from sweeps.store import Writer
from sweeps.store.recorded import read_recorded
from sweeps.sweepfile.record import taken_names
from sweeps.trial_runs import one_of_each_pair

TRIAL_EPISODES = 4


class Recording:
    """A function's dict keys are known only once it is called. So brief trial runs come first."""

    def __init__(
        self, plan: Plan, store: Writer, shipper: Shipper, note: Callable[[str], None]
    ) -> None:
        self._plan, self._store, self._shipper, self._note = plan, store, shipper, note
        self._serialized = {each.kind: shipper.pack_function(each) for each in plan.record}
        self._quantities: dict[str, set[str]] = {}
        """Each name that the trial runs gave, with the functions that gave it."""
        self._errors: dict[str, str] = {}
        self._told: set[str] = set()
        self._begun = False

    def trials(self) -> Iterator[SideJob]:
        """Yield a brief run for each pair of classes."""
        own = tuple(
            self._serialized[each.kind] for each in self._plan.record if not each.is_built_in
        )
        for group in one_of_each_pair(self._plan.groups) if own else ():
            models = self._shipper.pack(group.problem), self._shipper.pack(group.agent)
            episodes, seed = int(group.episodes), int(group.seeds[0])
            until = min(episodes, TRIAL_EPISODES)
            yield SideJob(RunRequest(*models, episodes, seed, until, None, record=own), self._tried)

    def _tried(self, report: RunReport | Miscompiled | Failed) -> None:
        if isinstance(report, Miscompiled):
            report = decode(report.report)
        for kind, rows in report.recorded.items() if isinstance(report, RunReport) else ():
            for _, quantity, _, error in rows:
                if quantity:
                    self._quantities.setdefault(quantity, set()).add(kind)
                if error:
                    self._errors.setdefault(kind, error)

    def check_names(self) -> None:
        """Raise InputError if a name that the trial runs gave is another column's."""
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
                f"The first {TRIAL_EPISODES} episodes give {', '.join(found)}.{errors} A quantity "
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

    def begin(self) -> None:
        """Make the plan's functions the folder's. Call it once the sweep has passed its checks."""
        if not self._begun:
            self._begun = True
            with self._store.layout.writing():
                edited = self._store.recorded.make_current()
            for kind in edited:
                self._note(f"{kind} has changed. Its old values are kept, but no longer shown.")

    def functions_for(self, group: Group, seed: int, until: int) -> tuple[Encoded, ...]:
        """Pack the functions that a run lacks."""
        return tuple(self._serialized[k] for k in self._store.recorded.missing(group, seed, until))

    def take(self, group: Group, seed: int, recorded: Mapping[str, Sequence[Any]]) -> None:
        """Store a run's values. Only a function's first error is shown."""
        for kind, rows in recorded.items():
            self._store.recorded.add(group, seed, kind, rows)
            failed = next((row for row in rows if row[-1]), None)
            if failed and kind not in self._told:
                self._told.add(kind)
                self._note(
                    f"{kind} gives no value for {label(group.agent)} on {label(group.problem)}, at "
                    f"episode {failed[0]:,} of seed {seed}: {failed[-1].rstrip('.')}. Such values "
                    "are null, and the runs are kept. --redo tries them again."
                )
