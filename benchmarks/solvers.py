"""The exact search beside the mixed-integer model, and beside two heuristics."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from abess import MultiTaskRegression

from benchmarks.workloads import network_record, paper_record
from commtopo.core.errors import LicenceError
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import Problem, Senders, compress
from commtopo.topology.greedy import errors_with_one_more
from commtopo.topology.solve import design_at_cost, load_solver

Method = Callable[[Problem, float], float]
MOST_ABESS_SENDERS = 12


def exact(solver: str, problem: Problem, cost: float) -> float:
    return design_at_cost(problem, cost, solver).objective


def greedy(problem: Problem, cost: float) -> float:
    """Add the sender that helps most, for as long as it gains more than it costs."""
    total = 0.0
    for receiver in range(problem.agent_count):
        senders: Senders = ()
        while True:
            errors = errors_with_one_more(problem, receiver, senders)
            if errors.min() + cost >= problem.error(receiver, senders):
                break
            senders = (*senders, int(errors.argmin()))
        total += problem.error(receiver, senders) + cost * len(senders)
    return total


def abess(problem: Problem, cost: float) -> float:
    """Let abess choose each number of senders on the compressed data; refit, and keep the best."""
    frame, total = problem.frame, 0.0
    everything = np.arange(len(frame.regressors)), np.arange(len(frame.targets))
    x, y, _ = problem.data.reduce(*everything)
    for receiver in range(problem.agent_count):
        least = problem.error(receiver, ())
        for count in range(1, min(MOST_ABESS_SENDERS, problem.agent_count - 1) + 1):
            model = MultiTaskRegression(
                support_size=[count + 1],
                group=frame.regressor_owner,
                always_select=[receiver],
                fit_intercept=False,
            ).fit(x, y[:, frame.targets_of(receiver)], is_normal=False)
            used = set(frame.regressor_owner[np.any(model.coef_, axis=1)].tolist()) - {receiver}
            least = min(least, problem.error(receiver, tuple(used)) + cost * len(used))
        total += least
    return total


def run() -> list[dict[str, object]]:
    """Time each method from the windows to the objective, with the imports already done."""
    methods: dict[str, Method] = {"greedy": greedy, "abess": abess}
    for solver in ("search", "scip", "gurobi"):
        load_solver(solver)
        methods[solver] = partial(exact, solver)
    paper, network = paper_record(), network_record(30, 3000, seed=0)
    cases = [
        ("The paper's, c = 20", paper, 5, 5.0, 20, ["search", "scip", "gurobi", "greedy"]),
        ("The same, horizon 4", paper, 4, 5.0, 20, ["search", "scip", "gurobi", "greedy"]),
        ("30 agents, c = 0.1", network, 5, None, 0.1, ["search", "abess", "greedy"]),
        ("30 agents, c = 100", network, 5, None, 100, ["search", "abess", "greedy"]),
    ]
    rows = []
    for case, record, horizon, bound, cost, names in cases:
        windows, seconds = cut_windows(record, 3, horizon, raw=True), {}
        methods["search"](compress(windows, bound), cost)  # Pay for lazy imports beforehand.
        for name in names:
            start = time.perf_counter()
            try:
                objective = f"{methods[name](compress(windows, bound), cost):.6f}"
            except LicenceError:
                rows.append({"Case": case, "Method": name, "Objective": "not licensed"})
                continue
            seconds[name] = time.perf_counter() - start
            rows.append(
                {
                    "Case": case,
                    "Method": name,
                    "Objective": objective,
                    "Seconds": round(seconds[name], 3),
                    "Over search": round(seconds[name] / seconds["search"], 1),
                }
            )
    return rows
