"""A verdict on each fit, with one sentence of reason and what to do next."""

import math
from typing import NamedTuple

from adaq.base.text import plain, plural
from analysis.config import Config
from analysis.fitting.agreement import disagreement
from analysis.fitting.copies import copies_note
from analysis.fitting.estimator import UNSETTLED, Estimate
from analysis.fitting.optimism import Optimism
from analysis.fitting.rates import against_rate
from analysis.runs import Runs
from analysis.text import brief, budget

VERDICTS = {
    "consistent": "The fit is at or below the theory's rate, up to one factor of log K.",
    "logarithmic": "Regret grows as a power of log K, and not of K.",
    "above the bound": "The fit is above the theory's rate, by more than a factor of log K.",
    "miscompiled": "Compiled code and Python differ for a class, so its results may be wrong.",
    "failed seeds": "Some runs failed, and the others may not be a fair sample.",
    "wrong gap": "The problem's gap or V* disagrees with its step, so its regret is wrong.",
    "lost optimism": "The agent's values stay below V*, so the theorem does not apply.",
    "too short": "The curve has not settled, so its slope is not yet the exponent.",
    "too noisy": "The seeds differ too much for the exponent to mean anything.",
    "needs budgets": "The agent or the problem is told K, so the exponent needs several budgets.",
    "grid error": "The error in V* could account for all of the regret.",
    "no bound": "The exponent is fitted, but z is unknown or in doubt.",
    "no regret": "The regret is zero, so there is nothing to fit.",
    "unknown regret": "V* is unknown, so only the reward is reported.",
    "no runs": "No run has finished.",
}
# Verdicts under which the fitted exponent can be quoted.
TRUSTED = ("consistent", "logarithmic", "above the bound", "no bound")
# Verdicts that call for a change to the code or its settings, and not for a longer run.
ALARMING = ("above the bound", "lost optimism", "miscompiled", "failed seeds", "wrong gap")
# Seed noise above this makes an exponent meaningless.
MOST_NOISE = 0.1
# If the error in V* could exceed this share of the regret, a note says so.
GRID_SHARE = 0.1


class Verdict(NamedTuple):
    """A key of `VERDICTS`, why it was given, what to do next, and any caveats."""

    name: str
    reason: str
    advice: str
    notes: tuple[str, ...] = ()


def judge(
    config: Config,
    runs: Runs | None,
    estimate: Estimate | None,
    along_curve: Estimate | None,
    optimism: Optimism | None,
) -> Verdict:
    """Return the verdict on one configuration, from the first test below that applies."""
    failed = _miscompiled(config) or _failed_seeds(config, runs)
    if runs is None:
        return failed or Verdict(
            "no runs",
            "No run of this configuration has finished.",
            "Run the sweep again to finish it.",
        )
    wrong = _wrong_gap(config, runs)
    verdict = (
        failed
        or wrong
        or _without_regret(runs)
        or _lost_optimism(optimism)
        or _grid_error(config, runs)
        or _one_budget(config, estimate, along_curve)
        or _of_exponent(config, runs, estimate)
    )
    is_quoted = verdict.name in TRUSTED and estimate and estimate.log_allowance
    logs = [_unknown_log(config)] if is_quoted and config.log_power is None else []
    notes = [wrong.reason] if failed and wrong else []
    return verdict._replace(notes=(*notes, *_notes(config, runs, verdict.name), *logs))


def _unknown_log(config: Config) -> str:
    how = "give the power of log K with `adaq analyze --log-power P`"
    if not config.facts.get("from_file"):
        how += ", or as `log_power = P` in the agent's class"
    return (
        "The regret may have a log factor, so the interval reaches further down. To narrow it, "
        f"{how}. P = 0 says that there is none."
    )


def _miscompiled(config: Config) -> Verdict | None:
    if not (difference := config.facts.get("difference")):
        return None
    return Verdict(
        "miscompiled",
        f"{plain(difference)}.",
        "Do not use these results. Put `compiled = False` in the class, and run the sweep again "
        "with --redo.",
    )


