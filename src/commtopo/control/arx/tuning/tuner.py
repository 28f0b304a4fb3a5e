"""Tuning the agents' laws as a whole, for the links that they have.

Each law starts as model predictive control of its neighbourhood, detuned enough for the loop
to be stable. The agents then take turns to descend on the whole loop's H2 cost, averaged over the
fitted model and some resamples. Two other starts serve where no detuning is enough:

- On a stable plant the loops are closed one by one, each with slow integral action of the sign
  that the loops before it call for.
- On any other, the agents descend on a discounted cost, whose discount is lifted as the poles
  move in.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.arx.law import MoveLaw
from commtopo.control.arx.planner import Planner
from commtopo.control.arx.tuning.poles import spectral_radii
from commtopo.control.arx.tuning.spectra import JUST_OUTSIDE, Circle, Spectra
from commtopo.control.arx.tuning.tuned_loop import TUNING_MODELS, TunedLoop
from commtopo.control.arx.tuning.view import AgentView, Slope
from commtopo.core.deadline import Deadline
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Mask
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.regression.problem import Senders

DETUNINGS = (1.0, 4.0, 16.0, 64.0, 256.0, 4096.0)
"""The factors on the move weight that a start tries in turn. Larger ones give up speed for
caution."""
INTEGRAL_TIMES = (0.25, 1.0, 4.0)
"""In horizons, tried in turn as each loop is closed. Longer ones give up speed for caution."""
LIGHT_DITHER, FIRM_DITHER = 0.01, 0.1
"""In standard deviations of an input. Without dither, tuning could hide a mode that nothing
excites. A firm one keeps the poles away from the circle on the long way from a poor start."""
FINENESSES = (1, 4)
"""How dense a grid of frequencies is. The finer is slower, and is used where the first could miss a
resonance."""
SMALLEST_REGION, REGION = 7, 12
"""How many agents' part of the loop is looked at while one of them is tuned. More see more of the
coupling, and take longer. A plant that is no larger than a region is looked at whole."""
SPECTRA_KEPT = 3e5
"""The regions whose spectra are kept, times the square of their columns. More save finding them
again, and take more memory: about half a gigabyte at most."""
MOST_SWEEPS, MOST_DISCOUNTS, MOST_STALLS = 10, 30, 3
"""Limits on the sweeps over a stable loop, on the discounted sweeps over an unstable one, and on
how many of those in a row may barely move its poles. More give up later, and take longer."""
STUCK = 0.05
"""If a mode dies away by less than this share over the horizon, other starts are tried too. More
spends that time on more loops."""
SETTLED = 3e-3
"""A sweep that changes the cost by less than this share is the last. Less tunes for longer."""


@dataclass(frozen=True)
class Criterion:
    """Which cost a view shows. With no `dither` it is the expected cost, not the one tuned on."""

    models: int
    dither: float | None = LIGHT_DITHER
    radius: float = JUST_OUTSIDE
    fineness: int = 1


class Tuner:
    """`weight` is W for each input and Q for each output."""

    def __init__(
        self, model: ArxEnsemble, weight: Floats, deadline: Deadline | None = None
    ) -> None:
        self.model, self.weight, self.deadline = model, weight, deadline or Deadline()
        self.agents = range(len(model.layout.agents))
        self.is_large = len(self.agents) > REGION
        self._nearest = model.nearest_agents(SMALLEST_REGION if self.is_large else REGION, REGION)
        signals = max(len(model.columns_of(near)) for near in self._nearest)
        self._planner = lru_cache(len(self.agents))(lambda near: Planner(model, near, weight))
        self._spectra = lru_cache(max(REGION, int(SPECTRA_KEPT / signals**2)))(self._new_spectra)
        self._from_scratch = cache(self._new_loop)

    def from_scratch(self, links: Mask) -> TunedLoop:
        return self._from_scratch(tuple(senders_of(links, agent) for agent in self.agents))

    def relinked(self, loop: TunedLoop, senders: Mapping[int, Senders]) -> TunedLoop:
        """Give some agents these senders, and laws for them. The other laws stay as they are."""
        enough = self._enough(loop)
        for agent, own in senders.items():
            heard = loop.laws[agent].hearing(self.model, own)
            if not _is_tunable(heard):
                loop = loop.with_laws(heard)
            elif loop.is_stable and (adapted := self._adapted(loop, heard, enough)):
                loop = loop.with_laws(adapted)
            else:
                loop = self.retuned(loop.with_laws(heard), [agent])
        return loop

    def retuned(self, loop: TunedLoop, agents: Sequence[int]) -> TunedLoop:
        """Start these agents' laws anew, for the senders that they have."""
        start = self._restarted(loop, agents)
        if self.is_large and start.is_stable and len(agents) > 1:
            # The whole plant shares one detuning so far, which few of its parts need.
            own = {agent: start.laws[agent].senders for agent in agents}
            start = start.as_near_to(self.relinked(start, own))
        best = last = self.improved(start, agents)
        # A barely stable start rings between two frequencies, where it looks cheap and is stuck.
        for detuning in DETUNINGS[1:]:
            if not (last.is_stable and (ringing := self._ringing(last, agents))):
                break
            base, anew = (last, ringing) if self.is_large else (loop, agents)
            if (start := self._all_predictive(base, anew, detuning)).is_stable:
                last = self.improved(start, anew)
                best = min(best, last, key=lambda one: one.rank)
        return best

    def improved(
        self,
        loop: TunedLoop,
        agents: Sequence[int],
        sweeps: int = MOST_SWEEPS,
        dither: float = LIGHT_DITHER,
    ) -> TunedLoop:
        """Let these agents descend in turn, for as long as that pays."""
        for _ in range(sweeps * loop.is_stable):
            before, loop = loop, self._swept(loop, agents, Criterion(loop.tuning_models, dither))
            # A pole can slip out between two frequencies, or by way of agents outside the region.
            if loop.cost == np.inf:
                return before.as_near_to(loop) if self.is_large else before
            if abs(before.cost - loop.cost) <= SETTLED * loop.cost:
                break
        return loop

    def estimated_savings(self, loop: TunedLoop, agent: int, models: int) -> Floats:
        """Return (model, sender): about what the agent would save by hearing one sender more."""
        savings, law = np.zeros((models, len(self.agents))), loop.laws[agent]
        others = sorted(set(self._nearest[agent]) - {agent, *law.senders})
        if _is_tunable(law) and others:
            radius = JUST_OUTSIDE if loop.cost < np.inf else _beyond(loop.radius)
            view = self.view(loop, agent, (*law.senders, *others), Criterion(models, None, radius))
            slope = Slope(view, view.columns)
            anyway = slope.savings(law.columns)
            for sender in others:
                columns = self.model.columns_of((agent, sender, *law.senders))
                savings[:, sender] = slope.savings(columns) - anyway
        return savings

    def view(
        self, loop: TunedLoop, agent: int, senders: Sequence[int], criterion: Criterion
    ) -> AgentView:
        """Return the view on the agent's and these senders' columns."""
        region = tuple(sorted({*self._nearest[agent], *senders}))
        spectra, dither = self._spectra(region, replace(criterion, dither=None)), criterion.dither
        return AgentView.of(
            spectra,
            loop.laws,
            agent,
            self.model.columns_of((agent, *senders)),
            spectra.ordinary_power() if dither is None else spectra.tuning_power(dither),
        )

    def _new_loop(self, senders: tuple[Senders, ...]) -> TunedLoop:
        idle = tuple(MoveLaw.idle(self.model, agent, senders[agent]) for agent in self.agents)
        loop = self.retuned(TunedLoop(self.model, self.weight, idle), self.agents)
        # Descent cannot change the sign of integral action. Where it wants to, it leaves none.
        is_stuck = loop.is_stable and (1 - loop.radius) * self.model.horizon < STUCK
        if is_stuck and len(self.agents) <= REGION:
            for order in (self.agents, self.agents[::-1]):
                if closed := self._closed_in_turn(loop, order, loop.tuning_models):
                    other = self.improved(self.improved(closed, order, dither=FIRM_DITHER), order)
                    loop = min(loop, other, key=lambda one: one.rank)
        return loop

    def _adapted(self, loop: TunedLoop, heard: MoveLaw, enough: float) -> MoveLaw | None:
        """Return the best law on other senders that can be reached from the present loop."""
        old = loop.laws[heard.agent]
        both = {*heard.senders, *(old.senders if _is_tunable(old) else ())}
        view = self.view(loop, heard.agent, tuple(both), Criterion(loop.tuning_models))
        best, least, last = heard, view.rise(heard), np.inf
        if len(heard.senders) < len(old.senders) and least < enough:
            return heard
        for detuning in DETUNINGS:
            if (rise := view.rise(law := self._predictive(heard, detuning))) > last:
                break
            best, least, last = (law, rise, rise) if rise < least else (best, least, rise)
        return view.about(best).polished(enough) if least < np.inf else None

    def _restarted(self, loop: TunedLoop, agents: Sequence[int]) -> TunedLoop:
        """Return a stable loop with new laws for these agents, or else the least unstable."""
        best = self._all_predictive(loop, agents, DETUNINGS[0])
        for detuning in DETUNINGS[1:]:
            if (start := self._all_predictive(loop, agents, detuning)).rank < best.rank:
                best = start
            elif best.tuning_models == TUNING_MODELS:
                break
        for start_anew in (self._closed_in_turn, self._stabilised):
            for models in (TUNING_MODELS, 1):
                if best.tuning_models < models and (found := start_anew(loop, agents, models)):
                    start = self.improved(found, agents, dither=FIRM_DITHER)
                    best = min(best, start, key=lambda one: one.rank)
            if best.is_stable:
                break
        return best

    def _closed_in_turn(
        self, loop: TunedLoop, agents: Sequence[int], models: int
    ) -> TunedLoop | None:
        model, laws = self.model, [loop.laws[agent] for agent in agents]
        closed = loop.with_laws(*(replace(law, gain=0 * law.gain) for law in laws)).checked()
        if closed.tuning_models < models:
            return None
        for law in laws:
            own = model.errors[model.layout.owner[model.outputs] == law.agent]
            if not (len(own) and len(law.gain)):
                continue
            view = self.view(closed, law.agent, (), Criterion(1))
            steady = (1 - JUST_OUTSIDE) * view.from_dither[0, 0, np.isin(view.columns, own)].real
            gain = np.zeros_like(law.gain)
            gain[:, np.isin(law.columns, own), 0] = np.linalg.pinv(steady) / model.horizon
            options = (
                closed.with_laws(replace(law, gain=gain / time, detuning=DETUNINGS[-1])).checked()
                for time in INTEGRAL_TIMES
            )
            closed = next((option for option in options if option.tuning_models >= models), closed)
        return closed

    def _stabilised(self, loop: TunedLoop, agents: Sequence[int], models: int) -> TunedLoop:
        loop = best = self._all_predictive(loop, agents, DETUNINGS[0])
        least, stalls = np.inf, 0
        for _ in range(MOST_DISCOUNTS):
            radius = max(spectral_radii(self.model, loop.laws, slice(models)))
            stalls = 0 if radius - 1 < 0.97 * (least - 1) else stalls + 1
            if radius < least:
                best, least = loop, radius
            if radius < STABLE_BELOW or stalls > MOST_STALLS:
                break
            loop = self._swept(loop, agents, Criterion(models, FIRM_DITHER, _beyond(radius)))
        return best.checked()

    def _swept(self, loop: TunedLoop, agents: Sequence[int], criterion: Criterion) -> TunedLoop:
        enough = self._enough(loop) if criterion.radius == JUST_OUTSIDE else 0.0
        for law in [loop.laws[agent] for agent in agents]:
            if not _is_tunable(law) or self.deadline.passed:
                continue
            for fineness in FINENESSES:
                view = self.view(
                    loop, law.agent, law.senders, replace(criterion, fineness=fineness)
                )
                if view.resolves(polished := view.polished(enough)):
                    break
            loop = loop.with_laws(polished)
        return loop

    def _ringing(self, loop: TunedLoop, agents: Sequence[int]) -> list[int]:
        def is_resolved(law: MoveLaw, fineness: int) -> bool:
            return self.view(loop, law.agent, (), Criterion(1, fineness=fineness)).resolves(law)

        laws = [loop.laws[agent] for agent in agents if _is_tunable(loop.laws[agent])]
        return [law.agent for law in laws if not any(is_resolved(law, f) for f in FINENESSES)]

    def _enough(self, loop: TunedLoop) -> float:
        return SETTLED * loop.cost / len(self.agents)

    def _new_spectra(self, agents: tuple[int, ...], criterion: Criterion) -> Spectra:
        circle = Circle.for_past(self.model.past, criterion.radius, criterion.fineness)
        return Spectra(self.model, agents, self.weight, criterion.models, circle)

    def _all_predictive(self, loop: TunedLoop, agents: Sequence[int], detuning: float) -> TunedLoop:
        laws = [self._predictive(loop.laws[agent], detuning) for agent in agents]
        return loop.with_laws(*laws).checked()

    def _predictive(self, law: MoveLaw, detuning: float) -> MoveLaw:
        return self._planner(tuple(sorted((law.agent, *law.senders)))).law(law.agent, detuning)


def _is_tunable(law: MoveLaw) -> bool:
    """An agent that hears more than a region is close to central control as it starts."""
    return len(law.gain) > 0 and len(law.senders) < REGION


def _beyond(radius: float) -> float:
    return radius + max(0.2 * (radius - 1), 2e-3)
