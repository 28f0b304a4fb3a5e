"""Spreading receivers over the cores."""

import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from commtopo.core.deadline import Deadline
from commtopo.core.threads import one_blas_thread
from commtopo.topology.solvers.interface import Solver

ProgressCallback = Callable[[int, int], None]
"""Called with how many parts are done, and how many there are."""

SERIAL_SECONDS = 0.1
"""Work that ends sooner than this is not worth starting processes for."""

_inherited: tuple[Sequence[Solver], int, Deadline]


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
    begun = time.monotonic()
    with one_blas_thread():
        for done, solver in enumerate(solvers):
            workers = min(core_count(), len(solvers) - done)
            if workers > 1 and time.monotonic() - begun > SERIAL_SECONDS:
                _advance_in_workers(solvers[done:], effort, deadline, workers)
                return
            solver.advance(effort, deadline)


def core_count() -> int:
    """Return how many workers to use: the cores that we may run on, or OMP_NUM_THREADS."""
    # Workers share the factorisation by forking, which is safe only on Linux.
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    cores, asked = len(os.sched_getaffinity(0)), os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() else cores


def _advance_in_workers(
    solvers: Sequence[Solver], effort: int, deadline: Deadline, workers: int
) -> None:
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _inherit, (solvers, effort, deadline))
    try:
        with warnings.catch_warnings():
            # The workers touch none of the locks that another thread might hold at the fork.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            states = pool.map(_advance, range(len(solvers)))
        for solver, state in zip(solvers, states, strict=True):
            solver.state = state
    except BaseException:
        deadline.stop()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(solvers: Sequence[Solver], effort: int, deadline: Deadline) -> None:
    global _inherited
    _inherited = solvers, effort, deadline
    # Ctrl-C reaches the whole process group; the parent passes it on through the deadline.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _advance(position: int) -> Any:
    solvers, effort, deadline = _inherited
    solvers[position].advance(effort, deadline)
    return solvers[position].state
