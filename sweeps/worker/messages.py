"""The messages of a run: a `RunRequest`, any number of `RunProgress`, and then a `RunReport`.

Messages pass through the relay (see `cluster.relay`), a process that must not import this package
and so cannot unpickle these classes. The sender therefore calls `encode`, which makes a plain
tuple, and the receiver calls `decode`:

>>> encode(RunProgress(notes=(), episode=64))
('RunProgress', (), 64, b'', ())
>>> decode(_)
RunProgress(notes=(), episode=64, reads=b'', differences=())

Fields hold built-in types only. A message inside another, as a `SerializedCode` is, stays encoded.
"""

from typing import Any, NamedTuple, get_args

Encoded = tuple[Any, ...]
"""The name of a message's class, followed by its fields."""
Files = tuple[tuple[str, bytes], ...]


class SerializedCode(NamedTuple):
    """What a worker needs to build the same problem, agent or function as the driver's."""

    kind: str
    parameters: tuple[tuple[str, Any], ...]
    version: str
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
    sweep: str = ""
    """Differs from one sweep to the next, so that a process keeps nothing between them."""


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
    """The stored row at `until`, if this is only a replay of a stored run, for `record`."""


class RunProgress(NamedTuple):
    """How far an unfinished run has come. Here and below, `notes` are shown to the user."""

    notes: tuple[str, ...]
    episode: int
    reads: bytes = b""
    """What users' code has read on this worker so far: see `unpacking.reads_so_far`."""
    differences: tuple[tuple[str, str], ...] = ()
    """For the "problem" or the "agent", where compiled code was found to differ from Python."""


class RunReport(NamedTuple):
    """A run that has reached `until`."""

    notes: tuple[str, ...]
    rows: bytes
    """Its curve, as `pack_curve` writes it."""
    seconds: float
    state: bytes | None
    """A state to resume from, if the run is short of its budget or `keep_final` was set."""
    read_budget: bool
    """Whether the agent read `task.episodes`."""
    recorded: dict[str, list[tuple[Any, ...]]] = {}  # noqa: RUF012
    """By the kind of each function, its rows: see `adaq.recording.recorder.Row`."""
    grid_slack: float | None = None
    """For an agent on a fixed grid, if its values were below V*: see `adaq.zooming.resolution`."""
    reads: bytes = b""
    differences: tuple[tuple[str, str], ...] = ()


Message = SerializedCode | RunRequest | RunProgress | RunReport
_CLASSES = {cls.__name__: cls for cls in get_args(Message)}


def encode(message: Message) -> Encoded:
    """Turn a message into a plain tuple."""
    return type(message).__name__, *message


def decode(encoded: Encoded) -> Any:
    """Undo `encode`."""
    return _CLASSES[encoded[0]](*encoded[1:])