def _failed_seeds(config: Config, runs: Runs | None) -> Verdict | None:
    if not config.failures:
        return None
    (seed, cause), *others = config.failures.items()
    failed = len(config.failures)
    seeds = plural(failed + (len(runs.seeds) + len(runs.copies) if runs else 0), "seed")
    biased = "The other seeds are a biased sample, so they are not compared. " if runs else ""
    return Verdict(
        "failed seeds",
        f"{failed:,} of {seeds} failed. {'The first was seed' if others else 'Seed'} {seed}: "
        f"{plain(cause).rstrip('.')}.",
        f"{biased}Fix the cause, and run the sweep again; `adaq status` lists every failure.",
    )


def _wrong_gap(config: Config, runs: Runs) -> Verdict | None:
    if not (found := config.facts.get("disagreement") or disagreement(config, runs)):
        return None
    return Verdict(
        "wrong gap",
        f"The regret is wrong, because {plain(found)}.",
        "Correct the problem, and try it with `adaq check`. A longer run will not fix this.",
    )


def _without_regret(runs: Runs) -> Verdict | None:
    regret = runs.mean("regret")
    if regret is None:
        return Verdict(
            "unknown regret",
            "V* is unknown for this problem, so there is no regret to fit.",
            "Compare agents by reward, or give the problem its optimal values.",
        )
    # Sums of gaps that are zero up to rounding error count as zero.
    if regret[-1] <= 1e-12 * runs.reached:
        amount = "negative" if regret[-1] < -1e-12 * runs.reached else "zero"
        return Verdict(
            "no regret",
            f"The mean regret is {amount} at the last episode, so it has no exponent.",
            "Check V*, or use a problem in which some actions are worse than others.",
        )
    return None


def _lost_optimism(optimism: Optimism | None) -> Verdict | None:
    if optimism is None or not optimism.lost:
        return None
    return Verdict(
        "lost optimism",
        f"In the last half of the run the agent's V lay below V* on {optimism.share:.1%} of "
        f"steps, by {brief(optimism.depth, 2)} on average, so better actions go untried.",
        "Raise the bonus: a longer run will not fix this. `adaq tune` with keep_optimism = true "
        "finds one that is large enough.",
    )


def _grid_share(config: Config, runs: Runs) -> float:
    """Return the most that the error in V* can add to the regret, as a share of the regret."""
    regret = runs.mean("regret")
    if regret is None or regret[-1] <= 0:
        return 0.0
    return (config.number("gap_error") or 0.0) * runs.reached / float(regret[-1])


def _grid_error(config: Config, runs: Runs) -> Verdict | None:
    if (share := _grid_share(config, runs)) < 1:
        return None
    return Verdict(
        "grid error",
        f"V* is computed on a grid, and its error of up to {brief(config.number('gap_error'), 2)} "
        "an episode could account for all of the regret.",
        f"{_grid_advice(config, share)} Reward does not depend on the grid, "
        "so agents can still be compared by it.",
    )


def _finer_grid(config: Config, factor: float) -> int | None:
    """Return a `model_grid` that is `factor` times as fine, or the nearest that is allowed.

    Return None if the problem has no such setting, or if its grid is nearly the finest allowed.
    """
    now, finest = config.number("grid"), config.number("finest_grid")
    if now is None or finest is None or finest < 1.25 * now:
        return None
    return int(min(math.ceil((now - 1) * factor) + 1, finest))


def _grid_advice(config: Config, share: float) -> str:
    # The error shrinks at least in proportion to the grid's spacing, unless the model has a jump.
    if size := _finer_grid(config, max(2, 2 * share)):
        return (
            f"Set model_grid = {size} in its [[problem]] table; it is now {config.facts['grid']}."
        )
    shorter = "use a shorter run, whose regret per episode is larger"
    if config.facts.get("remeasure"):
        return "Run the sweep again: it will estimate this error more closely, and advise on it."
    if "grid" in config.facts:
        return f"Its grid cannot be much finer: give it `gap` and `optimal_value`, or {shorter}."
    return f"This problem's grid is fixed, so {shorter}."


def _one_budget(
    config: Config, estimate: Estimate | None, along_curve: Estimate | None
) -> Verdict | None:
    if estimate is not None or not config.facts.get("knows_budget"):
        return None
    slope = f" (its slope here is {along_curve.exponent:.2f})" if along_curve else ""
    budgets = ", ".join(
        str(k) for k in sorted({max(config.episodes >> n, 1) for n in (0, 2, 4, 6)})
    )
    return Verdict(
        "needs budgets",
        f"The {config.who_is_told} is told K, so one curve does not give its exponent{slope}.",
        f"Give several budgets, such as episodes = [{budgets}].",
    )


