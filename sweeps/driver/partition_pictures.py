"""Has the workers capture the partitions that users' agents learn, for the report's figures."""

from collections import defaultdict
from functools import partial
from pathlib import Path

from cluster import Failed
from sweeps.driver.shipping import Shipper
from sweeps.driver.side_jobs import SideJob
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.worker import calls

_MOST_FOR_A_CLASS = 4  # A report shows no more.


class Pictures:
    """Makes the jobs, and stores their pictures."""

    def __init__(self, writer: Writer, shipper: Shipper) -> None:
        self._writer, self._shipper = writer, shipper
        self._asked: dict[str, set[Path]] = defaultdict(set)

    def jobs(self, group: Group) -> list[SideJob]:
        """Make a job, if one is due, for a registered group that is about to get new runs."""
        agent, problem, asked = group.agent, group.problem, self._asked[group.agent.kind]
        flat = problem.state_dim + problem.action_dim < 2
        if agent._built_in() or group.role != "evaluation" or flat:
            return []
        from sweeps.store import partitions  # It imports pandas and the analysis.

        config = self._writer.described(group)
        path = partitions.path_in(self._writer.layout.root, config)
        if path in asked or len(asked) == _MOST_FOR_A_CLASS:
            return []
        asked.add(path)
        models = self._shipper.pack(problem), self._shipper.pack(agent)
        versions = partitions.versions_of(config)
        call = partial(calls.picture, models, int(group.episodes), int(group.seeds[0]), versions)
        return [SideJob(call, partial(self._keep, path))]

    def _keep(self, path: Path, content: bytes | Failed | None) -> None:
        # If the job failed, the run will meet the same error, and record it.
        if isinstance(content, bytes):
            self._writer.keep_picture(path, content)
