"""What a log says about the loop under arx: its model, its links and its controllers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from commtopo.api.case import Case
from commtopo.control.analysis.stability import Stability
from commtopo.control.arx.agent import ArxController
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.limited import Bounds
from commtopo.control.arx.links.worth import link_worth
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.objective import StageCost, Weights, given_set_points, rates_per_signal
from commtopo.control.selection.account import ArxSelection
from commtopo.control.settings import Mpc
from commtopo.core.errors import InputError
from commtopo.core.links import link_matrix
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Mask
from commtopo.evaluation.control_values import explain_control
from commtopo.evaluation.explanation import Explanation
from commtopo.identification.bayesian.learning import learn
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.state_space import StateSpaceModel
from commtopo.topology.link_policy import LinkPolicy

if TYPE_CHECKING:
    from commtopo.report.layout import Account

MOST_SIMULATED_STATES = 10_000
"""The model is simulated as a dense matrix, which then takes 0.8 GB."""


def learned_model(case: Case, past: int | None = None) -> ArxEnsemble:
    case.require_inputs()
    case.require_free_inputs("arx cannot learn the plant")
    with case.threads(), case.progress.step("Learning the plant"):
        return learn(case.record, past, case.progress)


def tuner_for(case: Case, mpc: Mpc, model: ArxEnsemble) -> Tuner:
    weight = Weights(mpc.output_weight, mpc.move_weight).per_signal(model.layout)
    if not weight[model.outputs].any():
        raise InputError("`output_weight` is 0 for every output, so there is nothing to control.")
    return Tuner(model, weight * (model.scale / case.windows.scale) ** 2)


@dataclass(frozen=True, eq=False)
class ArxLoop:
    """One record and one set of links under arx. `saved` is a design's own controllers."""

    case: Case
    mpc: Mpc
    links: Mask
    saved: Controllers | None = None
    warm_up = 1
    """The samples in a run before the agents act."""

    def __post_init__(self) -> None:
        self.mpc.check(self.case.record.layout)

    @cached_property
    def tuner(self) -> Tuner:
        model = self.saved.loop.model if self.saved else learned_model(self.case)
        return tuner_for(self.case, self.mpc, model)

    @cached_property
    def controllers(self) -> Controllers:
        """Other limits and set points leave the saved laws as they are. Other weights do not."""
        tuner, progress = self.tuner, self.case.progress
        if self.saved and np.allclose(self.saved.loop.weight, tuner.weight, rtol=1e-12, atol=0):
            return self.saved
        with one_blas_thread(), progress.step("Tuning the controllers"):
            return Controllers.of(tuner, tuner.from_scratch(self.links), progress)

    @cached_property
    def cost(self) -> StageCost:
        """The outputs' share of the stage cost."""
        model, weight = self.tuner.model, self.tuner.weight
        target = np.where(np.isnan(self.set_points), model.centre, self.set_points)
        return StageCost(weight / model.scale**2 * ~model.is_input, target, model.scale, target)

    @cached_property
    def set_points(self) -> Floats:
        """An input has none."""
        target, model = self.case.windows.centre.copy(), self.tuner.model
        given = given_set_points(model.layout, self.mpc.set_points)
        target[list(given)] = list(given.values())
        return np.where(model.is_input, np.nan, target)

    def run_cost(self, signals: Floats) -> float:
        model, weight = self.tuner.model, self.tuner.weight
        moves = np.diff(signals, axis=0, prepend=model.centre[None]) / model.scale
        return float(self.cost(signals).sum() + (moves**2 @ (weight * model.is_input)).sum())

    def agent(self, position: int) -> ArxController:
        model, mpc = self.tuner.model, self.mpc
        bounds = Bounds(
            *mpc.limits.per_signal(model.layout),
            rates_per_signal(model.layout, mpc.rate_limits),
            mpc.violation_weight * (model.scale / self.case.windows.scale) ** 2,
        )
        return ArxController(self.controllers, position, bounds, self.cost.target)

    def stability(self) -> Stability:
        with one_blas_thread(), self.case.progress.step("Estimating the loop's stability"):
            return self.controllers.loop.stability

    @property
    def fitted_model(self) -> StateSpaceModel:
        model = self.tuner.model
        if model.order > MOST_SIMULATED_STATES:
            raise InputError(
                f"The fitted model has {model.order:,} states, and a simulation takes up to "
                f"{MOST_SIMULATED_STATES:,}. Step the design's controllers on a simulator of your "
                "own, or see the step responses in the report."
            )
        return model.equation.model

    def radius_on(self, plant: StateSpaceModel) -> float:
        loop = self.controllers.loop
        is_fitted = plant.order == loop.model.order and plant is self.fitted_model
        return loop.radius if is_fitted else radius_on(plant.system, loop.model, loop.laws)

    def explain(self, policy: LinkPolicy) -> Explanation:
        progress, controllers = self.case.progress, self.controllers
        with one_blas_thread(), progress.step("Valuing each link"):
            savings, verdicts = link_worth(
                self.tuner, controllers, progress, two_way=policy.rules.two_way
            )
        loop = controllers.loop
        return explain_control(loop.model.layout, self.links, savings, loop.cost, verdicts)

    def write_report(self, account: Account, selection: ArxSelection, path: Path) -> None:
        from commtopo.report.control_page import write_control_page

        case, layout, chosen = self.case, self.case.record.layout, self.controllers.loop
        weights = Weights(self.mpc.output_weight, self.mpc.move_weight).per_signal(layout)
        with one_blas_thread(), case.progress.step("Drawing the report"):
            ends = [link_matrix(selection.curve[end].links, layout.names) for end in (0, -1)]
            loops = [
                chosen if (at == self.links).all() else self.tuner.from_scratch(at) for at in ends
            ]
            write_control_page(
                account,
                selection,
                [*loops, chosen],
                path,
                samples=len(case.windows.samples),
                raw=case.settings.raw,
                weights=dict(zip(layout.signals, weights.tolist(), strict=True)),
            )
