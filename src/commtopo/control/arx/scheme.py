"""arx, fitted to one log: its model, and tuned controllers for any links."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from commtopo.control.analysis.simulation import LinkedAgents, Team
from commtopo.control.analysis.stability import Stability
from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.arx.baseline.recovery import NoBaselineError, recovered_laws
from commtopo.control.arx.baseline.retuning import as_a_start
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.duty import SPARE_WEIGHT, duty_notices, with_duty
from commtopo.control.arx.kits.assembly import Assembly
from commtopo.control.arx.kits.plans import Bounds
from commtopo.control.arx.law import Laws
from commtopo.control.arx.links.choice import choose_links
from commtopo.control.arx.links.curve import at_each_count, no_worse_than
from commtopo.control.arx.links.worth import link_worth
from commtopo.control.arx.log_review import LogReview
from commtopo.control.arx.scenario import as_asked, as_logged
from commtopo.control.arx.tuning.margins import NO_MARGINS, Margins
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.arx.verdict import Judge
from commtopo.control.objective import StageCost, given_set_points, rates_per_signal
from commtopo.control.scheme import FittedScheme, LinkChoice, LinkRequest, Savings
from commtopo.control.selection.link_search import BestLinks
from commtopo.control.training import TrainingData
from commtopo.core.deadline import Deadline
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, some_of
from commtopo.core.system import System
from commtopo.core.threads import one_blas_thread
from commtopo.core.ties import Followers
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.bayesian.learning import learn
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.state_space import StateSpaceModel
from commtopo.records.feedback import following_inputs
from commtopo.records.loops import held_outputs
from commtopo.records.quality import require_enough_windows
from commtopo.records.windows import Windows
from commtopo.runtime.agent import ArxController
from commtopo.runtime.kit import Kit
from commtopo.topology.rules import Network

if TYPE_CHECKING:
    from commtopo.control.settings import Mpc

MOST_SIMULATED_STATES = 10_000
"""The model is simulated as a dense matrix, which then takes 0.8 GB."""


class ArxScheme(FittedScheme):
    """`saved` is a design's own controllers. Other limits and set points leave them as they are.

    The `layout` has all of the log's signals. The model, and the `log` that it is learned from,
    lack the inputs that only follow another.
    """

    warm_up = 1

    def __init__(self, data: TrainingData, mpc: Mpc, saved: Controllers | None = None) -> None:
        super().__init__(data, mpc)
        self._saved, self._tuned = saved, dict[bytes, Controllers]()
        self._verdicts, self._last_kits = dict[bytes, Stability](), dict[bytes, list[Kit]]()
        self._ties = saved.loop.model.ties if saved else data.ties
        self.log = data.tied(self._ties) if saved else data.as_tied
        self._followers = Followers(self.layout.signals, self._ties)

    @cached_property
    def model(self) -> ArxEnsemble:
        model = self._saved.loop.model if self._saved else self._learnt()
        if not self._saved or model.regulates != self.mpc.regulate:
            record, is_weighed = self.log.screening.record, self.weights[self.layout.is_output] > 0
            with one_blas_thread():
                model = as_logged(with_duty(model, self.mpc, record, is_weighed), record)
        return as_asked(model, self.mpc)

    def _learnt(self) -> ArxEnsemble:
        data = self.log
        data.require_inputs()
        _require_a_plant_to_learn(data)
        with data.threads(), data.progress.step("Learning the plant"):
            log = data.screening
            model = learn(
                log.record, data.model_past, data.progress, log.stored_every, data.knowledge
            )
        # The running loop meets the noise that averaging took out of the record.
        return replace(model, ties=self._ties, noise=model.noise * data.repeats)

    @cached_property
    def weights(self) -> Floats:
        """W for each input and Q for each output, as the user gave them."""
        return self.mpc.move_weights.per_signal(self.layout)

    @cached_property
    def level_weights(self) -> Floats:
        """R for each input, which is 0 unless it regulates, and Q for each output."""
        is_charged = self.mpc.regulate | ~self.layout.is_input
        return self.mpc.weights.per_signal(self.layout) * is_charged

    @cached_property
    def tuner(self) -> Tuner:
        if not self.weights[self.layout.is_output].any():
            raise InputError(
                "`output_weight` is 0 for every output, so there is nothing to control."
            )
        model, interval = self.model, self.model.interval
        delay = (
            self.mpc.delay_margin if interval == 1 else math.ceil(self.mpc.delay_margin / interval)
        )
        # An input moves once in an interval, where an error lasts all through it.
        weight = self._standardised(self.weights) / np.where(model.is_input, interval, 1)
        levels = self._standardised(self.level_weights)
        if not model.regulates:
            levels[model.is_input] = SPARE_WEIGHT * levels[model.outputs].mean()
        weight = np.r_[weight, levels[list(model.preferred)]]
        proven: Laws = ()
        with suppress(NoBaselineError):
            laws = recovered_laws(self.log.screening.record)
            owner = model.layout.owner
            if all(owner[law.input] == owner[law.output] for law in laws) and not model.preferred:
                proven = as_a_start(model, laws)
        return Tuner(model, weight, Margins(self.mpc.gain_margin, delay), proven)

    @cached_property
    def review(self) -> LogReview:
        return LogReview(self.model, self.log.screening, bool(self.log.model_past))

    @cached_property
    def judge(self) -> Judge:
        refits = self._saved.refits if self._saved else ()
        return Judge(self.tuner, self.review, self.data.progress, refits)

    def _standardised(self, weights: Floats) -> Floats:
        """From weights in the record's working units to those on the model's signals."""
        rescaling = self.model.scale**2 if self.data.settings.raw else 1
        return weights[self._followers.free] * rescaling

    def _in_units(self, weights: Floats) -> Floats:
        """From the same to those in the user's units, with none on a follower."""
        own = np.zeros(len(weights))
        own[self._followers.free] = self._standardised(weights) / self.model.scale**2
        return own

    def _are_saved(self, links: Mask) -> bool:
        saved = self._saved
        if not saved or (saved.loop.links != links).any() or saved.loop.model is not self.model:
            return False
        # Laws from before there were margins stay, unless other margins are asked for.
        is_unstated = saved.margins is None and not self.mpc.changed(
            ("gain_margin", "delay_margin")
        )
        has_margins = is_unstated or self.tuner.margins == (saved.margins or NO_MARGINS)
        return has_margins and np.allclose(saved.loop.weight, self.tuner.weight, rtol=1e-12, atol=0)

    def loop(self, links: Mask) -> TunedLoop:
        if (saved := self._saved) and self._are_saved(links):
            return saved.loop
        tuner = self.tuner
        with one_blas_thread(), self.data.progress.step("Tuning the controllers"):
            if not (saved and self._are_saved(saved.loop.links)):
                return tuner.from_scratch(links)
            known = next((end for end in saved.ends if (end.links == links).all()), None)
            return no_worse_than(saved.loop, known or tuner.from_scratch(links), tuner)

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
        """The stage cost but for the moves."""
        wanted = self.set_points[self._followers.free]
        target = self._followers.of(np.where(np.isnan(wanted), self.model.centre, wanted))
        scale = self._followers.spreads(self.model.scale)
        return StageCost(self._in_units(self.level_weights), target, scale, target)

    @cached_property
    def set_points(self) -> Floats:
        model = self.model
        target = self._followers.of(model.centre) * (not self.data.settings.raw)
        given = given_set_points(self.layout, self.mpc.set_points)
        target[list(given)] = list(given.values())
        has_none = model.is_input & ~np.isin(np.arange(len(model.scale)), model.preferred)
        return self._followers.of(np.where(has_none, np.nan, target[self._followers.free]))

    def run_cost(self, signals: Floats) -> float:
        moves = np.diff(signals, axis=0, prepend=self.cost.rest[None])
        weight = self._in_units(self.weights) * self.layout.is_input
        return float(self.cost(signals).sum() + (moves**2 @ weight).sum())

    def notices(self) -> list[Notice]:
        with self.data.progress.step("Checking the model against the log"):
            return [*duty_notices(self.model, self.mpc, self.layout), *self.review.notices]

    @cached_property
    def fitted_model(self) -> StateSpaceModel:
        """A leader has the whole effect, and its followers none."""
        require_few_states(self.model)
        own, inputs = self.model.equation.model, len(self.layout.inputs)
        a, b, c, d = own.system.a, own.system.b, own.system.c, own.system.d
        picks = np.eye(inputs)[self._followers.free[: b.shape[1]]]
        system = System(a, b @ picks, c, d @ picks, self.layout)
        return replace(own, system=system, origin=self._followers.of(own.origin))

    def agent(self, links: Mask, position: int) -> ArxController:
        return ArxController(self.kit(links, position))

    def kit(self, links: Mask, position: int, sample_seconds: float | None = None) -> Kit:
        is_proven = self._stability(links).verdict == "stable"
        with one_blas_thread():
            log = self.review.validation.windows if self.review.has_enough else None
            return self._assembly(links, position, log).kit(sample_seconds, is_proven=is_proven)

    def team(self, links: Mask) -> Team:
        """Its agents check nothing, since an exact mean cost takes them to be linear."""
        if (key := links.tobytes()) not in self._last_kits:
            kits = [self._assembly(links, agent, None).kit() for agent in range(len(links))]
            self._last_kits = {key: kits}
        agents = list(map(ArxController, self._last_kits[key]))
        return LinkedAgents(agents, links, self.layout, self.cost.target[self.layout.is_external])

    def _assembly(self, links: Mask, position: int, log: Windows | None) -> Assembly:
        controllers, target = self.controllers(links), self.cost.target[self._followers.free]
        named = self.layout.agents[position].inputs
        return Assembly(controllers, position, self._bounds, target, log, self._saved, named)

    @cached_property
    def _bounds(self) -> Bounds:
        rates = rates_per_signal(self.layout, self.mpc.rate_limits)
        low, high, rate = self._followers.tightest(*self.mpc.limits.per_signal(self.layout), rates)
        if leaders := {*compress(self.model.layout.signals, low > high)}:
            ties = [str(tie) for tie in self._ties if tie.leader in leaders]
            raise InputError(f"No values keep both the `input_limits` and {some_of(ties)}.")
        violation = self._standardised(np.full(len(rates), self.mpc.violation_weight))
        return Bounds(low, high, rate, violation)

    def stabilities(self, topologies: Mask) -> list[Stability]:
        return [self._stability(links) for links in topologies]

    def _stability(self, links: Mask) -> Stability:
        if self._saved and self._saved.stability and self._are_saved(links):
            return self._saved.stability
        if (key := links.tobytes()) not in self._verdicts:
            loop = self.loop(links)
            with one_blas_thread(), self.data.progress.step("Estimating the loop's stability"):
                self._verdicts[key] = self.judge.stability(loop)
        return self._verdicts[key]

    def best_guesses(self, topologies: Mask) -> tuple[Floats, Mask]:
        radii = np.array([self.loop(links).radius for links in topologies])
        return radii ** (1 / self.model.interval), radii < STABLE_BELOW

    def radii_on(self, plant: StateSpaceModel, topologies: Mask) -> Floats:
        if plant.order == self.model.order and plant is self.fitted_model:
            return self.best_guesses(topologies)[0]
        system, followers = plant.system, Followers(self.layout.inputs, self._ties)
        shares = np.eye(len(followers.free))[followers.leaders] * followers.ratios[:, None]
        system = System(system.a, system.b @ shares, system.c, system.d @ shares, self.model.layout)
        loops = map(self.loop, topologies)
        return np.array([radius_on(system, self.model, loop.laws) for loop in loops])

    def model_costs(self, topologies: Mask, steps: int) -> Floats:
        return steps * np.array([self.loop(links).cost for links in topologies])

    def choose(
        self, request: LinkRequest, predicting: BestLinks | None, deadline: Deadline
    ) -> LinkChoice:
        self.tuner.deadline, given = deadline, predicting.links if predicting else None
        with one_blas_thread():
            return choose_links(self.tuner, self.judge, request, given, self.data.progress)

    def best_at_each_count(
        self, network: Network, predicting: Sequence[BestLinks], steps: int
    ) -> list[BestLinks]:
        with one_blas_thread():
            found = at_each_count(self.tuner, network, [start.count for start in predicting])
        return [BestLinks(links, proven=False) for links in found]

    def savings(self, links: Mask, wanted: Indices, steps: int, *, two_way: bool) -> Savings:
        progress, controllers = self.data.progress, self.controllers(links)
        with one_blas_thread(), progress.step("Valuing each link"):
            savings, verdicts = link_worth(
                self.tuner, self.judge, controllers, progress, two_way=two_way
            )
        return Savings(savings, controllers.loop.cost, verdicts)


