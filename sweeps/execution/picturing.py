"""Has the workers take the pictures of users' agents' cells, for the report."""

import io
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import adaq
from cluster import Failed
from sweeps.execution.messages import Encoded, PictureReport, PictureRequest, decode, encode
from sweeps.execution.shipping import Shipper
from sweeps.execution.side_jobs import SideJob
from sweeps.execution.worker import run_arguments
from sweeps.plan import Group
from sweeps.store import Writer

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
        request = PictureRequest(*models, int(group.episodes), int(group.seeds[0]), versions)
        return [SideJob(request, partial(self._keep, path))]

    def _keep(self, path: Path, report: PictureReport | Failed) -> None:
        # If the job failed, the run will meet the same error, and record it.
        if isinstance(report, PictureReport) and report.content:
            self._writer.keep_picture(path, report.content)


class PictureTask:
    """The `cluster.Task` that answers a `PictureRequest`."""

    def __init__(self, payload: Encoded, state: bytes | None, memory: int) -> None:
        self._request: PictureRequest = decode(payload)
        self._content: bytes | None = None

    def advance(self, seconds: float) -> bool:
        """Take the picture. What the user's code prints is dropped: the real run shows it."""
        arguments = run_arguments(self._request)
        with redirect_stdout(quiet := io.StringIO()), redirect_stderr(quiet):
            if adaq.Learner(*arguments).cell_shape:
                from analysis import learn_partition
                from sweeps.store.partitions import packed

                if picture := learn_partition(*arguments):
                    self._content = packed(picture, self._request.versions)
        return True

    def report(self) -> Encoded:
        """Return a `PictureReport`."""
        return encode(PictureReport(self._content))

    def save(self) -> None:
        """Save nothing: an interrupted job starts again."""
