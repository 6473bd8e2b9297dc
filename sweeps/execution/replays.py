"""The driver's side of replays, which keep new runs comparable with the stored ones.

A replay plays a stored run again and compares the rows, to find changes that the code's hashes
miss, such as an edited data file. Runs of users' classes that adaq 0.1 or 0.2 stored are all
replayed in full, once, since those releases compiled some classes wrongly.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import adaq
from adaq.checks.repeats import Findings
from cluster import Failed
from sweeps.execution.messages import ReplayReport, ReplayRequest
from sweeps.execution.replay_choice import ReplayChoice
from sweeps.execution.shipping import Shipper
from sweeps.execution.side_jobs import SideJob
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.store.code import REDO_ADVICE, VersionedClass, entry_of
from sweeps.store.records import SIDES, problem_key

# In seconds of one core: the total that the jobs share, and the least that each gets.
_REPLAY_SECONDS, _LEAST_REPLAY = 0.4, 0.002


class Replays:
    """Makes the jobs and collects their reports. `conclude` then passes or refuses the sweep."""

    def __init__(
        self, store: Writer, shipper: Shipper, groups: Sequence[Group], note: Callable[[str], None]
    ) -> None:
        self._store, self._shipper, self._note = store, shipper, note
        self._versions, self._choice = store.versions, ReplayChoice(store, shipper, groups)
        self._unverified = self._choice.unverified
        self._changed: list[tuple[str, str]] = []
        """Each configuration whose replay differed from its stored run, and how."""

    @property
    def overdue(self) -> bool:
        """Whether to replay even with nothing to run.

        That is so if the version of some stored rows is in doubt. With `redo` it always is, since
        only a replay can find an edited data file.
        """
        return bool(self._store.redo or self._store.doubts or self._unverified)

    def jobs(self) -> Iterator[SideJob]:
        """Replay runs in full where the version is in doubt, and otherwise only their start."""
        store = self._store
        whole = self._doubtful()
        if whole:
            self._note(
                "The hashes cannot tell whether the code is still that of the stored results, so "
                "some stored runs are played again in full."
            )
        if every := [key for key in self._unverified if key in store.with_rows()]:
            self._note(
                "An earlier adaq stored these results, and its compiled code could differ from "
                "Python. So they are all played again, this once."
            )
        whole = list(dict.fromkeys([*whole, *every]))
        starts = [key for key in self._choice.added_to() if key not in whole]
        seconds = max(_REPLAY_SECONDS / max(len(starts), 1), _LEAST_REPLAY)
        first = store.first_runs([key for key in (*whole, *starts) if key not in every])
        each = ((key, run) for key, runs in store.runs_of(every) for run in runs)
        for key, (seed, rows) in (*first.items(), *each):
            problem, agent = self._choice.packed(key)
            assert problem is not None
            assert agent is not None
            episodes, limit = store.configs[key]["episodes"], math.inf if key in whole else seconds
            request = ReplayRequest(problem, agent, episodes, seed, limit, rows)
            final = str(store.layout.final_state(key, seed))
            yield SideJob(request, partial(self._replayed, key), state_file=final)
        for group, seed, state in self._choice.only_begun():
            problem, agent = self._shipper.pack(group.problem), self._shipper.pack(group.agent)
            limit = math.inf if group.config_id in self._unverified else seconds
            request = ReplayRequest(problem, agent, group.episodes, seed, limit)
            yield SideJob(request, partial(self._replayed_state, group), state_file=state)

    def conclude(self) -> None:
        """Raise InputError if new runs would not be comparable with the stored ones."""
        store = self._store
        for key, how in self._changed:
            if (config := store.with_rows().get(key)) is None:
                continue  # It went with an earlier configuration of the same class.
            entries = (entry_of(what, config, self._versions.entries) for what in SIDES)
            own = [code for code in self._versions.stored_in(config).values() if code.is_users]
            if key in self._unverified:
                refusal = adaq.InputError(
                    f"an earlier adaq stored the results in {store.layout.shown}, and they are not "
                    f"what the code gives now ({config['label']}: {how}). That release compiled it "
                    f"wrongly, or it has changed, and the two must not be mixed. {REDO_ADVICE}"
                )
                self._outdate(own, refusal)
            elif codes := store.doubts.get(key):
                self._outdate(codes, self._versions.refusal(codes[0], f"{config['label']}: {how}"))
            # If a class is known not to repeat its runs, a difference is no sign of a change.
            elif all(entry.get("repeats", True) for entry in entries):
                refusal = adaq.InputError(
                    f"something has changed since the results in {store.layout.shown} were stored, "
                    f"such as a data file or a library, and the two must not be mixed "
                    f"({config['label']}: {how}). {REDO_ADVICE}, or undo the change"
                )
                self._outdate(own, refusal)
        store.accept_versions()
        store.accept_verified(key for key in self._unverified if key in store.configs)

    def _outdate(self, codes: Sequence[VersionedClass], refusal: adaq.InputError) -> None:
        """Set aside all stored runs of these classes, or without `redo` raise the refusal."""
        if not (self._store.redo and codes):
            raise refusal
        store = self._store
        used = {key: self._versions.stored_in(config) for key, config in store.with_rows().items()}
        store.outdate({key for key, sides in used.items() if set(sides.values()) & set(codes)})
        # A data file is no part of a version, so what was found of the old problem must go too.
        for key, sides in used.items():
            if sides.get("problem") in codes:
                store.forget_facts(problem_key(store.configs[key]))
                self._versions.entry(sides["problem"]).pop("disagreements", None)

    def _replayed(self, key: str, report: ReplayReport | Failed) -> None:
        if isinstance(report, Failed):
            report = ReplayReport(failure=report.cause)
        if how := report.difference or report.failure:
            if report.repeats or key in self._store.doubts:
                self._changed.append((key, how))
            else:
                self._warn_of_chance(key)

    def _warn_of_chance(self, key: str) -> None:
        """Record that a configuration's runs do not repeat, unless that is known already."""
        codes = self._versions.stored_in(self._store.configs[key]).values()
        own = [code for code in codes if code.is_users]
        if all(self._versions.entry(code).get("repeats", True) for code in own):
            for code in own:
                self._note(warning := f"Runs with {code.model.kind} do not repeat")
                found = Findings(warnings=[warning], repeats=False)
                self._versions.add_findings(code.what, code.model, found)

    def _replayed_state(self, group: Group, report: ReplayReport | Failed) -> None:
        if isinstance(report, ReplayReport) and report.difference and report.repeats:
            self._note(
                "A data file, a library or adaq has changed, so the unfinished runs start again."
            )
            for path in self._store.states_of(group).values():
                self._store.drop_state(path)
            self._store.flush()

    def _doubtful(self) -> list[str]:
        """Choose configurations to replay in full, for each class whose version is in doubt."""
        doubts, chosen = self._store.doubts, []
        doubted = {code for codes in doubts.values() for code in codes}
        for code in sorted(doubted, key=lambda code: (code.what, code.name)):
            if not (keys := self._choice.in_doubt(code)):
                how = "none of its stored runs can be played again to show that it has not"
                self._outdate([code], self._versions.refusal(code, f"or may have: {how}"))
            chosen += keys
        return [key for key in dict.fromkeys(chosen) if key in doubts]
