"""The paper's big-M MISOCP, written in cvxpy and solved by SCIP."""

import math
import warnings

import cvxpy as cp

from commtopo.core.deadline import Deadline
from commtopo.core.errors import SolverError
from commtopo.topology.solvers.big_m import Answer, BigM, BigMData

NODES_PER_ROOT = 20
"""The root node, where the cones are approximated, takes as much work as this many others."""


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
    @property
    def next_work(self) -> float:
        """The work of the root node."""
        return 15_000 * self.unknowns * max(1, self.unknowns / 400)

    def solve(self, model: BigMData, deadline: Deadline) -> Answer:
        problem, delta = misocp(model)
        # `Problem.solve` raises when SCIP is stopped with no solution, and the bound is lost.
        data, chain, inverse = problem.get_problem_data(cp.SCIP)
        root, node = self.next_work, self.next_work / NODES_PER_ROOT
        limits = {"limits/time": min(deadline.remaining, 1e20)}
        if deadline.work_left < math.inf:
            limits["limits/totalnodes"] = 1 + int((deadline.work_left - root) / node)
        result = chain.solve_via_data(problem, data, solver_opts={"scip_params": limits})
        deadline.charge(root + node * max(0, result["model"].getNTotalNodes() - 1))
        status = result["scip_status"]
        if status == "infeasible":
            return Answer(None, math.inf, finished=True)
        if status == "userinterrupt":
            deadline.interrupt()
        elif status not in ("optimal", "timelimit", "totalnodelimit"):
            raise SolverError(f"SCIP stopped with status {status!r}. Use `solver='search'`.")
        if "primal" in result:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem.unpack_results({**result, "status": cp.OPTIMAL}, chain, inverse)
        return Answer(delta.value, result["model"].getDualbound(), finished=status == "optimal")
