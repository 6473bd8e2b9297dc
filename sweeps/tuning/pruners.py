"""Pruners: the rules that stop an unpromising trial early."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from sweeps.tuning.settings import StudyPlan

_FEWEST_FOR_A_MEDIAN = 5


class SafePruner(optuna.pruners.BasePruner):
    """Prunes a trial only when it cannot win, even if it plays perfectly from here on.

    Ranking trials by their early regret favours small bonuses, so this rule does not rank them. It
    relies on two bounds: regret only grows, and an episode earns at most `most_reward`.
    """

    def __init__(self, episodes: int, most_reward: float) -> None:
        self._episodes, self._most_reward = episodes, most_reward

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        episode = trial.last_step
        if episode is None or not _feasible(study):
            return False
        value = trial.intermediate_values[episode]
        if study.direction == optuna.study.StudyDirection.MINIMIZE:
            return value > study.best_value
        played = episode / self._episodes
        return played * value + (1 - played) * self._most_reward < study.best_value


class MedianPruner(optuna.pruners.BasePruner):
    """From episode `start` on, prunes a trial that is behind the median of the completed ones.

    Optuna's own MedianPruner would never prune here. It looks at a trial's best value so far, which
    is always its first, since regret only grows.
    """

    def __init__(self, start: int) -> None:
        self._start = start

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        episode = trial.last_step
        if episode is None or episode < self._start:
            return False
        reports = (other.intermediate_values for other in _feasible(study))
        values = [report[episode] for report in reports if episode in report]
        if len(values) < _FEWEST_FOR_A_MEDIAN:
            return False
        lead = trial.intermediate_values[episode] - float(np.median(values))
        return lead > 0 if study.direction == optuna.study.StudyDirection.MINIMIZE else lead < 0


def _feasible(study: optuna.Study) -> list[FrozenTrial]:
    """Return the complete trials that satisfy every constraint."""
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    return [trial for trial in complete if max(trial.constraints.values(), default=0) <= 0]


def projections(trials: Sequence[FrozenTrial]) -> dict[int, float]:
    """Return the value that each pruned trial was heading for, by its number.

    Its last value is scaled by the median growth of the complete trials from that episode on.
    """
    growth = defaultdict(list)
    for trial in trials:
        for episode, value in trial.intermediate_values.items():
            if trial.state == TrialState.COMPLETE and trial.value is not None and value > 0:
                growth[episode].append(trial.value / value)
    typical = {episode: float(np.median(factors)) for episode, factors in growth.items()}
    return {
        trial.number: trial.intermediate_values[trial.last_step] * typical[trial.last_step]
        for trial in trials
        if trial.state == TrialState.PRUNED and trial.last_step in typical
    }


def pruner_for(study: StudyPlan) -> optuna.pruners.BasePruner:
    """Make the pruner that a study asks for. With "none" trials never pause, so it goes unused."""
    if study.settings.pruner == "median":
        return MedianPruner(study.episodes // 5)  # The pause near 1/4 may fall just short of it.
    most = [problem.horizon * problem.reward_range[1] for problem in study.problems]
    return SafePruner(study.episodes, float(np.mean(most)))
