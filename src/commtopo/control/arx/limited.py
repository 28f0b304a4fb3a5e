"""A neighbourhood's plan about a tuned move, within the limits.

The aim v* is the planner's best plan among those that begin with the agent's tuned move. With H the
curvature of the planner's cost, the plan solves

    min   (v - v*)' H (v - v*) + violation weight ||excess||^2
    s.t.  |moves| <= rate,   low <= inputs <= high,   low <= outputs - excess <= high

So the tuned move stands until a limit binds, now or later, on the agent or on a sender. An input
that is held has a rate of 0. One outside its limits returns as fast as its rate allows.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from commtopo.control.arx.law import MoveLaw
from commtopo.control.arx.planner import Planner
from commtopo.control.least_norm import LeastNorm
from commtopo.core.errors import SolverError
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.series import hats

LEEWAY = 1e-8
"""Keeps two bounds apart. DAQP would take them for an equality, and keep it for good."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """For every signal, in the user's units. The violation weight is on standardised signals."""

    low: Floats
    high: Floats
    rate: Floats
    violation_weight: Floats

    def without(self, signals: Mask) -> Bounds:
        low, high = np.where(signals, -np.inf, self.low), np.where(signals, np.inf, self.high)
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class Situation:
    """What an agent knows of its neighbourhood, in standardised signals."""

    features: Floats
    levels: Floats
    """Each signal's last value."""
    surprise: Floats | None
    """(sample, external signal): how a forecast's changes differ from those foreseen."""
    held: Mask
    """For each input."""


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Some numbers that follow from a situation's features and its surprise."""

    on_features: Floats
    on_surprise: Floats

    @classmethod
    def of(cls, *parts: Floats) -> LinearMap:
        return cls(*(part.reshape(len(part), part.shape[1] * part.shape[2]) for part in parts))

    def __call__(self, now: Situation) -> Floats:
        result = self.on_features @ now.features.ravel()
        return result if now.surprise is None else result + self.on_surprise @ now.surprise.ravel()


