"""Playing one seed twice. A result must depend on the problem, agent, budget and seed alone."""

import pickle
import random
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from adaq.algorithms.agent import Agent
from adaq.base.text import listed
from adaq.engine.rng import Purpose, generator
from adaq.errors import InputError, RunError
from adaq.errors.locations import at, defined_at, explain
from adaq.mdps.problem import Problem
from adaq.usercode import saving
from adaq.usercode.agents.adapter import PlainAgent
from adaq.usercode.notes import randomness_note, unsaved_note
from adaq.usercode.problems.adapter import CustomInstance
from adaq.usercode.source.bytecode import uses
from adaq.usercode.source.live_reach import LiveReach, draws_globally

MOST_STEPS = 3000


class TrialRun(NamedTuple):
    """The run whose start is played. With no agent, the actions are random."""

    problem: Problem
    agent: Agent | None
    episodes: int
    seed: int


class Play(NamedTuple):
    episodes: int
    events: list[tuple[str, bytes]]
    """Each thing that was returned, in order: by "problem" or "agent", and its numbers."""
    read_budget: bool
    unsaved: dict[str, str | None]
    """For the "problem" and the "agent", why it cannot be saved at the end, if it cannot."""


class Findings(NamedTuple):
    """What the checks found. The defaults are those of a class that is sound."""

    shared_state: str | None = None
    """Why one run changes the next. A sweep is refused for it."""
    disagreement: str | None = None
    """How the gap, V* or the model disagrees with `step`."""
    warnings: Sequence[str] = ()
    read_budget: bool = False
    error: RunError | None = None
    """The first exception. Its cause is the user's own."""
    notes: Sequence[str] = ()
    """Remarks that do not affect the results."""


class Stopped(RunError):
    """A play met an error, after `played` whole episodes."""

    played = 0


