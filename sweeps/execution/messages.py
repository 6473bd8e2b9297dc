"""The messages between the driver and its workers: a request for each job, and its reports.

    Request           Task on the worker   Reports
    RunRequest        RunTask              RunProgress any number of times, then RunReport
    MeasureRequest    MeasureTask          MeasureReport
    PictureRequest    PictureTask          PictureReport
    CheckRequest      CheckTask            Findings, without the error
    ReplayRequest     ReplayTask           ReplayReport

Messages pass through the relay (see `cluster.relay`), a process that must not import this package
and so cannot unpickle these classes. The sender therefore calls `encode`, which makes a plain
tuple, and the receiver calls `decode`:

>>> encode(RunProgress(notes=(), episode=64))
('RunProgress', (), 64)
>>> decode(_)
RunProgress(notes=(), episode=64)

Fields hold built-in types only. A message inside another, as a `SerializedCode` is, stays encoded.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple, get_args

from adaq.checks.repeats import Findings
from cluster import Job

Encoded = tuple[Any, ...]
"""The name of a message's class, followed by its fields."""
Files = tuple[tuple[str, bytes], ...]


class SerializedCode(NamedTuple):
    """What a worker needs to build the same problem, agent or function as the driver's."""

    kind: str
    parameters: tuple[tuple[str, Any], ...]
    version: str
    old_version: str
    """The version as adaq 0.1 computed it, by which that release's saved states are known."""
    parts: tuple[tuple[str, str], ...]
    """The hash that each function, class and constant must have in the worker's copy."""
    pickled_class: bytes | None
    """The class or function itself, if it cannot be imported, as a notebook's cannot."""
    pickled_spec: bytes | None
    """The registration of a Gymnasium environment whose id names no module."""
    folder: str = ""
    """The driver's folder of users' modules."""
    files: Files = ()
    """The name and content of each file that is needed from that folder."""


class RunRequest(NamedTuple):
    """Play one run up to the episode `until`. `problem` and `agent` are serialized code."""

    problem: Encoded
    agent: Encoded
    episodes: int
    seed: int
    until: int
    memory_limit: int | None
    """In bytes. None leaves the limit to the pool."""
    keep_final: bool = False
    """Whether to report the state in which the run ends, if that is worth keeping."""
    record: tuple[Encoded, ...] = ()
    """The serialized code of each function to call at the checkpoints."""
    last_row: bytes | None = None
    """If the run is stored already, and is only played to be recorded: its row at `until`."""


class RunProgress(NamedTuple):
    """How far an unfinished run has come. Here and below, `notes` are shown to the user."""

    notes: tuple[str, ...]
    episode: int


class RunReport(NamedTuple):
    """A run that has reached `until`."""

    notes: tuple[str, ...]
    rows: bytes
    """Its curve, as `pack_curve` writes it."""
    seconds: float
    state: bytes | None
    """A state to go on from: always if the run is short of its budget, and see `keep_final`."""
    read_budget: bool
    """Whether the agent read `task.episodes`."""
    recorded: dict[str, list[tuple[Any, ...]]] = {}  # noqa: RUF012
    """By the kind of each function, its rows: see `adaq.recording.recorder.Row`."""
    grid_slack: float | None = None
    """For an agent on a fixed grid, if its values were below V*: see `adaq.zooming.resolution`."""
    files_read: tuple[str, ...] = ()
    """The data files that users' code has read on this worker."""


class Miscompiled(NamedTuple):
    """Wraps a run's report once the guard has found a difference: see `adaq.checks.guard.Guard`."""

    differences: dict[str, str]
    report: Encoded


class MeasureRequest(NamedTuple):
    """Measure the error of a problem's gap, and Theorem 1's bound at each budget, which needs z."""

    problem: Encoded
    budgets: tuple[int, ...]
    episodes: int
    """The budget at which to measure a problem that is told K."""


class MeasureReport(NamedTuple):
    """What could be measured, under the keys of `facts.json`."""

    notes: tuple[str, ...]
    facts: dict[str, Any]


class PictureRequest(NamedTuple):
    """Replay the start of a run of a user's agent, for the figure of its cells."""

    problem: Encoded
    agent: Encoded
    episodes: int
    seed: int
    versions: list[str]


class PictureReport(NamedTuple):
    content: bytes | None
    """The file to keep, or None if the agent has no cells to draw."""


class CheckRequest(NamedTuple):
    """Check an agent on a problem, or with no agent the problem itself, for about `seconds`."""

    problem: Encoded
    agent: Encoded | None
    episodes: int
    seed: int
    seconds: float


class ReplayRequest(NamedTuple):
    """Play a stored run again for at most about `seconds`, which may be infinite."""

    problem: Encoded
    agent: Encoded
    episodes: int
    seed: int
    seconds: float
    rows: bytes | None = None
    """The stored curve, if any. A run without one is compared with the job's saved state.

    A run with one may have its final state too. If that holds old data, it is played in full.
    """


class ReplayReport(NamedTuple):
    """How a replay compares with the stored run. The defaults mean that they agree."""

    difference: str | None = None
    """The first value that differs, in words."""
    repeats: bool = True
    """Whether a second replay agreed with the first. If not, a difference may be chance."""
    failure: str | None = None
    """The error that ended the replay."""


Request = RunRequest | MeasureRequest | PictureRequest | CheckRequest | ReplayRequest
Report = (
    RunProgress | RunReport | Miscompiled | MeasureReport | PictureReport | Findings | ReplayReport
)

_CLASSES = {cls.__name__: cls for cls in get_args(SerializedCode | Request | Report)}
_TASKS = {
    RunRequest: "sweeps.execution.worker:RunTask",
    MeasureRequest: "sweeps.execution.measuring:MeasureTask",
    PictureRequest: "sweeps.execution.picturing:PictureTask",
    CheckRequest: "sweeps.execution.check_tasks:CheckTask",
    ReplayRequest: "sweeps.execution.check_tasks:ReplayTask",
}


def encode(message: SerializedCode | Request | Report) -> Encoded:
    """Turn a message into a plain tuple."""
    return type(message).__name__, *message


def decode(encoded: Encoded) -> Any:
    """Undo `encode`."""
    return _CLASSES[encoded[0]](*encoded[1:])


def job_for(key: Hashable, request: Request, **details: Any) -> Job:
    """Make the job that takes a request to its task. `details` are further fields of `Job`."""
    return Job(key, _TASKS[type(request)], encode(request), **details)
