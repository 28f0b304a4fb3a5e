"""An agent's control law, and the schemes that make one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commtopo.control.objective import StageCost, Weights
from commtopo.core.deadline import Charge, uncounted
from commtopo.core.types import Floats, Indices
from commtopo.records.windows import Entries, Frame, Windows
from commtopo.regression.problem import Senders


@dataclass(frozen=True, eq=False)
class Law:
    """One agent's MPC problem in the user's units, solved ahead of time as far as limits allow.

        planned = gain @ read + offset + moves @ z,   at a cost of ||z||^2 above the least

    Both are entries of a window whose past is measured and whose future is what each agent
    last said that it expects. The agent plans its own inputs and outputs over the horizon.
    Without limits, z = 0.
    """

    frame: Frame
    agent: int
    reads: Entries
    gain: Floats
    offset: Floats
    moves: Floats

    @cached_property
    def plans(self) -> Entries:
        """The agent's future inputs, then its future outputs."""
        return future(self.frame, np.flatnonzero(self.frame.layout.owner == self.agent))

    @cached_property
    def read_places(self) -> Indices:
        """Where each entry that is read lies in a flattened window."""
        return self.reads.offset * len(self.frame.layout.signals) + self.reads.signal

    @cached_property
    def plan_places(self) -> Indices:
        return self.plans.offset * len(self.frame.layout.signals) + self.plans.signal

    def plan(self, window: Floats) -> Floats:
        """Return the best plan without limits, from a window (past + horizon, signal)."""
        return self.gain @ window.take(self.read_places) + self.offset


class Controller(ABC):
    """A control scheme fitted to one record. It has a law for any agent and set of senders."""

    def __init__(self, windows: Windows, weights: Weights, target: Floats | None) -> None:
        self.windows, self.frame = windows, windows.frame
        self.cost = StageCost.of(windows, weights, target)
        self._laws: dict[tuple[int, Senders], Law] = {}

    def law(self, agent: int, senders: Senders, charge: Charge = uncounted) -> Law:
        if (agent, senders) not in self._laws:
            self._laws[agent, senders] = self._solve(agent, senders)
        law = self._laws[agent, senders]
        charge(self._work(len(law.reads) + len(law.plans)), ("law", agent, senders))
        return law

    @abstractmethod
    def _work(self, entries: int) -> float:
        """Return the work of solving for a law that reads and plans this many entries."""

    @abstractmethod
    def _solve(self, agent: int, senders: Senders) -> Law: ...


def past(frame: Frame, signals: Indices) -> Entries:
    return Entries.grid(signals, range(frame.past))


def future(frame: Frame, signals: Indices) -> Entries:
    return Entries.grid(signals, range(frame.past, frame.depth))
