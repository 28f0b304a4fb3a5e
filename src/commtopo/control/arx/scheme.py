"""arx, fitted to one log: its model, and tuned controllers for any links."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from commtopo.control.analysis.simulation import LinkedAgents, Team
from commtopo.control.analysis.stability import Stability
from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.arx.agent import ArxController
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.limited import Bounds
from commtopo.control.arx.links.choice import choose_links
from commtopo.control.arx.links.curve import at_each_count
from commtopo.control.arx.links.worth import link_worth
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.objective import StageCost, Weights, given_set_points, rates_per_signal
from commtopo.control.scheme import FittedScheme, LinkChoice, LinkRequest, Savings
from commtopo.control.selection.link_search import BestLinks
from commtopo.control.training import TrainingData
from commtopo.core.agents import SHARED
from commtopo.core.deadline import Deadline
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, some_of
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.bayesian.learning import learn
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.state_space import StateSpaceModel
from commtopo.topology.rules import Network

if TYPE_CHECKING:
    from commtopo.control.settings import Mpc

MOST_SIMULATED_STATES = 10_000
"""The model is simulated as a dense matrix, which then takes 0.8 GB."""


class ArxScheme(FittedScheme):
    """`saved` is a design's own controllers. Other limits and set points leave them as they are."""

    warm_up = 1

    def __init__(self, data: TrainingData, mpc: Mpc, saved: Controllers | None = None) -> None:
        super().__init__(data, mpc)
        self._saved, self._tuned = saved, dict[bytes, Controllers]()

    @cached_property
    def model(self) -> ArxEnsemble:
        if self._saved:
            return self._saved.loop.model
        data = self.data
        data.require_inputs()
        data.require_free_inputs("arx cannot learn the plant")
        with data.threads(), data.progress.step("Learning the plant"):
            return learn(data.record, data.model_past, data.progress)

    @cached_property
    def weights(self) -> Floats:
        """W for each input and Q for each output, as the user gave them."""
        return Weights(self.mpc.output_weight, self.mpc.move_weight).per_signal(self.layout)

    @cached_property
    def tuner(self) -> Tuner:
        if not self.weights[self.model.outputs].any():
            raise InputError(
                "`output_weight` is 0 for every output, so there is nothing to control."
            )
        return Tuner(self.model, self.weights * self._rescaling)

    @property
    def _rescaling(self) -> Floats:
        """From a weight in the record's working units to one on standardised signals."""
        return (self.model.scale / self.data.windows.scale) ** 2

    def _are_saved(self, links: Mask) -> bool:
        if not self._saved or (self._saved.loop.links != links).any():
            return False
        return np.allclose(self._saved.loop.weight, self.tuner.weight, rtol=1e-12, atol=0)

    def loop(self, links: Mask) -> TunedLoop:
        if self._saved and self._are_saved(links):
            return self._saved.loop
        tuner = self.tuner
        with one_blas_thread(), self.data.progress.step("Tuning the controllers"):
            return tuner.from_scratch(links)

    def controllers(self, links: Mask) -> Controllers:
        if self._saved and self._are_saved(links):
            return self._saved
        if (key := links.tobytes()) not in self._tuned:
            loop, progress = self.loop(links), self.data.progress
            with one_blas_thread(), progress.step("Tuning the fallbacks"):
                self._tuned[key] = Controllers.of(self.tuner, loop, progress)
        return self._tuned[key]

    @property
    def past(self) -> int:
        return self.model.past

    @cached_property
    def cost(self) -> StageCost:
        """The outputs' share of the stage cost."""
        model, weight = self.model, self.tuner.weight
        target = np.where(np.isnan(self.set_points), model.centre, self.set_points)
        return StageCost(weight / model.scale**2 * ~model.is_input, target, model.scale, target)

    @cached_property
    def set_points(self) -> Floats:
        target = self.data.windows.centre.copy()
        given = given_set_points(self.layout, self.mpc.set_points)
        target[list(given)] = list(given.values())
        return np.where(self.model.is_input, np.nan, target)

    def run_cost(self, signals: Floats) -> float:
        model, weight = self.model, self.tuner.weight
        moves = np.diff(signals, axis=0, prepend=model.centre[None]) / model.scale
        return float(self.cost(signals).sum() + (moves**2 @ (weight * model.is_input)).sum())

    def notices(self) -> list[Notice]:
        return [*_unused(self.mpc, self.model), *_without_effect(self.tuner.model)]

    @property
    def fitted_model(self) -> StateSpaceModel:
        if self.model.order > MOST_SIMULATED_STATES:
            raise InputError(
                f"The fitted model has {self.model.order:,} states, and a simulation takes up to "
                f"{MOST_SIMULATED_STATES:,}. Step the design's controllers on a simulator of your "
                "own, or see the step responses in the report."
            )
        return self.model.equation.model

    def agent(self, links: Mask, position: int) -> ArxController:
        bounds = Bounds(
            *self.mpc.limits.per_signal(self.layout),
            rates_per_signal(self.layout, self.mpc.rate_limits),
            self.mpc.violation_weight * self._rescaling,
        )
        return ArxController(self.controllers(links), position, bounds, self.cost.target)

    def team(self, links: Mask) -> Team:
        agents = [self.agent(links, position) for position in range(len(links))]
        return LinkedAgents(
            agents, links, self.layout, self.cost.target[self.layout.owner == SHARED]
        )

    def stabilities(self, topologies: Mask) -> list[Stability]:
        loops = list(map(self.loop, topologies))
        with one_blas_thread(), self.data.progress.step("Estimating the loop's stability"):
            return [loop.stability for loop in loops]

    def best_guesses(self, topologies: Mask) -> tuple[Floats, Mask]:
        radii = np.array([self.loop(links).radius for links in topologies])
        return radii, radii < STABLE_BELOW

    def radii_on(self, plant: StateSpaceModel, topologies: Mask) -> Floats:
        if plant.order == self.model.order and plant is self.fitted_model:
            return self.best_guesses(topologies)[0]
        loops = map(self.loop, topologies)
        return np.array([radius_on(plant.system, self.model, loop.laws) for loop in loops])

    def model_costs(self, topologies: Mask, steps: int) -> Floats:
        return steps * np.array([self.loop(links).cost for links in topologies])

    def choose(
        self, request: LinkRequest, predicting: BestLinks | None, deadline: Deadline
    ) -> LinkChoice:
        self.tuner.deadline, given = deadline, predicting.links if predicting else None
        with one_blas_thread():
            return choose_links(self.tuner, request, given, self.data.progress)

    def best_at_each_count(
        self, network: Network, predicting: Sequence[BestLinks], steps: int
    ) -> list[BestLinks]:
        with one_blas_thread():
            found = at_each_count(self.tuner, network, [start.count for start in predicting])
        return [BestLinks(links, proven=False) for links in found]

    def savings(self, links: Mask, wanted: Indices, steps: int, *, two_way: bool) -> Savings:
        progress, controllers = self.data.progress, self.controllers(links)
        with one_blas_thread(), progress.step("Valuing each link"):
            savings, verdicts = link_worth(self.tuner, controllers, progress, two_way=two_way)
        return Savings(savings, controllers.loop.cost, verdicts)