def play(trial: TrialRun, seconds: float, episodes: int | None = None) -> Play:
    """Play the start of a run in plain Python: `episodes` of them, or else for about `seconds`."""
    problem, agent, budget, seed = trial
    problem = problem._with_budget(budget)
    rng = generator(seed, Purpose.AGENT)
    events: list[tuple[str, bytes]] = []
    played, stage = 0, None

    def note(who: str, *numbers: Any) -> None:
        events.append((who, np.hstack(numbers, dtype=float).tobytes()))

    try:
        instance = (
            CustomInstance(problem, seed, plain=True) if problem._custom else problem.instance(seed)
        )
        player = None if agent is None else PlainAgent(agent, problem, budget, rng)
        has_value = agent is not None and agent._defines("value")
        most = episodes or min(budget, max(MOST_STEPS // problem.horizon, 1))
        deadline, io = np.inf, instance.buffers.io
        while played < most and (episodes or time.monotonic() < deadline):
            stage = 0
            note("problem", x := instance.start())
            value = player.value(0, x) if player and has_value else 0.0
            for stage in range(problem.horizon):
                a = np.empty(problem.action_dim)
                a[:] = player.act(stage, x) if player else rng.random(len(a))
                if player and not ((a >= 0) & (a <= 1)).all():
                    place = at(defined_at(player.user.act))
                    raise InputError(
                        f"the action must lie in the unit cube, got {a.tolist()}{place}"
                    )
                note("agent", a, value)
                reward, x_next = instance.move(stage, a)
                note("problem", reward, x_next, io["gap"], io["value"])
                if player and has_value and stage + 1 < problem.horizon:
                    value = player.value(stage + 1, x_next)
                if player:
                    player.observe(stage, x, a, reward, x_next)
                x = x_next
            played += 1
            # The clock starts late, since a built-in problem is compiled in the first episode.
            deadline = min(deadline, time.monotonic() + seconds)
    except Exception as error:
        when = (
            "before its first episode" if stage is None else f"episode {played + 1}, stage {stage}"
        )
        stopped = Stopped(f"seed {seed}, {when}: {explain(error)}")
        stopped.played = played
        raise stopped from error
    users: dict[str, Any] = {"agent": player and player.user}
    if isinstance(instance, CustomInstance) and not problem._built_in():
        users["problem"] = instance._user
    unsaved = {who: saving.obstacle(user) for who, user in users.items() if user}
    return Play(played, events, bool(player and player.read_budget), unsaved)


def play_twice(trial: TrialRun, seconds: float, episodes: int | None = None) -> Findings:
    """Judge the agent or, with none, the problem. What the plays change is put back."""
    subject = trial.agent or trial.problem
    who = "problem" if trial.agent is None else "agent"
    start = LiveReach(*subject._roots())
    undo = start.undo()
    undo_problem = LiveReach(*trial.problem._roots()).undo() if trial.agent else lambda: None
    # Generators of the user's own are rewound for each play, so any difference has another cause.
    generators = _Generators([np.random, random, *start.generators])

    def again() -> bool:
        """Play again. Return False if the first difference is in what the subject returned."""
        generators.rewind()
        undo_problem()
        pairs = zip(first.events, play(trial, 0, first.episodes).events, strict=True)
        return next((one[0] for one, other in pairs if one != other), None) != who

    with put_back(trial):
        problem_draws = False
        if trial.agent and trial.problem._roots()[0]:
            # If the problem draws from a global generator too, that says nothing of the agent.
            with suppress(Stopped):
                play(trial._replace(agent=None), seconds / 8)
            problem_draws = generators.moved()
            generators.rewind()
            undo_problem()
        first = play(trial, seconds / 2, episodes)
        draws = draws_globally(start.functions) or (generators.moved() and not problem_draws)
        once = LiveReach(*subject._roots())
        try:
            same = again()
        except RunError:
            same = False
        twice = LiveReach(*subject._roots())
        undo()
        same_when_put_back = same or again()

    changed = [name for name, digest in start.parts.items() if once.parts.get(name) != digest]
    # A cache is the same after each play.
    growing = [n for n in carried_over(start, once) if twice.parts.get(n) != once.parts.get(n)]
    fault, warnings = None, []
    if not same and same_when_put_back and changed:
        fault = (
            f"{subject._title} gives other results when one seed is played again, because "
            f"{_carry_over_message(growing or changed, subject)}"
        )
    elif growing:
        warnings.append(
            f"The runs of {subject._title} may be wrong: {_carry_over_message(growing, subject)}"
        )
    if draws:
        warnings.append(randomness_note(subject))
    elif not (same or fault):
        warnings.append(
            f"{subject._title} draws random numbers of its own, or keeps something from one run to "
            f"the next: one seed played twice gave other results. "
            f"Draw from {subject._own_generator}"
        )
    notes = [unsaved_note(subject, why)] if (why := first.unsaved.get(who)) else []
    return Findings(fault, None, warnings, first.read_budget, None, notes)


def carried_over(before: LiveReach, after: LiveReach) -> list[str]:
    """Name the changed values that the code reads. A mere counter or log does not count."""
    consulted = {name for f in before.functions for name in uses(f.__code__).consults}
    changed = {name for name, _ in before.parts.items() ^ after.parts.items()}
    return [name for name in sorted(changed) if name.rpartition(".")[2] in consulted]


def put_back(trial: TrialRun) -> AbstractContextManager[None]:
    """Leave the user's modules, classes and generators as they were."""
    models = filter(None, (trial.problem, trial.agent))
    return restoring([LiveReach(*each._roots()) for each in models])


@contextmanager
def restoring(reached: Sequence[LiveReach]) -> Iterator[None]:
    """Leave these values, and the global generators, as they were."""
    generators = _Generators([np.random, random, *(g for each in reached for g in each.generators)])
    undos = [generators.rewind, *(each.undo() for each in reached)]
    try:
        yield
    finally:
        for undo in undos:
            undo()


def _carry_over_message(names: list[str], subject: Agent | Problem) -> str:
    verb, them = ("carries", "it") if len(names) == 1 else ("carry", "them")
    place = at(defined_at(type(subject)))
    return (
        f"{listed(names)} {verb} over from one run to the next{place}. What stands in a class "
        f"body or a module is shared by all runs: make {them} anew for each, as `self.NAME = ...` "
        "in setup"
    )


class _Generators:
    """Random generators, with the states that they had at first."""

    def __init__(self, generators: list[Any]) -> None:
        self._generators = generators
        self._states = [self._state(each) for each in generators]

    @staticmethod
    def _state(generator: Any) -> Any:
        if isinstance(generator, np.random.Generator):
            return generator.bit_generator.state
        if isinstance(generator, random.SystemRandom):
            return None
        return (getattr(generator, "get_state", None) or generator.getstate)()

    def moved(self) -> bool:
        """Whether any has been drawn from."""
        pairs = zip(self._generators, self._states, strict=True)
        return any(pickle.dumps(self._state(each)) != pickle.dumps(old) for each, old in pairs)

    def rewind(self) -> None:
        for each, state in zip(self._generators, self._states, strict=True):
            if isinstance(each, np.random.Generator):
                each.bit_generator.state = state
            elif state is not None:
                (getattr(each, "set_state", None) or each.setstate)(state)
