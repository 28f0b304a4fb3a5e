"""Compare the work that each kind of search charges with the processor time that it takes.

A unit of work is meant to be about a microsecond, so every ratio should be near 1.
Usage: python -m benchmarks.work [PART OF A CASE'S NAME]
"""

import os
import sys
import time
from functools import partial

from benchmarks.workloads import network_record
from commtopo.control.objective import Weights
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.selector import Selector
from commtopo.control.predictive.spc import Spc
from commtopo.control.selection.link_search import Space
from commtopo.core.deadline import Deadline
from commtopo.core.threads import one_blas_thread
from commtopo.identification.least_squares.fit import identify
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import Problem, compress
from commtopo.topology.rules import Rules, build_network
from commtopo.topology.solve import design_at_cost, trace_frontier

ALLOWANCE = 3e6


def problem_of(agents: int, *, duplicated: bool = False, horizon: int = 5, **options) -> Problem:
    record = network_record(agents, 50 * agents, 0)
    if duplicated:
        samples = record.experiments[0].copy()
        samples[:, -1] = samples[:, -2]
        record = Record(record.layout, (samples,))
    return compress(cut_windows(record, 3, horizon, raw=True), **options)


def at_cost(problem: Problem, cost: float, solver: str = "search", **rules):
    return lambda deadline: design_at_cost(
        problem, cost, solver, rules=Rules(**rules), time_limit=deadline
    )


def frontier(problem: Problem, most: int | None = None, **rules):
    return lambda deadline: trace_frontier(problem, most, rules=Rules(**rules), time_limit=deadline)


SCHEMES = {
    "spc": lambda problem: Spc(problem, Weights()),
    "deepc": lambda problem: Deepc(problem.windows, Weights()),
}


def closed_loop(problem: Problem, controller: str, *, stable: bool):
    start, names = design_at_cost(problem, 1.0).adjacency, problem.frame.layout.names
    space = Space.of(build_network(names, 0.0, None), int(start.sum()))
    fitted = problem, identify(problem.windows), SCHEMES[controller](problem)
    choose = partial(Selector.for_control, space=space, start=start, steps=100, stable=stable)
    return lambda deadline: choose(Selector(*fitted, deadline))


CASES = {
    "fast, 30 agents": lambda: at_cost(problem_of(30), 0.002),
    "fast, 100 agents": lambda: at_cost(problem_of(100), 0.02),
    "fast, causal": lambda: at_cost(problem_of(30, causal=True), 0.002),
    "stable, 12 agents": lambda: at_cost(problem_of(12, duplicated=True), 0.001),
    "stable, 40 agents": lambda: at_cost(problem_of(40, duplicated=True), 0.1),
    "bound on K": lambda: at_cost(problem_of(10, bound=0.5), 0.1),
    "bound on K, 30 agents": lambda: at_cost(problem_of(30, bound=1), 0.1),
    "frontier, 10 agents": lambda: frontier(problem_of(10)),
    "frontier, 40 agents": lambda: frontier(problem_of(40), 300),
    "frontier, stable": lambda: frontier(problem_of(10, duplicated=True)),
    "tied, two-way": lambda: at_cost(problem_of(30), 0.004, two_way=True),
    "tied, outgoing": lambda: at_cost(problem_of(30), 0.01, max_outgoing=2),
    "tied, two-way frontier": lambda: frontier(problem_of(10), two_way=True),
    "tied, outgoing frontier": lambda: frontier(problem_of(12), max_outgoing=3),
    "scip": lambda: at_cost(problem_of(4, horizon=1, bound=5), 0.1, "scip"),
    "gurobi": lambda: at_cost(problem_of(8, horizon=2, bound=5), 0.001, "gurobi"),
    "loop, 4 agents": lambda: closed_loop(problem_of(4), "spc", stable=True),
    "loop, spc": lambda: closed_loop(problem_of(10), "spc", stable=False),
    "loop, deepc": lambda: closed_loop(problem_of(10), "deepc", stable=True),
    "loop, 25 agents": lambda: closed_loop(problem_of(25), "spc", stable=True),
}


def main(part: str = "") -> None:
    os.environ["OMP_NUM_THREADS"] = "1"  # No workers, so that this process's time is all of it.
    print(f"{'Case':26}{'Work (millions)':>16}{'Seconds':>9}{'Ratio':>7}")
    for name in (name for name in CASES if part in name):
        with one_blas_thread():
            search, deadline = CASES[name](), Deadline(work=ALLOWANCE)
            start = time.process_time()
            search(deadline)
            seconds, work = time.process_time() - start, deadline.bill.work / 1e6
        print(f"{name:26}{work:16.2f}{seconds:9.2f}{seconds / work:7.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
