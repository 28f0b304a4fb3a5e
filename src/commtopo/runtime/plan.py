"""A neighbourhood's plan about a tuned move, within the limits.

The aim v* is the planner's best plan among those that begin with the agent's tuned move. With H the
curvature of the planner's cost, the plan solves

    min   (v - v*)' H (v - v*) + violation weight ||excess||^2
    s.t.  |moves| <= rate,   low <= inputs <= high,   low <= outputs - excess <= high

So the tuned move stands until a limit binds, now or later, on the agent or on a sender. An input
that is held has a rate of 0. One outside its limits returns as fast as its rate allows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.types import Floats, Indices, Mask
from commtopo.runtime.least_norm import LeastNorm

LEEWAY = 1e-8
"""Keeps two bounds apart. DAQP would take them for an equality, and keep it for good."""
NOTABLE = 0.1
"""A level that is pushed by less than this share of the most is taken to be left alone."""


@dataclass(eq=False)
class Situation:
    """What an agent knows of its neighbourhood, in standardised signals."""

    features: Floats
    """Flattened from (column, feature)."""
    levels: Floats
    """Each signal's last value."""
    surprise: Floats | None
    """Flattened from (sample, external signal): how a forecast differs from what is foreseen."""
    held: Mask | None
    """For each input, if any is held."""


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Some numbers that follow from a situation's features and its surprise."""

    on_features: Floats
    on_surprise: Floats

    def __call__(self, now: Situation) -> Floats:
        result = self.on_features.dot(now.features)
        return result if now.surprise is None else result + self.on_surprise @ now.surprise


@dataclass(eq=False)
class LimitedPlan:
    """Its rows are the moves, then the limited inputs at each block's end, then such outputs."""

    tuned: Floats
    """The agent's law: (own input, feature)."""
    first: Indices
    """The unknowns that are the agent's next moves."""
    lengths: Indices
    """Of the blocks, over each of which a move stays the same."""
    rate: Floats
    limited_inputs: Indices
    bounded: Indices
    """The signal of each row after the moves, whose limits are `low` and `high`."""
    low: Floats
    high: Floats
    aimed_rows: LinearMap
    unwhiten: Floats
    constraints: Floats
    """(row, unknown), once the cost is a plain sum of squares. The excesses come last."""
    drift: LinearMap
    forced: Floats
    """The outputs' changes at the checks if no input moves, and what each unknown adds to them."""
    between_checks: Floats

    def __post_init__(self) -> None:
        self._is_limited = bool(len(self.bounded) or np.isfinite(self.rate).any())
        self._usual_reach, self._solver = self._reach(self.rate), LeastNorm(self.constraints)

    def move(self, now: Situation) -> Floats:
        is_free = not self._is_limited and now.surprise is None and now.held is None
        return (
            self.tuned_move(now) if is_free or not len(self.first) else self.plan(now)[self.first]
        )

    def tuned_move(self, now: Situation) -> Floats:
        return self.tuned @ now.features

    def plan(self, now: Situation) -> Floats:
        aim, lower, upper = self._aim_and_room(now)
        if lower.max(initial=0) <= 0 <= upper.min(initial=0):
            return aim
        step = self._solver.solve(lower - LEEWAY, upper + LEEWAY)
        return aim + self.unwhiten.dot(step[: len(aim)])

    def share_within_limits(self, now: Situation, part: Floats) -> float:
        """Return how much of a part of the features may stay, before a level meets a limit."""
        if not len(self.bounded):
            return 1
        aim, lower, upper = self._aim_and_room(replace(now, features=now.features - part))
        push = self.aimed_rows.on_features[len(aim) :].dot(part)
        room = np.where(push > 0, upper[len(aim) :], lower[len(aim) :])
        matters = np.abs(push) > NOTABLE * np.abs(push).max(initial=0)
        return max(float((room[matters] / push[matters]).min(initial=1)), 0)

    def changes(self, now: Situation) -> tuple[Floats, Floats]:
        """Return (sample, input) and (sample, output): how far the plan takes each from now."""
        plan = self.plan(now)
        moves = plan.reshape(-1, len(self.lengths)).repeat(self.lengths, axis=1)
        drift = self.drift(now).reshape(-1, len(self.forced)).T
        return moves.cumsum(axis=1).T, self.between_checks @ (drift + self.forced @ plan)

    def _aim_and_room(self, now: Situation) -> tuple[Floats, Floats, Floats]:
        """Return the aim, and how far down and up from it each row may go."""
        rows, levels = self.aimed_rows(now), now.levels[self.bounded]
        rates, reach = self._usual_reach
        if now.held is not None:
            rates, reach = self._reach(np.where(now.held, 0, self.rate))
        lower = np.concatenate([-rates, np.minimum(self.low - levels, reach)])
        upper = np.concatenate([rates, np.maximum(self.high - levels, -reach)])
        return rows[: len(rates)], lower - rows, upper - rows

    def _reach(self, rate: Floats) -> tuple[Floats, Floats]:
        """Return the most of each move, and how far each of the other rows can get."""
        inputs = np.outer(rate[self.limited_inputs], self.lengths.cumsum()).ravel()
        outputs = np.full(len(self.bounded) - len(inputs), np.inf)
        return rate.repeat(len(self.lengths)), np.concatenate([inputs, outputs])
