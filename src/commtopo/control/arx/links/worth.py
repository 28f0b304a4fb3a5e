"""What each link saves in control, and what becomes of the loop if a chosen one is lost."""

from __future__ import annotations

from functools import partial

import numpy as np

from commtopo.control.analysis.stability import Verdict
from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.tuning.regions import REGION, Criterion
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.arx.verdict import Judge
from commtopo.core.progress import Progress
from commtopo.core.types import Floats

MOST_ENTRIES = 3e4
"""A limit on models times the square of a region's columns, so a wide region gives up resamples to
save time and memory."""
MODELS_IF_LARGE = 7
"""The most models that value a large plant's links. More show the doubt better, and take longer."""


def link_worth(
    tuner: Tuner, judge: Judge, controllers: Controllers, progress: Progress, *, two_way: bool
) -> tuple[Floats, dict[tuple[int, int], Verdict | None]]:
    """Return the savings (model, receiver, sender), and a verdict for each chosen link's loss.

    A chosen link saves what its receiver's fallback would cost more, or infinity if that loop is
    unstable. Any other saves what its receiver could gain from it, to second order. Where the
    loop is unstable as it is, nothing can be saved, and the savings are NaN.
    """
    loop = controllers.loop
    widest = max(min(REGION, len(loop.laws)), *(len(law.senders) + 1 for law in loop.laws))
    columns = len(loop.model.column_owner) * widest / len(loop.laws)
    most = MODELS_IF_LARGE if tuner.is_large else len(loop.model.terms)
    models = int(np.clip(MOST_ENTRIES / columns**2, 3, most))
    savings = np.full((models, *loop.links.shape), np.nan)
    verdicts: dict[tuple[int, int], Verdict | None] = {}
    is_sound = (controllers.stability or judge.stability(loop)).verdict == "stable"
    if loop.cost < np.inf:
        each = tuner.each(partial(tuner.estimated_savings, loop, models=models), tuner.agents)
        for agent, estimated in zip(progress.track(tuner.agents), each, strict=True):
            savings[:, agent] = estimated
    for law in progress.track(loop.laws):
        agent, view = law.agent, None
        if loop.cost < np.inf and law.senders and len(law.gain):
            view = tuner.view(loop, agent, law.senders, Criterion(models, dither=None))
        for sender in law.senders:
            lone = controllers.without(agent, sender)
            failed = loop.with_laws(lone, *[controllers.without(sender, agent)] if two_way else [])
            # Counting turns settles most links at once. Poles confirm it where that is cheap.
            is_harmless = is_sound and not two_way and (view is None or view.rise(lone) < np.inf)
            if is_harmless and (tuner.is_large or judge.holds(failed)):
                verdicts[agent, sender] = "stable"
            elif not is_sound and failed.radius < STABLE_BELOW:
                verdicts[agent, sender] = "unclear"
            else:
                verdicts[agent, sender] = judge.verdict(failed)
            if view is not None:
                is_stable = verdicts[agent, sender] == "stable" or failed.radius < STABLE_BELOW
                savings[:, agent, sender] = view.rises(lone) if is_stable else np.inf
    return savings, verdicts
