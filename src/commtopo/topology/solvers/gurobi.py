"""The paper's big-M model in gurobipy."""

import math

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from commtopo.core.deadline import Deadline
from commtopo.core.errors import LicenceError, SolverError
from commtopo.topology.solvers.big_m import Answer, BigM, BigMData

FREE_LICENCE_VARIABLES = 200
ALTERNATIVES = "`solver='search'` and `solver='scip'` need no licence."
SETTINGS = {"MIPGap": 1e-8, "MIPGapAbs": 0.0, "IntFeasTol": 1e-9, "IntegralityFocus": 1}

WORK_PER_UNIT = 2e6
"""Our work in one of Gurobi's own deterministic units."""


class Gurobi(BigM):
    @property
    def next_work(self) -> float:
        """The work of building the model."""
        return 10_000 + 50 * self.unknowns

    def solve(self, model: BigMData, deadline: Deadline) -> Answer:
        with _environment() as environment, gp.Model(env=environment) as solver:
            try:
                delta = _build(solver, model)
                solver.Params.TimeLimit = min(deadline.remaining, GRB.INFINITY)
                deadline.charge(self.next_work)
                if deadline.work_left < math.inf:
                    # Gurobi repeats a search only on the same number of threads.
                    solver.Params.Threads = 1
                    solver.Params.WorkLimit = deadline.work_left / WORK_PER_UNIT
                solver.optimize()
                deadline.charge(solver.Work * WORK_PER_UNIT)
            except gp.GurobiError as error:
                if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise SolverError(f"Gurobi failed ({error}). Use `solver='search'`.") from error
                raise LicenceError(
                    f"Gurobi's size-limited licence stops at {FREE_LICENCE_VARIABLES} variables in "
                    f"a quadratic model, and agent {model.agent} needs {solver.NumVars}. Use a "
                    f"shorter past or horizon, or a full licence. {ALTERNATIVES}"
                ) from error
            status = solver.Status
            # The model is bounded, so "infeasible or unbounded" means infeasible.
            if status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
                return Answer(None, math.inf, finished=True)
            if status == GRB.INTERRUPTED:
                deadline.interrupt()
            elif status not in (GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.WORK_LIMIT):
                raise SolverError(f"Gurobi stopped with status {status}. Use `solver='search'`.")
            found = np.asarray(delta.X) if solver.SolCount else None
            return Answer(found, solver.ObjBound, finished=status == GRB.OPTIMAL)


def _environment() -> gp.Env:
    try:
        return gp.Env(params={"OutputFlag": 0, **SETTINGS})
    except gp.GurobiError as error:
        raise LicenceError(f"Gurobi has no usable licence ({error}). {ALTERNATIVES}") from error


def _build(solver: gp.Model, model: BigMData) -> gp.MVar:
    """Add the model of `scip.misocp`, with the error as a quadratic objective."""
    x, y, m = model.regressors, model.targets, model.bound
    # The variables are K's distance from the all-to-all predictor. Expanded about zero instead,
    # the error is a small difference of large terms, and Gurobi's tolerances swamp it.
    k_all = model.all_to_all
    miss = y - x @ k_all
    gram, slope = x.T @ x, -2 * x.T @ miss

    shift = solver.addMVar(k_all.shape, lb=-model.limits - k_all, ub=model.limits - k_all)
    delta = solver.addMVar(len(model.senders), vtype=GRB.BINARY)
    solver.addConstr(model.cut_rows @ delta <= model.cut_limits)
    for j, block in model.blocks.items():
        solver.addConstr(shift[block] + k_all[block] <= m * delta[j])
        solver.addConstr(shift[block] + k_all[block] >= -m * delta[j])
    columns = [shift[:, target] for target in range(y.shape[1])]
    error = sum(k @ gram @ k + slope[:, target] @ k for target, k in enumerate(columns))
    solver.setObjective(model.link_costs @ delta + error + float(np.sum(miss**2)))
    return delta