def _too_short(runs: Runs, estimate: Estimate | None) -> Verdict:
    if estimate is None:
        return Verdict(
            "too short",
            "The curve has too few points of positive regret to have a slope.",
            f"Run at least {brief(max(16 * runs.reached, 1e4), 1)} episodes, and record the "
            "regret several times in each doubling.",
        )
    needed = brief(estimate.episodes_needed, 1)
    advice = f"Run about {needed} episodes."
    if estimate.period is None:
        reason = "The budgets are too few or too small for the slope across them to have settled."
        advice = f"Use four or more budgets, reaching about {needed} episodes."
    elif estimate.starting:
        reason = "The run has not left its start-up, so its slope says nothing of the exponent yet."
    elif abs(estimate.drift) > UNSETTLED / 2:
        change = f"{'rose' if estimate.drift > 0 else 'fell'} by {abs(estimate.drift):.2f}"
        reason = f"The slope has not settled: it {change} in the last period."
    else:
        reason = "The run is too near its start-up for the models of its curve to agree."
    return Verdict("too short", reason, advice)


def _of_exponent(config: Config, runs: Runs, estimate: Estimate | None) -> Verdict:
    if estimate is None or estimate.too_short:
        return _too_short(runs, estimate)
    if estimate.gain is not None:
        return Verdict(
            "logarithmic",
            f"Regret grows no faster than a power of log K: it gains about "
            f"{brief(estimate.gain, 2)} in each doubling of K.",
            "Quote that gain, and not an exponent.",
        )
    if estimate.noise > MOST_NOISE:
        seeds = len(runs.seeds)
        enough = max(2 * seeds, round(seeds * min(2 * estimate.noise / MOST_NOISE, 4) ** 2))
        return Verdict(
            "too noisy",
            f"With {plural(seeds, 'seed')}, noise alone moves the exponent by "
            f"{estimate.noise:.2f}.",
            f"Run about {enough} seeds.",
        )
    return Verdict(*against_rate(config, estimate))


def _notes(config: Config, runs: Runs, verdict: str) -> list[str]:
    notes = [f"{plain(warning)}." for warning in config.facts.get("warnings", ())]
    seeds, planned = len(runs.seeds), config.number("planned_seeds")
    notes += filter(None, [copies_note(runs)])
    ended = seeds + len(runs.copies) + runs.left_out + len(config.failures)
    if planned is not None and ended < planned:
        notes.append(f"Unfinished: {ended} of {planned:.0f} seeds have run.")
    if short := runs.left_out - runs.late:
        notes.append(f"Left out: {plural(short, 'seed')} that stopped far short of the rest.")
    if runs.late:
        notes.append(f"Left out: {plural(runs.late, 'seed')} that began long after the rest.")
    if runs.reached < config.episodes:
        notes.append(f"Read up to episode {budget(runs.reached)}, the last that every seed has.")
    if seeds == 1 and verdict in TRUSTED and not runs.exact:
        notes.append("One seed: the interval can only guess at the spread between seeds.")
    if verdict != "grid error" and (share := _grid_share(config, runs)) > GRID_SHARE:
        notes.append(
            f"V* is computed on a grid, whose error may be up to {share:.0%} of the regret; "
            f"the interval does not include it. {_grid_advice(config, share)}"
        )
    if "model_grid" in config.problem and config.number("gap_error") is None:
        notes.append("V* is computed on a grid, whose error was not measured.")
    if (why := config.facts.get("v_note")) and not config.z_in_doubt:
        notes.append(plain(why))
    if config.z_is_measured:
        doubt = "The measured z is in doubt. " if config.z_in_doubt else ""
        text = plain(doubt + config.facts.get("z_notes", "")).strip()
        if doubt and (size := _finer_grid(config, 2)):
            text += f" With model_grid = {size}, z is measured at finer scales."
        if text:
            notes.append(text)
        if config.facts.get("remeasure"):
            notes.append("This folder does not say if z is in doubt: run the sweep again to see.")
    return notes
