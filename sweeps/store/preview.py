"""What running a plan would do to a folder, found without writing anything."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweeps.plan import Group, PathLike, Plan
from sweeps.store import records
from sweeps.store.code import CodeVersions
from sweeps.store.final_states import FinalStates
from sweeps.store.folder import Folder, lacking
from sweeps.store.layout import FolderPaths
from sweeps.store.recorded import RecordedRuns


@dataclass(frozen=True)
class Preview:
    """The plan's groups with only the seeds that the folder lacks.

    Attributes:
        played: For each of those groups, the episodes of all its runs that final states cover.
        set_aside: How many stored runs would be set aside.
    """

    groups: list[Group]
    played: Sequence[int]
    set_aside: int = 0


def preview(plan: Plan, path: PathLike, redo: bool = False, prune: bool = False) -> Preview:
    """Compare a plan with a folder. Without `redo`, raise InputError if its code was edited."""
    if FolderPaths(path).is_unused():
        groups = lacking(plan.groups, {})
        return Preview(groups, [0] * len(groups))
    folder = Folder(path)
    reached = folder.reached()
    before, stored = len(records.stored_runs(reached)), {config for config, _ in reached}
    every = folder.config_records(stored)
    configs = {key: config for key, config in every.items() if key in stored}
    versions = CodeVersions(plan, folder.layout, every, configs.values())
    edited = versions.outdated(configs, redo)
    reached = {key: seeds for key, seeds in reached.items() if key[0] not in edited}
    staying = records.stored_runs(reached)
    planned = {group.config_id: records.to_spans(group.seeds) for group in plan.groups}
    planned = records.with_extensions(planned, configs, reached)
    pruned = records.unplanned(staying, planned) if prune else []

    groups = lacking(plan.groups, reached, RecordedRuns(folder, versions.functions(), redo).missing)
    states = FinalStates(folder.layout, configs, reached)

    def played(group: Group) -> int:
        config = {**versions.sides(group), "episodes": group.episodes}
        return sum(state[0] for seed in group.seeds if (state := states.latest(config, seed)))

    covered = [played(group) if states.size else 0 for group in groups]
    return Preview(groups, covered, before - len(staying) + len(pruned))
