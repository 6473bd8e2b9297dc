"""`adaq zoom`: each problem's measured zooming dimension z, and its visited dimension v."""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import track

import adaq
from adaq.engine.cache import code_digest, remembered
from adaq.errors import InputError, RunError
from adaq.errors.locations import explain
from adaq.runs import archive
from adaq.zooming import Zooming, measure_zooming
from adaq.zooming.cube import MOST_WORK, TooMuchWork
from adaq.zooming.visited import Visited, measure_visited
from sweeps.plan import describe

# If a problem's z has a closed form, measuring only adds v and Theorem 1's bound. That is slow, so
# it is skipped in a sweep of more problems than this, except where the agent has the paper's bonus.
MOST_MEASURED_FOR_THE_BOUND = 24
# Most problems need less than QUICK_WORK. It becomes the limit after two have proved too large.
QUICK_WORK, _MOST_TOO_LARGE = MOST_WORK / 16, 2
_TOO_LARGE = "z and v were not measured: with so many dimensions or stages, it would take too long."
_Dimensions = tuple[Zooming | None, Visited]


@dataclass(frozen=True)
class Measurement:
    """One problem's zooming numbers. Where `zooming` is None, `notes` says why.

    `failed` is true if the problem has a gap function, but measuring it raised an error.
    """

    problem: adaq.Problem
    zooming: Zooming | None
    notes: tuple[str, ...]
    failed: bool = False
    visited: Visited = Visited(None)  # noqa: RUF009 (a tuple)

    @property
    def measured(self) -> float | None:
        """The measured zooming dimension."""
        return self.zooming.dimension if self.zooming else None

    @property
    def visited_dim(self) -> float | None:
        """The visited dimension v, if it has settled."""
        return self.visited.dimension

    @property
    def predicted(self) -> float | None:
        """(v+1)/(v+2): a prediction of the exponent, not a theorem."""
        return None if self.visited_dim is None else adaq.regret_exponent(self.visited_dim)

    def facts(self) -> dict[str, Any]:
        """Give z and v, and any doubt about them, under the keys that `analysis.Config` reads."""
        if (zooming := self.zooming) is None:
            return {"v_note": _TOO_LARGE} if _TOO_LARGE in self.notes else {}
        return {
            "measured_z": float(zooming.dimension),
            "z_settled": zooming.settled,
            "z_notes": " ".join(zooming.notes),
            "visited_dim": self.visited_dim,
            "v_note": self.visited.note,
        }

    def to_json(self) -> dict[str, Any]:
        """The object that `adaq zoom --json` prints."""
        return {
            "problem": describe(self.problem),
            "zooming_dim": self.problem.zooming_dim,
            "covering_dim": self.problem.covering_dim,
            "measured": self.measured,
            **(self.zooming.to_json() if self.zooming else {}),
            "visited_dim": self.visited_dim,
            "predicted": self.predicted,
            "notes": list(self.notes),
        }


def measure_all(problems: Sequence[adaq.Problem], episodes: int | None = None) -> list[Measurement]:
    """Measure each problem. A failure on one does not stop the rest."""
    console = Console(stderr=True, force_jupyter=False)  # In a notebook, Rich asks for widgets.
    shown = console.file.isatty()  # Rich's `is_terminal` is true in a notebook too.
    steps = track(problems, "Measuring", console=console, transient=True) if shown else problems
    found: list[Measurement] = []
    for problem in steps:
        full_effort = sum(_TOO_LARGE in each.notes for each in found) < _MOST_TOO_LARGE
        found.append(measure(problem, episodes, MOST_WORK if full_effort else QUICK_WORK))
    return found


def _dimensions(problem: adaq.Problem, episodes: int | None, work: float) -> _Dimensions:
    try:
        zooming = measure_zooming(problem, episodes=episodes, work=work)
    except TooMuchWork:
        return None, Visited(None, _TOO_LARGE)
    try:
        return zooming, measure_visited(problem, zooming.dimension if zooming.settled else math.inf)
    except Exception as error:  # Only v needs episodes to be played, so z is still valid.
        return zooming, Visited(None, f"v was not measured: {explain(error)}")


def _remembered(problem: adaq.Problem, episodes: int | None, work: float) -> _Dimensions:
    """Measure a problem. Results for built-in problems are cached on disk."""
    if not problem._built_in() or isinstance(problem, adaq.GymProblem):
        return _dimensions(problem, episodes, work)
    if work > QUICK_WORK and (quick := _remembered(problem, episodes, QUICK_WORK))[0]:
        return quick  # One entry in the cache then serves for every limit.
    key = archive.identity(problem), work, code_digest()
    found: _Dimensions = pickle.loads(
        remembered("zooming", key, lambda: pickle.dumps(_dimensions(problem, episodes, work)))
    )
    return found


def measure(
    problem: adaq.Problem, episodes: int | None = None, work: float = MOST_WORK
) -> Measurement:
    """Measure one problem, which needs `episodes` if it depends on K. Errors become notes."""
    try:
        zooming, visited = _remembered(problem, episodes, work)
    except (InputError, RunError) as error:
        return Measurement(problem, None, (str(error),), failed=problem.has_gap)
    except Exception as error:  # A user's own gap function may raise anything.
        return Measurement(problem, None, (explain(error),), failed=True)
    notes = (*(zooming.notes if zooming else ()), *filter(None, [visited.note]))
    return Measurement(problem, zooming, notes, visited=visited)
