"""Find which controllers of a plant need to talk to each other, from measurements alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from commtopo.api.design import design
    from commtopo.api.frontier import Frontier, frontier
    from commtopo.api.inspection import Inspection, inspect
    from commtopo.api.plant import Plant
    from commtopo.api.result import Design, open_design
    from commtopo.api.simulation import Simulation
    from commtopo.control.controllers.agent import AgentController
    from commtopo.control.loop.stability import Stability
    from commtopo.control.settings import Mpc
    from commtopo.core.agents import Agent
    from commtopo.core.errors import CommtopoError, InputError
    from commtopo.core.notices import DataWarning
    from commtopo.evaluation.explanation import Explanation
    from commtopo.plants.building import example
    from commtopo.topology.rules import Rules

__all__ = [
    "Agent",
    "AgentController",
    "CommtopoError",
    "DataWarning",
    "Design",
    "Explanation",
    "Frontier",
    "InputError",
    "Inspection",
    "Mpc",
    "Plant",
    "Rules",
    "Simulation",
    "Stability",
    "design",
    "example",
    "frontier",
    "inspect",
    "open_design",
]

# Names load on first use, so that importing one module of the package does not import them all.
_HOMES = {
    "api.designs": ("Design", "open_design"),
    "api.examples": ("example",),
    "api.frontiers": ("Frontier", "frontier"),
    "api.inspection": ("Inspection", "inspect"),
    "api.plants": ("Plant",),
    "api.simulation": ("Simulation",),
    "api.solving": ("design",),
    "control.agent": ("AgentController",),
    "control.mpc": ("Mpc",),
    "control.stability": ("Stability",),
    "core.agents": ("Agent",),
    "core.errors": ("CommtopoError", "InputError"),
    "decision.explanation": ("Explanation",),
    "records.notices": ("DataWarning",),
    "topology.rules": ("Rules",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"commtopo.{module}"), name)
        raise AttributeError(f"module 'commtopo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
