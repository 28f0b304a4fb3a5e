"""The quadratic program that keeps a plan within limits."""

import numpy as np

from commtopo.control.objective import Limits
from commtopo.control.predictive.law import Law
from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.runtime.least_norm import TOLERANCE, LeastNorm


class QpPlanner:
    """Moves a law's best plan as cheaply as possible, to plan = best + moves z:

        min   ||z||^2 + violation_weight ||excess||^2
        s.t.  low <= inputs <= high,   low <= outputs - excess <= high
              |plan - sent| <= consistency + |kept - sent|

    `sent` is the last plan, shifted. `kept` is what the agent now predicts if it keeps the inputs
    that it sent, so the program is always feasible. Only the bounds change from step to step.
    """

    def __init__(self, law: Law, limits: Limits, scale: Floats) -> None:
        layout, signals = law.frame.layout, law.plans.signal
        self._low, self._high = (side[signals] for side in limits.per_signal(layout))
        self._moves, self._scale = law.moves, scale[signals]
        self._inputs = inputs = int((~layout.is_output[signals]).sum())
        moves = law.moves / self._scale[:, None]
        if inputs and np.linalg.matrix_rank(moves[:inputs], rtol=TOLERANCE) < inputs:
            raise InputError(
                f"The record does not vary the inputs of agent {layout.names[law.agent]!r} enough "
                "for it to plan within limits."
            )
        # Without inputs there is nothing to decide, and limits would only distort the forecast.
        consistent = limits.consistency is not None and inputs > 0
        limited = (np.isfinite(self._low) | np.isfinite(self._high)) & (inputs > 0)
        self._limited = np.flatnonzero(limited)
        # The horizon's last step was in no earlier plan.
        self._tied = np.flatnonzero((law.plans.offset < law.frame.depth - 1) & consistent)
        self._leeway = (limits.consistency or 0) * self._scale[self._tied]
        self._follow = law.moves[self._tied] @ np.linalg.pinv(law.moves[:inputs])
        self._rows = np.r_[self._limited, self._tied]
        self._row_scale = self._scale[self._rows]
        self._lower, self._upper = np.full((2, len(self._rows)), [[-np.inf], [np.inf]])
        self._lower[: len(self._limited)] = self._low[limited]
        self._upper[: len(self._limited)] = self._high[limited]
        soft = np.flatnonzero(self._limited >= inputs)
        excess = np.eye(len(self._rows))[:, soft] / np.sqrt(limits.violation_weight)
        matrix = np.hstack([moves[self._rows], -excess])
        self._solver = LeastNorm(matrix) if len(self._rows) else None

    def solve(self, best: Floats, sent: Floats | None) -> Floats:
        """Return the plan. `sent` is None at the first step, when nothing has been promised."""
        if self._solver is None:
            return best
        inputs = self._inputs
        if sent is not None and len(self._tied):
            kept = best[self._tied] + self._follow @ (sent[:inputs] - best[:inputs])
            promised = sent[self._tied]
            reach = self._leeway + np.abs(kept - promised)
            self._lower[len(self._limited) :] = promised - reach
            self._upper[len(self._limited) :] = promised + reach
        centre = best[self._rows]
        lower, upper = (
            (self._lower - centre) / self._row_scale,
            (self._upper - centre) / self._row_scale,
        )
        solution = self._solver.solve(lower, upper)
        plan = best + self._moves @ solution[: self._moves.shape[1]]
        # The solver meets a limit to its tolerance; an actuator needs it met exactly.
        plan[:inputs] = np.minimum(
            np.maximum(plan[:inputs], self._low[:inputs]), self._high[:inputs]
        )
        return plan
