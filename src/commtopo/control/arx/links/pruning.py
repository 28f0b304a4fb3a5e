"""Taking out the links of a loop that buy nothing."""

from __future__ import annotations

import numpy as np

from commtopo.control.arx.tuning.regions import Criterion
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.core.links import senders_of
from commtopo.core.types import Mask
from commtopo.topology.rules import Network

MOST_ROUNDS = 4
"""Each looks at every link anew, so a large plant has only one."""


def pruned(tuner: Tuner, loop: TunedLoop, network: Network, nothing: float) -> TunedLoop:
    """Return the loop without the links that each save under `nothing`.

    That is a share of an agent's mean cost. A link stays if the loop is less sound without it.
    """
    for _ in range((1 if tuner.is_large else MOST_ROUNDS) * (loop.cost < np.inf)):
        least = nothing * loop.cost / len(tuner.agents)
        before, idle = loop, _saving_under(least, tuner, loop) & ~network.required
        idle &= idle.T if network.two_way else True
        for receiver in np.flatnonzero(idle.any(axis=1)):
            # Two links can stand in for each other, so if all cannot go, each is tried alone.
            own = np.flatnonzero(idle[receiver]).tolist()
            for senders in [own, *([sender] for sender in own)] if len(own) > 1 else [own]:
                dropped = np.zeros_like(idle)
                dropped[receiver, senders] = True
                dropped = (dropped | dropped.T * network.two_way) & loop.links
                loop = _without(dropped, tuner, loop, least)
        if loop is before:
            break
    return loop


def _saving_under(least: float, tuner: Tuner, loop: TunedLoop) -> Mask:
    def into(agent: int) -> Mask:
        law, idle = loop.laws[agent], loop.links[agent].copy()
        if law.senders and len(law.gain):
            view = tuner.view(loop, agent, law.senders, Criterion(dither=None))
            for sender in law.senders:
                idle[sender] = view.rise(tuner.fallback(loop, agent, sender)) < least
        return idle

    return np.array([*tuner.each(into, tuner.agents)])


def _without(dropped: Mask, tuner: Tuner, loop: TunedLoop, least: float) -> TunedLoop:
    """Return the loop without these links if they save under `least` each, and else as it is."""
    if not dropped.any() or tuner.deadline.passed:
        return loop
    left, receivers = loop.links & ~dropped, np.flatnonzero(dropped.any(axis=1)).tolist()
    fewer = tuner.relinked(loop, {agent: senders_of(left, agent) for agent in receivers})
    is_as_sound = tuner.rank(fewer)[:2] <= tuner.rank(loop)[:2]
    return fewer if is_as_sound and fewer.cost < loop.cost + least * dropped.sum() else loop
