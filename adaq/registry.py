"""Agents and problems by kind."""

from pathlib import Path
from typing import TypeVar

from adaq.algorithms.adamb import AdaMB
from adaq.algorithms.adaptive import Adaptive
from adaq.algorithms.agent import Agent
from adaq.algorithms.contextual_zooming import ContextualZooming
from adaq.algorithms.hct import HCT
from adaq.algorithms.hoo import HOO
from adaq.algorithms.inheriting import Inheriting
from adaq.algorithms.kernel_ucbvi import KernelUCBVI
from adaq.algorithms.metric import Metric
from adaq.algorithms.net import Net, Tabular
from adaq.algorithms.psrl import PSRL
from adaq.algorithms.ucbvi import UCBVI
from adaq.algorithms.uniform import Uniform
from adaq.algorithms.zooming import ZoomingBandit
from adaq.algorithms.zoomrl import ZoomRL
from adaq.base.component import Component
from adaq.errors import InputError, suggest
from adaq.mdps.ambulance import Ambulance
from adaq.mdps.detour import Detour
from adaq.mdps.gym_env import GymProblem
from adaq.mdps.lock import Lock
from adaq.mdps.oil import Oil
from adaq.mdps.problem import Problem
from adaq.mdps.random_mdp import RandomMDP
from adaq.mdps.ridge import Ridge
from adaq.mdps.riverswim import RiverSwim
from adaq.usercode.source import loading

C = TypeVar("C", bound=Component)

# A new built-in agent or problem is registered here, and nowhere else.
AGENTS: tuple[type[Agent], ...] = (
    Adaptive,
    Inheriting,
    Net,
    Tabular,
    Metric,
    ZoomRL,
    ContextualZooming,
    ZoomingBandit,
    UCBVI,
    KernelUCBVI,
    PSRL,
    AdaMB,
    HOO,
    HCT,
    Uniform,
)
PROBLEMS: tuple[type[Problem], ...] = (
    Ridge,
    Detour,
    Lock,
    Oil,
    Ambulance,
    RandomMDP,
    RiverSwim,
    GymProblem,
)


def problems() -> dict[str, type[Problem]]:
    """Return the built-in problems by kind."""
    return {cls.kind: cls for cls in PROBLEMS}


def agents() -> dict[str, type[Agent]]:
    """Return the built-in agents by kind."""
    return {cls.kind: cls for cls in AGENTS}


def problem_class(kind: str, folder: str | Path | None = None) -> type[Problem]:
    """Find a built-in problem, or a user's `"module:Class"` in `folder` or installed."""
    return _find(kind, folder, Problem, problems())


def agent_class(kind: str, folder: str | Path | None = None) -> type[Agent]:
    """Find a built-in agent, or a user's `"module:Class"` in `folder` or installed."""
    return _find(kind, folder, Agent, agents())


def _find(
    kind: str, folder: str | Path | None, base: type[C], known: dict[str, type[C]]
) -> type[C]:
    what = base.__name__.lower()
    module_name, colon, class_name = (part.strip() for part in kind.partition(":"))
    if not colon:
        if found := known.get(kind.strip().lower().replace("-", "_")):
            return found
        raise InputError(
            f"unknown {what} kind {kind!r}.{suggest(kind, known)} "
            f"The built-in kinds are {', '.join(known)}; your own class is 'module:Class'."
        )
    module_name = module_name.removesuffix(".py")
    module = loading.load_module(module_name, None if folder is None else Path(folder))
    classes = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }
    if class_name not in classes:
        if hasattr(module, class_name):
            raise InputError(f"{kind} must be a subclass of adaq.{base.__name__}")
        raise InputError(
            f"{module_name} has no {what} class {class_name!r}.{suggest(class_name, classes)}"
        )
    cls = classes[class_name]
    if not cls._built_in():
        loading.adopt(cls, module, class_name)
        cls.kind = f"{module_name}:{class_name}"
    return cls
