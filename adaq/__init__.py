"""Agents, problems and the episode loop. This package is usable on its own.

>>> import adaq
>>> curve = adaq.simulate(adaq.Ridge(horizon=3), adaq.Adaptive(), episodes=10_000, seed=0)
>>> sorted(curve)[:4]
['cells', 'episode', 'realized_regret', 'regret']
"""

try:
    import numba as _numba
except ImportError as _error:
    raise ImportError(
        f"adaq needs Numba, which cannot be loaded ({_error}). adaq supports Linux on x86-64 and "
        "ARM64, and macOS on Apple silicon. On Windows use WSL 2, and elsewhere a Linux container",
        name="numba",
    ) from _error
if not _numba.__version__.startswith("0.68."):  # `engine/pipeline.py` uses Numba's internals.
    raise ImportError(
        f"adaq needs Numba 0.68, got {_numba.__version__}. Run: pip install 'numba==0.68.*'",
        name="numba",
    )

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
from adaq.base.spaces import Box, Discrete
from adaq.base.task import Task
from adaq.base.theory import regret_exponent
from adaq.bound import regret_bound
from adaq.errors import InputError, RunError
from adaq.mdps.ambulance import Ambulance
from adaq.mdps.detour import Detour
from adaq.mdps.gym_env import GymProblem
from adaq.mdps.lock import Lock
from adaq.mdps.oil import Oil
from adaq.mdps.problem import Problem
from adaq.mdps.random_mdp import RandomMDP
from adaq.mdps.ridge import Ridge
from adaq.mdps.riverswim import RiverSwim
from adaq.partitions.partition import Partition
from adaq.recording.policy import policy_regret
from adaq.registry import agent_class, agents, problem_class, problems
from adaq.runs.learner import Learner
from adaq.runs.run import Cost, Run, checkpoints, estimate, simulate
from adaq.zooming import Zooming, measure_zooming

__all__ = [
    "HCT",
    "HOO",
    "PSRL",
    "UCBVI",
    "AdaMB",
    "Adaptive",
    "Agent",
    "Ambulance",
    "Box",
    "ContextualZooming",
    "Cost",
    "Detour",
    "Discrete",
    "GymProblem",
    "Inheriting",
    "InputError",
    "KernelUCBVI",
    "Learner",
    "Lock",
    "Metric",
    "Net",
    "Oil",
    "Partition",
    "Problem",
    "RandomMDP",
    "Ridge",
    "RiverSwim",
    "Run",
    "RunError",
    "Tabular",
    "Task",
    "Uniform",
    "ZoomRL",
    "Zooming",
    "ZoomingBandit",
    "agent_class",
    "agents",
    "checkpoints",
    "estimate",
    "measure_zooming",
    "policy_regret",
    "problem_class",
    "problems",
    "regret_bound",
    "regret_exponent",
    "simulate",
]
