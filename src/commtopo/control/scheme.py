"""What a kind of controller must offer, once it is fitted to a record.

Topologies are (topology, receiver, sender), and links are one of those.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from commtopo.control.analysis.service import Service
from commtopo.control.analysis.simulation import Scenario, Team
from commtopo.control.analysis.stability import Stability, Verdict
from commtopo.control.analysis.superposition import expected_cost
from commtopo.control.objective import StageCost
from commtopo.control.selection.account import ChoiceRule, Selection
from commtopo.control.selection.link_search import BestLinks
from commtopo.control.training import TrainingData
from commtopo.core.deadline import Deadline
from commtopo.core.notices import Notice
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.state_space import StateSpaceModel
from commtopo.topology.rules import Network

if TYPE_CHECKING:
    from commtopo.control.arx.controllers import Controllers
    from commtopo.control.settings import Mpc


class Scheme(ABC):
    """Agents for any links, which is all that a study needs to score a controller."""

    @abstractmethod
    def team(self, links: Mask) -> Team:
        """Return new agents, as they are before their first sample."""

    def runs(self, service: Service, topologies: Mask, scenario: Scenario) -> Floats:
        """Return the true signals (topology, sample, signal) once the loop has closed."""
        return np.array([service.run(self.team(links), scenario) for links in topologies])

    def costs(
        self, service: Service, topologies: Mask, scenarios: Sequence[Scenario] | None
    ) -> Floats:
        """Return each topology's mean cost in the scenarios or, without any, the exact mean."""
        teams = [partial(self.team, links) for links in topologies]
        if scenarios is None:
            return np.array([expected_cost(service, team) for team in teams])
        return np.array([service.mean_cost(team, scenarios) for team in teams])


@dataclass(frozen=True, eq=False)
class LinkRequest:
    """What the closed loop is to choose among, and by which rule."""

    network: Network
    budget: int | None
    rule: ChoiceRule
    select: Literal["prediction", "control"]
    stable: bool
    steps: int


@dataclass(frozen=True, eq=False)
class LinkChoice:
    links: Mask
    account: Selection
    laws: Controllers | None = None
    """For the design to save, if the links and the record alone would not give them again."""
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Savings:
    """What each link saves of `cost`, as (model, receiver, sender), and what its loss does."""

    by_model: Floats
    cost: float
    if_lost: Mapping[tuple[int, int], Verdict | None]


class FittedScheme(Scheme):
    """One that also has a model of the plant, by which it chooses links and judges its loop."""

    def __init__(self, data: TrainingData, mpc: Mpc) -> None:
        mpc.check(data.record.layout)
        self.data, self.mpc, self.layout = data, mpc, data.record.layout

    @property
    @abstractmethod
    def past(self) -> int:
        """How far back its agents look."""

    @property
    @abstractmethod
    def warm_up(self) -> int:
        """The samples in a run before its agents act."""

    @property
    @abstractmethod
    def cost(self) -> StageCost: ...

    @property
    def set_points(self) -> Floats:
        """For each signal, with NaN where it has none."""
        return self.cost.target

    def run_cost(self, signals: Floats) -> float:
        return float(self.cost(signals).sum())

    def notices(self) -> list[Notice]:
        """Return what its user should know before any links are chosen."""
        return []

    @property
    @abstractmethod
    def fitted_model(self) -> StateSpaceModel: ...

    @abstractmethod
    def agent(self, links: Mask, position: int) -> Any:
        """Return a new controller for the user to step."""

    @abstractmethod
    def stabilities(self, topologies: Mask) -> list[Stability]: ...

    @abstractmethod
    def best_guesses(self, topologies: Mask) -> tuple[Floats, Mask]:
        """Return each radius on the fitted model, and whether that loop is stable."""

    @abstractmethod
    def radii_on(self, plant: StateSpaceModel, topologies: Mask) -> Floats: ...

    @abstractmethod
    def model_costs(self, topologies: Mask, steps: int) -> Floats:
        """Return the cost that the fitted model expects over some steps."""

    @abstractmethod
    def choose(
        self, request: LinkRequest, predicting: BestLinks | None, deadline: Deadline
    ) -> LinkChoice:
        """Choose a design's links, given those that predict best if they were sought."""

    @abstractmethod
    def best_at_each_count(
        self, network: Network, predicting: Sequence[BestLinks], steps: int
    ) -> list[BestLinks]:
        """Return the links that control best, as many as each of those that predict best has."""

    @abstractmethod
    def savings(self, links: Mask, wanted: Indices, steps: int, *, two_way: bool) -> Savings:
        """Value at least the `wanted` links, which are rows of (receiver, sender)."""
