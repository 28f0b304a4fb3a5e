"""Spreading receivers over the cores.

Each solver gets its share of the allowance of work before a round, and the bills are settled after
it. So what a solver does never depends on which process ran it, or on what ran beside it.
"""

import math
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from commtopo.core.deadline import Bill, Deadline
from commtopo.core.threads import one_blas_thread
from commtopo.topology.solvers.interface import Solver

ProgressCallback = Callable[[int, int], None]
"""Called with how many parts are done, and how many there are."""

SERIAL_SECONDS = 0.1
"""Work that ends sooner than this is not worth starting processes for."""

_inherited: tuple[Sequence[Solver], int, Sequence[Deadline]]


def solve_all(
    solvers: Sequence[Solver], deadline: Deadline, progress: ProgressCallback | None
) -> None:
    """Work in rounds of growing effort, so that a stop finds every receiver about as far on."""
    effort, pending = 8 if deadline.is_set else 256, list(solvers)
    while pending:
        advance_all(pending, effort, deadline)
        pending = [solver for solver in pending if not solver.choice.proven]
        if progress:
            progress(len(solvers) - len(pending), len(solvers))
        if deadline.passed:
            return
        effort += effort // 2


def advance_all(solvers: Sequence[Solver], effort: int, deadline: Deadline) -> None:
    shares, begun = _shares(solvers, deadline), time.monotonic()
    with one_blas_thread():
        for done, solver in enumerate(solvers):
            workers = min(core_count(), len(solvers) - done)
            if workers > 1 and time.monotonic() - begun > SERIAL_SECONDS:
                _advance_in_workers(solvers[done:], effort, shares[done:], workers)
                break
            solver.advance(effort, shares[done])
    for share in shares:
        deadline.settle(share.bill)
    if not any(share.bill.work for share in shares) and not all(s.choice.proven for s in solvers):
        deadline.forfeit()


def _shares(solvers: Sequence[Solver], deadline: Deadline) -> list[Deadline]:
    """Split the work left evenly or, if that is too little for a step each, among the first."""
    left = whole = deadline.work_left
    if whole == math.inf:
        return [deadline.share(whole) for _ in solvers]
    shares = []
    for solver in solvers:
        step = solver.next_work
        work = min(left, max(step, whole / len(solvers))) if step <= left else 0.0
        shares.append(deadline.share(work))
        left -= work
    return shares


def core_count() -> int:
    """Return how many workers to use: the cores that we may run on, or OMP_NUM_THREADS."""
    # Workers share the factorisation by forking, which is safe only on Linux.
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    cores, asked = len(os.sched_getaffinity(0)), os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() else cores


def _advance_in_workers(
    solvers: Sequence[Solver], effort: int, shares: Sequence[Deadline], workers: int
) -> None:
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _inherit, (solvers, effort, shares))
    try:
        with warnings.catch_warnings():
            # The workers touch none of the locks that another thread might hold at the fork.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            outcomes = pool.map(_advance, range(len(solvers)))
        for solver, share, outcome in zip(solvers, shares, outcomes, strict=True):
            solver.state, share.bill = outcome
    except BaseException:
        shares[0].stop()  # A stop is common to a deadline and all its shares.
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(solvers: Sequence[Solver], effort: int, shares: Sequence[Deadline]) -> None:
    global _inherited
    _inherited = solvers, effort, shares
    # Ctrl-C reaches the whole process group; the parent passes it on through the deadline.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _advance(position: int) -> tuple[Any, Bill]:
    solvers, effort, shares = _inherited
    solvers[position].advance(effort, shares[position])
    return solvers[position].state, shares[position].bill
