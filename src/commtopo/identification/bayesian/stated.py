"""What the user knows of the plant, as conditions on the terms of its equations.

- A path that is ruled out stays out of its output's equation, as does any output that it may reach.
- An integrating output can rest at any level. `LagProducts` counts that as an observation.
- A gain's range cuts off the posterior. Hold the output at g after a unit step of the input, and
  let the other outputs settle. What its own equation then has left over is d (gain - g), which is
  linear in its terms. So is d, the output's self-regulation, which is positive if it settles.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Mask
from commtopo.identification.bayesian.equation import Equation
from commtopo.identification.bayesian.truncation import Truncation
from commtopo.identification.knowledge import Knowledge
from commtopo.identification.steady import lag_weights, settled

RUNS_AWAY = 3.0
"""In standard deviations. A stated gain implies that its output settles, unless the log shows this
clearly that it does not."""
MOST_SWEEPS, PATIENCE = 200, 20
"""Each equation is corrected in turn, for the others as they then are. Where they keep undoing each
other for PATIENCE sweeps, the model starts again from half way to the mean."""


class GainRange(NamedTuple):
    input: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Stated:
    """In the model's units, and for its samples."""

    layout: Layout
    integrating: Mask
    ruled_out: Mask
    """(output, input), among all signals."""
    ranges: Mapping[int, Sequence[GainRange]]
    """By output."""

    @classmethod
    def of(cls, knowledge: Knowledge, layout: Layout, scale: Floats, interval: int) -> Stated:
        integrating = np.isin(layout.signals, knowledge.integrating)
        ruled_out, ranges = np.zeros((len(scale),) * 2, dtype=bool), dict[int, list[GainRange]]()
        for known in knowledge.gains:
            y, u = map(layout.signals.index, (known.output, known.input))
            unit = scale[u] / scale[y] * (interval * knowledge.sample_time) ** integrating[y]
            ruled_out[y, u] = known.is_ruled_out
            if not known.is_ruled_out and np.isfinite(known.ends).any():
                ranges.setdefault(y, []).append(GainRange(u, *unit * np.array(known.ends)))
        return cls(layout, integrating, ruled_out, ranges)

    def kept(self, target: int) -> list[int]:
        """Return the signals that an equation must read."""
        return [one.input for one in self.ranges.get(target, ())]

    def allowed(self, target: int) -> Mask:
        """Mark those that it may."""
        barred = self.ruled_out[target]
        return ~barred & (~self.layout.is_output | self.ruled_out[:, barred].all(axis=1))


class Conditioning:
    """Makes models of these `equations` obey. Each model is (lag, signal) for each equation."""

    def __init__(self, stated: Stated, equations: Sequence[Equation]) -> None:
        self._stated, self._equations = stated, {one.target: one for one in equations}
        self._weights = lag_weights(equations[0].lags.past, stated.integrating)
        self.mean = {target: one.terms for target, one in self._equations.items()}
        self._signs, self._cuts = dict[int, float](), dict[int, Truncation]()
        for target in stated.ranges:
            self._cut(target)
        self.mean = self.obeying(self.mean)

    def error_drawn(self, target: int, rng: np.random.Generator) -> Floats:
        """Return a draw of an equation's terms, less their `mean`."""
        equation = self._equations[target]
        drawn = rng.standard_normal(equation.rank)
        return equation.error(
            self._cuts[target].error(drawn, rng) if target in self._cuts else drawn
        )

    def obeying(self, model: Mapping[int, Floats]) -> dict[int, Floats]:
        """Return the model with the likeliest small changes that make it obey exactly."""
        model = {target: self._integrating(target, terms) for target, terms in model.items()}
        for sweep in range(1, MOST_SWEEPS):
            if not (wrong := [y for y in self._stated.ranges if self._corrected(y, model)]):
                return model
            if not sweep % PATIENCE:
                model.update({y: (terms + self.mean[y]) / 2 for y, terms in model.items()})
        raise InputError(
            f"No model was found with the `gains` of {self._stated.layout.signals[wrong[0]]!r}. "
            "Widen them, or leave some out."
        )

    def _integrating(self, target: int, terms: Floats) -> Floats:
        terms = terms.copy()
        for level in np.flatnonzero(self._stated.integrating & terms.any(axis=0)):
            own = terms[:, level]
            own[np.abs(own).argmax()] += (level == target) - own.sum()
        return terms

    def _parts(self, target: int, model: Mapping[int, Floats]) -> tuple[Floats, Floats, float]:
        """Return d and each d gain, as rows on the terms and as values, and a settling d's sign."""
        stated, count = self._stated, len(self._stated.integrating)
        matrix = np.diag(1.0 - stated.integrating)
        matrix[list(model)] -= [np.sum(terms * self._weights, axis=0) for terms in model.values()]
        others = stated.layout.is_output & (np.arange(count) != target)
        steps = np.eye(count)[:, [target, *stated.kept(target)]]
        steps[:, 0] *= -1
        signals = settled(matrix, others, steps)
        _, groups = connected_components(matrix != 0, connection="strong")
        around = others & (groups == groups[target])
        sign = np.linalg.slogdet(matrix[around][:, around])[0] or 1.0
        return self._weights * signals.T[:, None], -matrix[target] @ signals, sign

    def _cut(self, target: int) -> None:
        equation, ranges = self._equations[target], self._stated.ranges[target]
        rows, values, sign = self._parts(target, self.mean)
        rows = equation.whitened(rows)
        sign *= -1 if sign * values[0] < -RUNS_AWAY * np.linalg.norm(rows[0]) else 1
        regulation, *each = np.eye(len(values))
        sides = [
            side * (own - end * regulation)
            for own, one in zip(each, ranges, strict=True)
            for side, end in ((1, one.low), (-1, one.high))
            if np.isfinite(end)
        ]
        mixes = sign * np.array([regulation, *sides])
        self._signs[target], self._cuts[target] = sign, Truncation(mixes @ rows, mixes @ values)
        self.mean[target] = self.mean[target] + equation.error(self._cuts[target].mean)

    def _corrected(self, target: int, model: dict[int, Floats]) -> bool:
        """Mirror any gain that is out of its range back into it. Return whether there was one."""
        equation, (rows, values, _) = self._equations[target], self._parts(target, model)
        regulation = self._signs[target] * max(abs(values[0]), 1e-12)
        gains, (_, low, high) = values[1:] / regulation, np.array(self._stated.ranges[target]).T
        beyond, settles = gains - np.clip(gains, low, high), regulation * values[0] > 0
        if settles and (np.abs(beyond) <= 1e-9 * np.abs(gains)).all():
            return False
        aims = gains - beyond - np.clip(beyond, (low - high) / 2, (high - low) / 2)
        mixes = np.eye(len(values))
        mixes[1:, 0] = -aims
        changes = np.r_[regulation, 0 * aims] - mixes @ values
        mixes, changes = mixes[int(settles) :], changes[int(settles) :]
        step = np.linalg.lstsq(mixes @ equation.whitened(rows), changes)[0]
        model[target] = self._integrating(target, model[target] + equation.error(step))
        return True