def _unused(mpc: Mpc, model: ArxEnsemble) -> Iterator[Notice]:
    layout = model.layout
    inputs = [
        name for name in mpc.set_points if name in layout.inputs and name not in layout.shared
    ]
    names = [f"`{name}`" for name in mpc.changed(mpc.kind.unused_options)]
    names += [f"the set point of input {name!r}" for name in inputs]
    if names:
        yield Notice(
            "unused",
            f"Under arx there is no use for {some_of(names)}. It weighs the inputs' moves, with "
            "`move_weight`, and not their levels, which would leave an offset.",
        )


def _without_effect(model: ArxEnsemble) -> Iterator[Notice]:
    layout, acts_on = model.layout, model.strength > 0
    names = []
    for position, agent in enumerate(layout.agents):
        outputs = layout.outputs_of(position) if agent.outputs else model.outputs
        idle = [u for u in layout.inputs_of(position) if not acts_on[outputs, u].any()]
        names += [repr(layout.signals[signal]) for signal in idle]
    if names:
        yield Notice(
            "no_effect",
            f"The log shows no direct effect of {some_of(names)} on the outputs of its own agent. "
            "If there is one, the model misses it, and arx will use that input poorly. Check the "
            "agents' columns, or record for longer: `commtopo excite` writes a test.",
        )
