"""How often the intervals at which `--until` stops cover the true exponent.

    python benchmarks/until_coverage.py DIR [--width 0.02] [--max-minutes M]

DIR is a results folder, so the command can be stopped and run again. docs/exponents.md quotes the
figures.
"""

import argparse

from exponent_cases import UNTIL
from interval_coverage import outcome, show

import sweeps
from adaq import regret_exponent
from analysis.fitting.fits import at_longest_budgets


def main() -> None:
    """Run every case from 4 seeds of its own and 2^18 episodes, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--width", type=float, default=0.02)
    parser.add_argument("--max-minutes", type=float)
    options = parser.parse_args()
    tables = []
    for number, case in enumerate(UNTIL, 1):
        seeds = range(100_000 * number, 100_000 * number + 4)
        agent = {"kind": case.agent, "bonus": case.bonus, "seeds": seeds}
        tables.append({"kind": case.problem, "agent": agent})
    sweep = {"name": "until", "episodes": 2**18, "problem": tables}
    results = sweeps.run(
        sweep, options.folder, until=options.width, max_minutes=options.max_minutes
    )
    print(results)

    # A step that the time limit cut short has fewer seeds than were planned.
    whole = [fit for fit in results.fits if fit.seeds == fit.config.facts.get("planned_seeds")]
    # A fit's own theory is the agent's proven rate, which for `inheriting` is only an upper bound.
    outcomes = [
        outcome(fit.estimate, regret_exponent(fit.config.z)) for fit in at_longest_budgets(whole)
    ]
    narrow = [(e, truth) for e, truth in outcomes if e and e.high - e.low <= 2 * options.width]
    print("| | Fits | Too short | Covered | Median half-width | Median error | Largest error |")
    show("All", outcomes)
    show("Within the width", narrow)


if __name__ == "__main__":
    main()
