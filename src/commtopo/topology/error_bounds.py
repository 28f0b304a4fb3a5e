"""The paper's bounds on the prediction error of an optimal design, beside what it achieves."""

from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.types import Floats
from commtopo.regression.problem import Problem
from commtopo.topology.solution import Solution


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """Theorem 1 for each agent: lower <= realised <= upper. The sums are the theorem as stated.

    The theorem assumes that the bound on K is `slack` at all-to-all. Where it is not, `upper`
    starts from the bounded all-to-all error instead, for which the same proof holds.
    """

    lower: Floats
    realised: Floats
    upper: Floats
    slack: bool


def theorem_bounds(problem: Problem, design: Solution) -> ErrorBounds:
    """Bound the error by the all-to-all error, plus the cost of the links left out."""
    unbounded = replace(problem, bound=None)
    everyone = [(i, problem.others(i)) for i in range(problem.agent_count)]
    lower = np.array([unbounded.error(*pair) for pair in everyone])
    attainable = np.array([problem.error(*pair) for pair in everyone])
    left_out = np.where(design.adjacency, 0, design.link_costs).sum(axis=1)
    slack = bool(np.allclose(attainable, lower, rtol=1e-9, atol=0))
    return ErrorBounds(lower, design.agent_errors, attainable + left_out, slack)


def lemma_bound(bounds: ErrorBounds, weight: Floats) -> float:
    """Return Lemma 1's bound on ||y - y_hat||_Q^2 in any one training window."""
    return float(np.linalg.eigvalsh(weight)[-1] * bounds.upper.sum())


def worst_window_error(problem: Problem, design: Solution, weight: Floats) -> float:
    """Return the largest ||y - y_hat||_Q^2 over the training windows, in working units."""
    windows, frame, predictor = problem.windows, problem.frame, design.predictor
    known = windows.in_user_units(windows.matrix(frame.regressors), frame.regressors.signal)
    truth = windows.in_user_units(windows.matrix(frame.targets), frame.targets.signal)
    miss = (truth - known @ predictor.gain - predictor.intercept) / windows.scale[
        frame.targets.signal
    ]
    return float(np.sum(miss @ weight * miss, axis=1).max())
