"""The paper's big-M MISOCP, written in cvxpy and solved by SCIP."""

import math
import warnings

import cvxpy as cp

from commtopo.core.deadline import Deadline
from commtopo.core.errors import SolverError
from commtopo.topology.solvers.big_m import Answer, BigM, BigMData


def misocp(model: BigMData) -> tuple[cp.Problem, cp.Variable]:
    """Return one block row of the paper's relaxed problem, on the compressed data, and its delta.

    min   sum_j c_j delta_j + ||Y^F - K [U^P; Y^P; U^F]||_F^2
    s.t.  -M delta_j <= K_j <= M delta_j   for each sender j
          -M <= K <= M,   delta_j in {0, 1}
    """
    x, y, c, m = model.regressors.T, model.targets.T, model.link_costs, model.bound
    k = cp.Variable((len(y), len(x)), bounds=[-model.limits.T, model.limits.T])
    delta = cp.Variable(len(c), boolean=True)
    constraints = [model.cut_rows @ delta <= model.cut_limits]
    for j, block in model.blocks.items():
        constraints += [-m * delta[j] <= k[:, block], k[:, block] <= m * delta[j]]
    # A cone for each predicted value, as SCIP refines its approximation cone by cone.
    error = sum(cp.sum_squares(y[row] - k[row] @ x) for row in range(len(y)))
    return cp.Problem(cp.Minimize(c @ delta + error), constraints), delta


class Scip(BigM):
    def solve(self, model: BigMData, deadline: Deadline) -> Answer:
        problem, delta = misocp(model)
        # `Problem.solve` raises when SCIP is stopped with no solution, and the bound is lost.
        data, chain, inverse = problem.get_problem_data(cp.SCIP)
        options = {"scip_params": {"limits/time": min(deadline.remaining, 1e20)}}
        result = chain.solve_via_data(problem, data, solver_opts=options)
        status = result["scip_status"]
        if status == "infeasible":
            return Answer(None, math.inf, finished=True)
        if status == "userinterrupt":
            deadline.interrupt()
        elif status not in ("optimal", "timelimit"):
            raise SolverError(f"SCIP stopped with status {status!r}. Use `solver='search'`.")
        if "primal" in result:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem.unpack_results({**result, "status": cp.OPTIMAL}, chain, inverse)
        return Answer(delta.value, result["model"].getDualbound(), finished=status == "optimal")
