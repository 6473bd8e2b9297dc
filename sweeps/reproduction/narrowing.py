"""Adds runs to the fits whose confidence intervals are too wide to decide a test.

Nothing here reads z or the theory. Widths alone decide which fits get more runs, and when to stop.
"""

from collections.abc import Callable, Iterable, Sequence

from analysis import Fit
from sweeps.driver.precision import Pursuit
from sweeps.plan import Group
from sweeps.reproduction.findings import margin_for

MOST_STEPS = 2**35
"""The most steps to spend on one fit, counted as seeds × episodes × H."""


def is_too_wide(fit: Fit) -> bool:
    """Whether the interval would exceed the margin even if the estimate equalled the theory."""
    if (found := fit.estimate) is None or found.too_short:
        return True
    reach = max(found.exponent - found.low, found.high - found.exponent)
    return reach > margin_for(fit.config.horizon)


def narrow(
    groups: Iterable[Group],
    fit_up_to: Callable[[Sequence[Group], int], Fit],
    run: Callable[[Sequence[Group]], object],
) -> dict[str, Pursuit]:
    """Add episodes or seeds to each group that is too wide, as `--until` does.

    The goal is a half-width of half the margin. Such an interval lies within the margin of every
    value that it contains. Return each group's finished pursuit, by the group's `config_id`.
    """
    pursuits = {
        group.config_id: Pursuit([group], margin_for(group.problem.horizon) / 2, MOST_STEPS)
        for group in groups
        if is_too_wide(fit_up_to([group], group.episodes))
    }
    going = list(pursuits.values())
    while going:
        for pursuit in going:
            pursuit.look(fit_up_to)
        if going := [pursuit for pursuit in going if not pursuit.over]:
            run([group for pursuit in going for group in pursuit.groups])
    return pursuits
