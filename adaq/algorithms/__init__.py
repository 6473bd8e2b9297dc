"""The built-in agents. A new one is a file here and a line in `AGENTS`."""

from adaq.agent import Agent
from adaq.learners.adaptive import Adaptive
from adaq.learners.contextual_zooming import ContextualZooming
from adaq.learners.inheriting import Inheriting
from adaq.learners.metric import Metric
from adaq.learners.net import Net, Tabular
from adaq.learners.uniform import Uniform
from adaq.learners.zooming import ZoomingBandit
from adaq.learners.zoomrl import ZoomRL

AGENTS: tuple[type[Agent], ...] = (
    Adaptive,
    Inheriting,
    Net,
    Tabular,
    Metric,
    ZoomRL,
    ContextualZooming,
    ZoomingBandit,
    Uniform,
)
