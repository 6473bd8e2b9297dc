"""Screening: the jobs that test users' code before a sweep's runs start.

A check plays a class briefly, to find faults such as state that leaks from one run to the next. A
replay plays a stored run again and compares the rows, to find changes that the code's hashes miss,
such as an edited data file. Runs of users' classes that adaq 0.1 or 0.2 stored are all replayed in
full, once, since those releases compiled some classes wrongly.

Both run on the workers, as the real runs will. The driver may hold an older copy of a module or
data file, and a crash in a user's code must not take the driver down.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import adaq
from adaq.checks.repeats import Findings, Tryout
from cluster import Failed, Job
from sweeps.execution import messages
from sweeps.execution.messages import Encoded, ReplayReport, ReplayRequest
from sweeps.execution.shipping import Shipper
from sweeps.plan import Group, label, rebuilt
from sweeps.store import Writer
from sweeps.store.code import REDO_ADVICE, VersionedClass, entry_of, stored_name
from sweeps.store.folder import lacking
from sweeps.store.records import SIDES, problem_key, unverified_sides
from sweeps.tryouts import spread, tryouts_of

# Time budgets, in seconds of one core: the total that the jobs share, and the least that each gets.
_CHECK_SECONDS, _LEAST_CHECK = 1.4, 0.1
_REPLAY_SECONDS, _LEAST_REPLAY = 0.4, 0.002


def _as_agents_see(problem: adaq.Problem, agent: adaq.Agent) -> Hashable:
    """Reduce a problem and an agent to what the agent's `setup` is shown, the budget aside.

    An agent that reads the budget on one problem also reads it on all others with the same key.
    """
    return label(agent), problem.horizon, problem.state_levels, problem.action_levels


class Screening:
    """Makes the jobs and collects their reports. `conclude` then passes or refuses the sweep."""

    def __init__(
        self, store: Writer, shipper: Shipper, groups: Sequence[Group], note: Callable[[str], None]
    ) -> None:
        self._store, self._shipper, self._groups, self._note = store, shipper, groups, note
        self._versions = store.versions
        self.open: dict[Hashable, Callable[[Any], None]] = {}
        """For each unfinished job, the function to call with its report or its `Failed` event."""
        self._refusals: list[str] = []
        self._findings: list[tuple[str, adaq.Problem | adaq.Agent, Findings]] = []
        self._told: set[Hashable] = set()
        """The keys, from `_as_agents_see`, of the agents that read the budget."""
        self._changed: list[tuple[str, str]] = []
        """Each configuration whose replay differed from its stored run, and how."""
        self._unverified = [
            key
            for key, config in store.configs.items()
            if unverified_sides(config) and all(self._packed(key))
        ]

    @property
    def overdue(self) -> bool:
        """Whether to screen even with nothing to run.

        That is so if the version of some stored rows is in doubt, or a user's class has never been
        checked. With `redo` it always is, since only a replay can find an edited data file.
        """
        return bool(self._store.redo or self._store.doubts or self._unverified) or any(
            code.model._custom and "warnings" not in self._versions.entry(code)
            for code in self._versions.classes.values()
        )

    def jobs(self, more: Iterable[tuple[messages.Request, Callable[[Any], None]]]) -> list[Job]:
        """Make a job for every check and replay, and for more requests, each with its handler."""
        return [*self._checks(), *self._replays(), *(self._job(*each) for each in more)]

    def conclude(self) -> None:
        """Raise InputError if new runs would be wrong, or not comparable with the stored ones."""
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
        if self._refusals:
            raise adaq.InputError("\n".join(dict.fromkeys(self._refusals)))
        for group in self._groups if self._told else ():
            store.register(group)
            if _as_agents_see(group.problem, group.agent) in self._told:
                store.add_told_budget(group)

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
        for found in self._findings:
            self._versions.add_findings(*found)

    def _job(self, request: messages.Request, take: Callable[[Any], None], **details: Any) -> Job:
        key = ("screening", len(self.open))
        self.open[key] = take
        return messages.job_for(key, request, **details)

    def _checks(self) -> Iterator[Job]:
        tryouts, pack = [tryout for tryout, _ in tryouts_of(self._groups)], self._shipper.pack
        for tryout in tryouts:
            seconds = max(_CHECK_SECONDS / len(tryouts), _LEAST_CHECK)
            models = pack(tryout.problem), pack(tryout.agent) if tryout.agent else None
            request = messages.CheckRequest(*models, tryout.episodes, tryout.seed, seconds)
            yield self._job(request, partial(self._checked, tryout))

    def _checked(self, tryout: Tryout, report: Findings | Failed) -> None:
        if isinstance(report, Failed):
            report = Findings()  # The runs will meet the same error, and record it.
        what, model = ("agent", tryout.agent) if tryout.agent else ("problem", tryout.problem)
        if fault := report.shared_state:
            self._refusals.append(fault)
            # Whoever reads the rows that are stored already must be warned too.
            self._versions.add_findings(what, model, Findings(warnings=[fault], repeats=False))
            return
        self._findings.append((what, model, report))
        self._versions.add_findings(what, model, report)
        for text in (*report.warnings, *report.notes):
            self._note(text)
        if report.disagreement:
            self._note(f"{label(model)}: {report.disagreement}. Its regret will not be trusted.")
        if tryout.agent and report.read_budget:
            self._told.add(_as_agents_see(tryout.problem, tryout.agent))

    def _replays(self) -> Iterator[Job]:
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
        starts = [key for key in self._added_to() if key not in whole]
        seconds = max(_REPLAY_SECONDS / max(len(starts), 1), _LEAST_REPLAY)
        first = store.first_runs([key for key in (*whole, *starts) if key not in every])
        each = ((key, run) for key, runs in store.runs_of(every) for run in runs)
        for key, (seed, rows) in (*first.items(), *each):
            problem, agent = self._packed(key)
            assert problem is not None
            assert agent is not None
            episodes, limit = store.configs[key]["episodes"], math.inf if key in whole else seconds
            request = ReplayRequest(problem, agent, episodes, seed, limit, rows)
            final = str(store.layout.final_state(key, seed))
            yield self._job(request, partial(self._replayed, key), state_file=final)
        for group, seed, state in self._only_begun():
            problem, agent = self._shipper.pack(group.problem), self._shipper.pack(group.agent)
            limit = math.inf if group.config_id in self._unverified else seconds
            request = ReplayRequest(problem, agent, group.episodes, seed, limit)
            yield self._job(request, partial(self._replayed_state, group), state_file=state)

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

    def _packed(self, key: str) -> list[Encoded | None]:
        """Pack a stored configuration's problem and agent, built from the present code.

        Either is None if its class is neither in the sweep nor built in and unchanged.
        """
        config = self._store.configs[key]

        def packed(what: str, built_in: Mapping[str, Any]) -> Encoded | None:
            side = config[what]
            if code := self._versions.stored_in(config).get(what):
                return self._shipper.pack(code.model, side["parameters"])
            model = rebuilt(built_in, {"kind": side["kind"], **side["parameters"]}, side["version"])
            return model and self._shipper.pack(model)

        return [packed("problem", adaq.problems()), packed("agent", adaq.agents())]

    def _stored_with(self, what: str, name: Hashable) -> Iterator[str]:
        """Yield the configurations of one class that have rows and can be replayed."""
        for key, config in self._store.with_rows().items():
            if stored_name(config[what]) == name and all(self._packed(key)):
                yield key

    def _doubtful(self) -> list[str]:
        """Choose configurations to replay in full, for each class whose version is in doubt."""
        doubts, chosen = self._store.doubts, []
        doubted = {code for codes in doubts.values() for code in codes}
        for code in sorted(doubted, key=lambda code: (code.what, code.name)):
            keys = [key for key in doubts if code in doubts[key] and all(self._packed(key))]
            if not keys:
                how = "none of its stored runs can be played again to show that it has not"
                self._outdate([code], self._versions.refusal(code, f"or may have: {how}"))
            chosen += spread(keys)
        return [key for key in dict.fromkeys(chosen) if key in doubts]

    def _added_to(self) -> list[str]:
        """Choose stored configurations to replay, for the users' classes that get new runs.

        A configuration that gains seeds is itself replayed. A new configuration has no rows to
        replay, yet its results will be compared with stored ones. So stored configurations of the
        same class stand in for it: those with the same parameters if there are any, and otherwise
        the first.
        """
        store = self._store
        stored = store.with_rows()
        chosen: dict[str, None] = {}
        uncovered: dict[tuple[str, Hashable], set[str]] = defaultdict(set)
        growing = [] if store.redo else lacking(self._groups, store.reached)
        for group in growing or self._groups:
            for code in self._versions.of_group(group):
                if code.is_users and group.config_id in stored:
                    chosen[group.config_id] = None
                elif code.is_users:
                    setting = repr(getattr(group, code.what).parameters())
                    uncovered[code.what, code.name].add(setting)
        for (what, name), wanted in uncovered.items():
            keys = {repr(stored[k][what]["parameters"]): k for k in self._stored_with(what, name)}
            same = [key for setting, key in keys.items() if setting in wanted]
            chosen |= dict.fromkeys(spread(same) or list(keys.values())[:1])
        return list(chosen)

    def _only_begun(self) -> Iterator[tuple[Group, int, str]]:
        """Yield one saved state of each configuration with users' code that has no rows yet.

        Of an unverified configuration, yield all.
        """
        store = self._store
        for group in self._groups:
            own = any(code.is_users for code in self._versions.of_group(group))
            every = group.config_id in self._unverified
            if every or (own and (group.config_id, group.role) not in store.reached):
                for seed, path in list(store.states_of(group).items())[: None if every else 1]:
                    yield group, seed, str(path)
