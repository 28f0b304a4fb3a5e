"""The quadratic program to which every controller reduces its limits."""

import math
from typing import Any

import numpy as np

from commtopo.core.errors import SolverError
from commtopo.core.types import Floats

TOLERANCE = 1e-9


class LeastNorm:
    """The shortest z with lower <= matrix z <= upper.

    The active-set solver DAQP starts each solve from the last one's active set.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self._solver = self._fresh_solver()

    def __reduce__(self) -> tuple[Any, ...]:
        return LeastNorm, (self._matrix,)

    def solve(self, lower: Floats, upper: Floats) -> Floats:
        for _ in range(2):
            self._solver.update(bupper=upper, blower=lower)
            solution, _, status, _ = self._solver.solve()
            # If an active bound has become infinite, DAQP reports success with NaN.
            if status >= 1 and math.isfinite(solution.dot(solution)):
                return solution
            self._solver = self._fresh_solver()
        raise SolverError(f"No plan within the limits was found (DAQP's status {status}).")

    def _fresh_solver(self) -> Any:
        import daqp

        rows, unknowns = self._matrix.shape
        solver = daqp.Model()
        solver.setup(
            np.eye(unknowns), np.zeros(unknowns), self._matrix, np.ones(rows), -np.ones(rows)
        )
        solver.settings = {"primal_tol": TOLERANCE, "fval_bound": np.inf}
        return solver
