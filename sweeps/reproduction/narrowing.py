"""Adds runs to the fits whose confidence intervals are too wide to decide a test.

Nothing here reads z or the theory. Widths alone decide which fits get more runs, and when to stop.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from analysis import Fit
from sweeps.driver.precision import Refinement
from sweeps.plan import Group
from sweeps.reproduction.findings import margin_for

MOST_STEPS = 2**34
"""The usual limit on the steps of one fit, counted as seeds × episodes × H."""


def _excess(fit: Fit) -> float:
    """Return the interval's longer side over the margin. Above 1, no estimate could pass."""
    if (found := fit.estimate) is None or found.too_short:
        return math.inf
    reach = max(found.exponent - found.low, found.high - found.exponent)
    return reach / margin_for(fit.config.horizon)


def _cap(fit: Fit) -> float:
    """Allow twice the work if that could make the fit narrow enough. It gains a factor of √2."""
    return 2 * MOST_STEPS if 1 < _excess(fit) <= math.sqrt(2) else MOST_STEPS


def narrow(
    groups: Iterable[Group],
    fit_up_to: Callable[[Sequence[Group], int], Fit],
    run: Callable[[Sequence[Group]], object],
) -> dict[str, Refinement]:
    """Add episodes or seeds to each group that is too wide, as `--until` does.

    The goal is a half-width of half the margin. Such an interval lies within the margin of every
    value that it contains. Return each group's finished refinement, by the group's `config_id`.
    """
    refinements = {
        group.config_id: Refinement([group], margin_for(group.problem.horizon) / 2, _cap)
        for group in groups
        if _excess(fit_up_to([group], group.episodes)) > 1
    }
    going = list(refinements.values())
    while going:
        for refinement in going:
            refinement.look(fit_up_to)
        if going := [refinement for refinement in going if not refinement.over]:
            run([group for refinement in going for group in refinement.groups])
    return refinements
