"""Distributed data-enabled predictive control, after Koehler et al. (arXiv 2202.12764)."""

import numpy as np
from scipy.linalg import null_space

from commtopo.control.objective import Weights
from commtopo.control.predictive.law import Controller, Law, future, past
from commtopo.core.agents import SHARED
from commtopo.core.types import Floats
from commtopo.records.windows import Entries, Windows
from commtopo.regression.problem import Senders
from commtopo.regression.qr import r_factor_of, upper_factor

SLACK_WEIGHT = 1e3
PROJECTION_WEIGHT_PER_WINDOW = 50.0
"""||g||^2 shrinks as the record grows, so its default weight grows with it."""


class Deepc(Controller):
    """Each agent combines recorded windows of its own signals and those that it hears.

        min   stage cost of (U^F g, Y^F g) + slack_weight ||sigma||^2
                  + projection_weight ||(I - Pi) g||^2
        s.t.  U^P g = own past inputs
              [Y^P; H] g = [own past outputs; heard signals, past and expected] + sigma

    H holds the senders' outputs and the shared signals. Pi projects onto the rows of
    [U^P; Y^P; H; U^F], so the last term charges only for the part of g that changes the
    prediction without changing what it is predicted from. Unless the record is raw, the windows
    are scaled and taken about their mean.
    """

    def __init__(
        self,
        windows: Windows,
        weights: Weights,
        projection_weight: float | None = None,
        slack_weight: float | None = None,
        target: Floats | None = None,
    ) -> None:
        super().__init__(windows, weights, target)
        if projection_weight is None:
            projection_weight = PROJECTION_WEIGHT_PER_WINDOW * len(windows)
        if slack_weight is None:
            slack_weight = SLACK_WEIGHT
        self.projection_weight, self.slack_weight = projection_weight, slack_weight

    def _work(self, entries: int) -> float:
        return 700 + entries**2 + len(self.windows) * entries * (1 / 100 + entries / 10_000)

    def _solve(self, agent: int, senders: Senders) -> Law:
        frame, layout, scale = self.frame, self.frame.layout, self.windows.scale
        inputs, outputs = layout.inputs_of(agent), layout.outputs_of(agent)
        heard = (np.isin(layout.owner, senders) & layout.is_output) | (layout.owner == SHARED)
        exact = past(frame, inputs)
        noisy = past(frame, outputs) + Entries.grid(np.flatnonzero(heard), range(frame.depth))
        reads, plans = exact + noisy, future(frame, inputs) + future(frame, outputs)
        data, mean = self._data(reads + plans)
        u_past, measured, planned = np.split(data, [len(exact), len(reads)])
        unexplained = null_space(data[: len(reads) + len(inputs) * frame.horizon]).T
        root = np.sqrt(self.cost.weight[plans.signal]) * scale[plans.signal]
        pull = np.r_[np.full(len(noisy), np.sqrt(self.slack_weight)), root]
        cost = np.vstack(
            [
                pull[:, None] * np.vstack([measured, planned]),
                np.sqrt(self.projection_weight) * unexplained,
            ]
        )
        # The columns of `aim` and g are the responses to each entry read, then to each target.
        aim = np.zeros((len(cost), len(data)))
        aim[: len(pull), len(exact) :] = np.diag(pull)

        # g = a solution of the equality constraint, plus the best move that keeps it.
        g = np.linalg.pinv(u_past) @ np.eye(len(exact), len(data))
        free = null_space(u_past)
        left, size, right = _reduced_svd(cost @ free)
        moves = free @ right.T / size
        g += moves @ (left.T @ (aim - cost @ g))

        units = scale[plans.signal, None]
        gain, aiming = np.split(
            units * planned @ g / scale[(reads + plans).signal], [len(reads)], 1
        )
        read_mean, plan_mean = np.split(mean, [len(reads)])
        offset = (
            plan_mean - gain @ read_mean + aiming @ (self.cost.target[plans.signal] - plan_mean)
        )
        fewest_moves = upper_factor((planned @ moves).T).T
        return Law(frame, agent, reads, gain, offset, units * fewest_moves)

    def _data(self, entries: Entries) -> tuple[Floats, Floats]:
        """Return the Hankel rows in an orthonormal basis of their span, and their means."""
        r_factor, mean = r_factor_of(self.windows, entries)
        _, size, right = _reduced_svd(r_factor, len(self.windows))
        return right.T * size, self.windows.in_user_units(mean, entries.signal)


def _reduced_svd(matrix: Floats, rows: int = 0) -> tuple[Floats, Floats, Floats]:
    left, size, right = np.linalg.svd(matrix, full_matrices=False)
    kept = size > np.finfo(float).eps * max(rows, *matrix.shape) * size.max(initial=0)
    return left[:, kept], size[kept], right[kept]