class LimitedPlanner:
    """Its rows are the moves, then the limited inputs at each block's end, then such outputs."""

    def __init__(self, planner: Planner, law: MoveLaw, bounds: Bounds) -> None:
        self._planner, self._law, signals = planner, law, planner.signals
        centre, scale = planner.model.centre[signals], planner.model.scale[signals]
        low, high = ((side[signals] - centre) / scale for side in (bounds.low, bounds.high))
        self._rate = (bounds.rate[signals] / scale)[planner.is_input]
        is_bounded = np.isfinite(low) | np.isfinite(high)
        self._is_limited = bool(is_bounded.any() or np.isfinite(self._rate).any())
        self._inputs = np.flatnonzero(is_bounded & planner.is_input)
        self._outputs = np.flatnonzero(is_bounded & planner.is_output)
        blocks, checks = len(planner.lengths), len(planner.checks)
        self._bounded = np.r_[self._inputs.repeat(blocks), self._outputs.repeat(checks)]
        self._low, self._high = low[self._bounded], high[self._bounded]
        self._violation_weight = bounds.violation_weight[signals[self._outputs]]
        self._first, self._usual_reach = planner.first_moves(law.agent), self._reach(self._rate)
        self._tuned = law.gain.reshape(len(law.gain), law.gain.shape[1] * law.gain.shape[2])

    def move(self, now: Situation) -> Floats:
        if len(self._first) and (self._is_limited or now.surprise is not None or now.held.any()):
            # Rounding can defeat the solver. The agent then clips the tuned move to its limits.
            with suppress(SolverError):
                return self.plan(now)[self._first]
        return self.tuned_move(now)

    def tuned_move(self, now: Situation) -> Floats:
        return self._tuned @ now.features.ravel()

    def plan(self, now: Situation) -> Floats:
        aim, lower, upper = self._aim_and_room(now)
        if lower.max(initial=0) <= 0 <= upper.min(initial=0):
            return aim
        return aim + self._unwhiten @ self._solver.solve(lower - LEEWAY, upper + LEEWAY)[: len(aim)]

    def expected(self, now: Situation) -> Floats:
        """Return (sample, signal): the inputs and outputs under the plan."""
        planner, plan = self._planner, self.plan(now)
        changes = np.zeros((planner.horizon, len(now.levels)))
        moves = plan.reshape(-1, len(planner.lengths)).repeat(planner.lengths, axis=1)
        changes[:, planner.is_input] = moves.cumsum(axis=1).T
        drift = self._every_drift(now).reshape(-1, len(planner.checks)).T
        changes[:, planner.is_output] = hats(planner.checks) @ (drift + planner.forced @ plan)
        return now.levels + changes

    def _aim_and_room(self, now: Situation) -> tuple[Floats, Floats, Floats]:
        """Return the aim, and how far down and up from it each row may go."""
        rows, levels = self._aimed_rows(now), now.levels[self._bounded]
        rates, reach = self._usual_reach
        if now.held.any():
            rates, reach = self._reach(np.where(now.held, 0, self._rate))
        lower = np.concatenate([-rates, np.minimum(self._low - levels, reach)])
        upper = np.concatenate([rates, np.maximum(self._high - levels, -reach)])
        return rows[: len(rates)], lower - rows, upper - rows

    def _reach(self, rate: Floats) -> tuple[Floats, Floats]:
        """Return the most of each move, and how far each of the other rows can get."""
        planner, inputs = self._planner, np.outer(rate[self._inputs], self._planner.edges[1:])
        outputs = np.full(len(self._outputs) * len(planner.checks), np.inf)
        return rate.repeat(len(planner.lengths)), np.r_[inputs.ravel(), outputs]

    @cached_property
    def _root(self) -> Floats:
        return self._planner.root(self._law.detuning)

    @cached_property
    def _unwhiten(self) -> Floats:
        return solve_triangular(self._root, np.eye(len(self._root)), lower=True).T

    @cached_property
    def _rows(self) -> Floats:
        """(row, unknown)."""
        planner, unknowns = self._planner, len(self._root)
        sums = np.tril(np.ones(len(planner.lengths))) * planner.lengths
        inputs = np.kron(np.eye(len(self._rate))[self._inputs], sums)
        outputs = planner.forced[:, self._outputs - np.count_nonzero(~planner.is_output)]
        return np.vstack([np.eye(unknowns), inputs, *outputs.swapaxes(0, 1)])

    @cached_property
    def _solver(self) -> LeastNorm:
        weight = np.outer(self._violation_weight, self._planner.spans).ravel()
        excess = np.eye(len(self._rows), len(weight), len(weight) - len(self._rows))
        return LeastNorm(np.hstack([self._rows @ self._unwhiten, -excess / np.sqrt(weight)]))

    @cached_property
    def _aimed_rows(self) -> LinearMap:
        planner, first, unknowns = self._planner, self._first, len(self._root)
        pull = planner.pull(np.arange(unknowns), self._law.detuning)
        best = planner.gain(pull)
        follows = cho_solve((self._root, True), np.eye(unknowns)[:, first])
        follows = follows @ np.linalg.inv(follows[first])
        aim = best + np.tensordot(follows, self._law.gain - best[first], 1)
        parts = [
            np.tensordot(self._rows, part, 1) for part in (aim, -planner.response_to_external(pull))
        ]
        for part, drift in zip(parts, self._drift(self._outputs), strict=True):
            part[len(part) - len(drift) :] += drift
        return LinearMap.of(*parts)

    @cached_property
    def _every_drift(self) -> LinearMap:
        return LinearMap.of(*self._drift(np.flatnonzero(self._planner.is_output)))

    def _drift(self, outputs: Indices) -> tuple[Floats, Floats]:
        """Return the maps to these outputs' changes at the checks, if no input moves."""
        planner = self._planner
        picks = np.eye(len(planner.signals))[outputs][:, planner.is_output]
        mixes = np.einsum("op,cd->ocdp", picks, np.eye(len(planner.checks)))
        mixes = mixes.reshape(len(outputs) * len(planner.checks), *mixes.shape[2:])
        return planner.free(mixes), planner.response_to_external(mixes)
