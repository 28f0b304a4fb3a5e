"""The agents' turns at descending on the whole loop's H2 cost, from a stable start.

The cost is a mean over the fitted model and some resamples. To it are added the costs on the fitted
model with changed inputs, which grow without bound as such a loop nears instability. That keeps the
margins. Where they are not there yet, the changes are taken only as far as the loop survives, and
go further as it learns to.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commtopo.control.arx.law import MoveLaw
from commtopo.control.arx.tuning.margins import CUSHION, NO_MARGINS, Change, Margins
from commtopo.control.arx.tuning.regions import REGION, Criterion, Regions
from commtopo.control.arx.tuning.spectra import JUST_OUTSIDE
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.core.deadline import Deadline
from commtopo.core.types import Floats
from commtopo.identification.ensemble import ArxEnsemble

FINENESSES = (1, 4)
"""How dense a grid of frequencies is. The finer is slower, and is used where the first could miss a
resonance."""
MOST_SWEEPS, MOST_SEEKING_SWEEPS = 10, 12
"""Limits on the sweeps for cost, and on those for margins. More give up later, and take longer."""
HEADWAY, MOST_STALLS = 0.97, 3
"""A sweep stalls if it leaves more than this share of what is lacking. So many in a row may."""
SETTLED, SETTLED_IF_LARGE = 3e-3, 2e-2
"""A sweep that changes the cost by less than this share is the last. Less tunes for longer."""
GUARDED, SEEKING = Criterion(guarded=True), Criterion(guarded=True, seeking=True)


class Descent(Regions):
    def __init__(self, model: ArxEnsemble, weight: Floats, margins: Margins = NO_MARGINS) -> None:
        super().__init__(model, weight, margins)
        self.deadline = Deadline()

    def improved(
        self,
        loop: TunedLoop,
        agents: Sequence[int],
        criterion: Criterion = GUARDED,
        sweeps: int = MOST_SWEEPS,
    ) -> TunedLoop:
        """Let these agents descend in turn, for as long as that pays."""
        settled = SETTLED_IF_LARGE if self.is_large else SETTLED
        for _ in range(sweeps * loop.is_stable):
            before = loop
            loop = self.swept(loop, agents, replace(criterion, models=loop.tuning_models))
            # A pole can slip out between two frequencies, or by way of agents outside the region.
            if loop.cost == np.inf:
                loop = before.as_near_to(loop)
            # The changed plants differ from turn to turn, so with them the cost never quite rests.
            saved = before.cost - loop.cost
            if (saved if criterion.guarded and self.margins else abs(saved)) <= settled * loop.cost:
                break
        return loop

    def with_margins(self, loop: TunedLoop, agents: Sequence[int]) -> TunedLoop:
        """Press these agents' laws as far towards the margins as they go, then win back cost."""
        if not (self.margins and loop.is_stable):
            return self.improved(loop, agents)
        best, least, stalls, short = loop, np.inf, 0, list(agents)
        for _ in range(MOST_SEEKING_SWEEPS):
            lacking = self.shortfalls(loop, short, CUSHION)
            stalls = 0 if lacking.sum() < HEADWAY * least else stalls + 1
            if lacking.sum() < least:
                best, least = loop, lacking.sum()
            short = [agent for agent, share in zip(short, lacking, strict=True) if share]
            if not short or stalls > MOST_STALLS:
                break
            loop = self.improved(loop, short, SEEKING, sweeps=1)
        return self.improved(best, agents)

    def swept(self, loop: TunedLoop, agents: Sequence[int], criterion: Criterion) -> TunedLoop:
        enough = self.enough(loop) if criterion.radius == JUST_OUTSIDE else 0.0
        for law in [loop.laws[agent] for agent in agents]:
            if is_tunable(law) and not self.deadline.passed:
                loop = self._after_a_turn(loop, law, criterion, enough)
        return loop

    def enough(self, loop: TunedLoop) -> float:
        """Return the saving below which an agent stops."""
        return SETTLED * loop.cost / len(self.agents)

    def _after_a_turn(
        self, loop: TunedLoop, law: MoveLaw, criterion: Criterion, enough: float
    ) -> TunedLoop:
        """If the turn loses a margin, it is taken again with an eye on that, or else not at all."""
        agent, held, lost = law.agent, list[Change](), list[Change]()
        if criterion.guarded and self.margins and not criterion.seeking:
            held = list(filter(self.exposure(loop, agent).survives, self.covered(agent)))
        for _ in range(2):
            for fineness in FINENESSES:
                finer = replace(criterion, fineness=fineness)
                view = self.view(loop, agent, law.senders, finer, lost)
                if view.resolves(polished := view.polished(enough)):
                    break
            after = loop.with_laws(polished)
            if not (lost := [one for one in held if not self.exposure(after, agent).survives(one)]):
                return after
        return loop


def is_tunable(law: MoveLaw) -> bool:
    """An agent that hears more than a region is close to central control as it starts."""
    return len(law.gain) > 0 and len(law.senders) < REGION
