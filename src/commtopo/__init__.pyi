from . import runtime
from .api.design import design
from .api.excite import SetPointTest, excite
from .api.frontier import Frontier, frontier
from .api.inspection import Inspection, inspect
from .api.plant import Plant
from .api.reopening import open_design
from .api.result import Design
from .api.simulation import Simulation
from .control.analysis.stability import Stability
from .control.arx.baseline.comparison import Baseline
from .control.predictive.agent import AgentController
from .control.settings import Mpc
from .core.agents import Agent
from .core.errors import CommtopoError, InputError
from .core.notices import DataWarning
from .evaluation.explanation import Explanation
from .evaluation.fitted_model import FittedModel
from .evaluation.model_check import ModelCheck
from .plants.examples import example
from .runtime.agent import ArxController
from .study.opening import open_study
from .topology.rules import Rules

__version__: str

__all__ = [
    "Agent",
    "AgentController",
    "ArxController",
    "Baseline",
    "CommtopoError",
    "DataWarning",
    "Design",
    "Explanation",
    "FittedModel",
    "Frontier",
    "InputError",
    "Inspection",
    "ModelCheck",
    "Mpc",
    "Plant",
    "Rules",
    "SetPointTest",
    "Simulation",
    "Stability",
    "design",
    "example",
    "excite",
    "frontier",
    "inspect",
    "open_design",
    "open_study",
    "runtime",
]