def require_few_states(model: ArxEnsemble) -> None:
    if model.order > MOST_SIMULATED_STATES:
        raise InputError(
            f"The fitted model has {model.order:,} states, and a dense matrix of it takes up to "
            f"{MOST_SIMULATED_STATES:,}. Step the design's controllers on a simulator of your "
            "own, or see the step responses in the report."
        )


def _require_a_plant_to_learn(data: TrainingData) -> None:
    """What was left out of the log may be why it cannot tell, so a refusal names that too."""
    refusal, running, layout = "arx cannot learn the plant", data.running, data.record.layout
    held = held_outputs(running.record)
    try:
        if running is not data:
            require_enough_windows(running.windows, heard=1)
        stated = {known.input for known in data.knowledge.gains if not known.is_ruled_out}
        if not stated or {layout.signals[u] for u in following_inputs(running.windows)} - stated:
            running.require_free_inputs(refusal)
        if len(held) == len(layout.outputs):
            raise InputError(
                f"{refusal} from this log, in which only noise moves {layout.named(held)} while "
                "the inputs wander, as under loops that are faster than the log and hold fixed set "
                "points. Record again, and faster, while the set points move: `commtopo excite` "
                "writes such a test."
            )
    except InputError as error:
        left_out = [n.message for n in data.screening.notices if n.code in ("shutdown", "frozen")]
        raise InputError(" ".join([str(error), *left_out])) from None
