"""`adaq zoom`: each problem's measured zooming dimension, beside its closed form."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import track

import adaq
from adaq import archive
from adaq.engine.cache import remembered
from adaq.errors import InputError, RunError
from adaq.errors.locations import explain
from adaq.zooming import Zooming, measure_zooming
from sweeps.plan import describe

# If a problem's z has a closed form, measuring it only adds Theorem 1's bound. That is slow, so it
# is skipped in a sweep of more problems than this, except where the agent has the paper's bonus.
MOST_MEASURED_FOR_THE_BOUND = 24


@dataclass(frozen=True)
class Measurement:
    """One problem's zooming numbers. Where `zooming` is None, `notes` says why.

    `failed` is true if the problem has a gap function, but measuring it raised an error.
    """

    problem: adaq.Problem
    zooming: Zooming | None
    notes: tuple[str, ...]
    failed: bool = False

    @property
    def measured(self) -> float | None:
        """The measured zooming dimension."""
        return self.zooming.dimension if self.zooming else None

    def to_json(self) -> dict[str, Any]:
        """The object that `adaq zoom --json` prints."""
        return {
            "problem": describe(self.problem),
            "zooming_dim": self.problem.zooming_dim,
            "covering_dim": self.problem.covering_dim,
            "measured": self.measured,
            **(self.zooming.to_json() if self.zooming else {}),
            "notes": list(self.notes),
        }


def zooming_facts(zooming: Zooming) -> dict[str, Any]:
    """Give a measured z, and any doubt about it, under the keys that `analysis.Config` reads."""
    return {
        "measured_z": float(zooming.dimension),
        "z_settled": zooming.settled,
        "z_notes": " ".join(zooming.notes),
    }


def measure_all(problems: Sequence[adaq.Problem]) -> list[Measurement]:
    """Measure each problem. One that cannot be measured does not stop the rest."""
    console = Console(stderr=True, force_jupyter=False)  # In a notebook, Rich asks for widgets.
    shown = console.file.isatty()  # Rich's `is_terminal` is true in a notebook too.
    steps = track(problems, "Measuring", console=console, transient=True) if shown else problems
    return [measure(problem) for problem in steps]


def _zooming(problem: adaq.Problem) -> Zooming:
    """Measure a problem. What a built-in one gives is kept in the cache on disk."""
    if not problem._built_in() or isinstance(problem, adaq.GymProblem):
        return measure_zooming(problem)
    key = archive.identity(problem)
    zooming: Zooming = pickle.loads(
        remembered("zooming", key, lambda: pickle.dumps(measure_zooming(problem)))
    )
    return zooming


def measure(problem: adaq.Problem) -> Measurement:
    """Measure one problem. An error becomes a note."""
    try:
        zooming = _zooming(problem)
    except (InputError, RunError) as error:
        return Measurement(problem, None, (str(error),), failed=problem.has_gap)
    except Exception as error:  # A user's own gap function may raise anything.
        return Measurement(problem, None, (explain(error),), failed=True)
    return Measurement(problem, zooming, zooming.notes)
