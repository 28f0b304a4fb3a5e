"""Distributed subspace predictive control: each agent plans with its rows of the predictor K."""

import numpy as np
from scipy.linalg import solve_triangular

from commtopo.control.objective import StageCost, Weights
from commtopo.control.predictive.law import Controller, Law, future
from commtopo.core.types import Floats
from commtopo.records.windows import Entries, Frame
from commtopo.regression.gram import cholesky_work
from commtopo.regression.predictor import unscaled
from commtopo.regression.problem import Problem, Senders


class Spc(Controller):
    """min stage cost  s.t.  y = K [own past; senders' pasts and input plans; shared; u]."""

    def __init__(self, problem: Problem, weights: Weights, target: Floats | None = None) -> None:
        super().__init__(problem.windows, weights, target)
        self.problem = problem

    def _work(self, entries: int) -> float:
        return 300 + 3 * cholesky_work(entries)

    def _solve(self, agent: int, senders: Senders) -> Law:
        fit = self.problem.fit(agent, senders)
        gain, intercept = unscaled(self.problem, agent, fit)
        entries = self.frame.regressors[fit.regressors]
        return spc_law(self.frame, agent, entries, gain, intercept, self.cost)


def spc_law(
    frame: Frame, agent: int, entries: Entries, gain: Floats, intercept: Floats, cost: StageCost
) -> Law:
    """Return the law of an agent whose outputs are `entries @ gain + intercept`."""
    owner = frame.layout.owner
    decided = (owner[entries.signal] == agent) & (entries.offset >= frame.past)
    inputs, planned = decided.sum(), future(frame, np.flatnonzero(owner == agent)).signal
    # planned = forced @ inputs + free @ read + constant
    forced = np.vstack([np.eye(inputs), gain[decided].T])
    free = np.vstack([np.zeros((inputs, (~decided).sum())), gain[~decided].T])
    constant = np.r_[np.zeros(inputs), intercept]
    root = np.sqrt(cost.weight[planned])
    basis, r_factor = np.linalg.qr(root[:, None] * forced)
    moves = forced @ solve_triangular(r_factor, np.eye(inputs))
    correction = moves @ (basis.T * root)
    offset = constant + correction @ (cost.target[planned] - constant)
    reads = entries[np.flatnonzero(~decided)]
    return Law(frame, agent, reads, free - correction @ free, offset, moves)
