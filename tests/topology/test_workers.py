"""Workers are safe in someone else's program, and end with it."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from commtopo.core import progress
from commtopo.core.deadline import Deadline
from commtopo.core.errors import LicenceError, SolverError
from commtopo.core.threads import one_blas_thread
from commtopo.plants.random_network import random_network
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.rules import Rules
from commtopo.topology.solve import design_at_cost, design_within_budget
from commtopo.topology.solvers import parallel
from commtopo.topology.solvers.workers import cores, pool
from support import ROOT, leave_the_search_to_workers, simulated_record

HARD = 1e-3
"""A cost at which 24 agents' search does not end."""
PROGRAM = """
import os, sys, threading, time
from commtopo.topology.solvers import parallel
from topology.test_workers import HARD, busy_worker, design_at_cost, problem_of
parallel.core_count = lambda: 2
os.register_at_fork(before=lambda: os._exit(9))
print("started", flush=True)
threading.Thread(target=lambda: print(busy_worker().process.pid, flush=True)).start()
print(design_at_cost(problem_of(24), HARD).status)
"""
"""A script with no main guard, which may be neither forked nor run again."""


def problem_of(agents, seed=0, bound=None):
    plant = random_network(agents, np.random.default_rng(seed))
    return compress(cut_windows(simulated_record(plant, 600, 1e-2, seed), 2, 2, raw=True), bound)


def busy_worker():
    """Wait until a worker has been lent to a round, and return it."""
    lent, lend = [], pool.Pool.lend
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool.Pool, "lend", lambda *given: lent.append(lend(*given)) or lent[-1])
        wait_until(lambda: any(lent))
    return next(filter(None, lent))


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


def test_threads_that_search_at_once_each_get_their_own_design(monkeypatch):
    def links(seed):
        return design_at_cost(problem_of(10, seed), 0.3).links

    alone = list(map(links, range(4)))
    leave_the_search_to_workers(monkeypatch)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(links, range(4))) == alone


def test_the_last_thread_to_leave_gives_blas_its_threads_back():
    def counts():
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        before, first, second = counts(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert 1 in counts()
        second.__exit__(None, None, None)
        assert counts() == before


def test_a_killed_worker_gives_a_clear_error_and_is_replaced(monkeypatch):
    expected = design_at_cost(problem_of(8), 0.3).links
    leave_the_search_to_workers(monkeypatch)
    threading.Thread(target=lambda: busy_worker().process.kill()).start()
    with pytest.raises(SolverError, match=r"worker process.*OMP_NUM_THREADS"):
        design_at_cost(problem_of(24), HARD, time_limit=120)
    assert design_at_cost(problem_of(8), 0.3).links == expected


def test_an_error_in_a_worker_reaches_the_caller(monkeypatch):
    leave_the_search_to_workers(monkeypatch)
    monkeypatch.setenv("GRB_LICENSE_FILE", __file__)
    monkeypatch.setattr(pool, "_pool", pool.Pool())
    with pytest.raises(LicenceError, match="no usable licence"):
        design_at_cost(problem_of(20, bound=5), 0.3, "gurobi")


def test_the_search_goes_on_alone_where_no_worker_can_start(monkeypatch):
    expected = design_at_cost(problem_of(8), 0.3).links
    monkeypatch.setattr(sys, "executable", str(ROOT / "absent/python"))
    monkeypatch.setattr(pool, "_pool", pool.Pool())
    monkeypatch.setattr(parallel, "core_count", lambda: 2)
    monkeypatch.setattr(parallel, "SERIAL_SECONDS", 0)
    assert design_at_cost(problem_of(8), 0.3).links == expected
    wait_until(lambda: not pool.the_pool()._can_start)


@pytest.mark.skipif(sys.platform == "win32", reason="runs a shell script")
@pytest.mark.parametrize("says", ["", "N.", "Usage: host [options]"])
def test_a_program_that_is_not_python_is_given_up_and_ended(monkeypatch, tmp_path, says):
    (host := tmp_path / "python").write_text(f"#!/bin/sh\nprintf '{says}'\nexec sleep 600\n")
    host.chmod(0o755)
    started, worker = [], pool.Worker
    monkeypatch.setattr(pool, "Worker", lambda: started.append(worker()) or started[-1])
    monkeypatch.setattr(pool, "GREETING_SECONDS", 0.2)
    monkeypatch.setattr(sys, "executable", str(host))
    (own := pool.Pool()).start(1)
    wait_until(lambda: started and started[0].process.poll() is not None)
    assert (own.idle, own._can_start) == ([], False)


def test_an_application_that_embeds_python_is_never_started(monkeypatch):
    monkeypatch.setattr(sys, "executable", str(ROOT / "MATLAB.exe"))
    (own := pool.Pool()).start(1)
    assert (own._count, own._can_start) == (0, False)


def test_a_worker_listens_elsewhere_than_on_its_standard_input():
    class Probe:
        def __reduce__(self):
            is_pipe = "stat.S_ISFIFO(os.fstat(0).st_mode)"
            return exec, (f"import os, stat; os.write(2, b'%d' % {is_pipe})",)

    command = [sys.executable, "-c", pool.BOOT, *sys.path]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as worker:
        worker.stdin.write(pickle.dumps(("stop", Probe())))
        worker.stdin.flush()
        assert worker.stderr.read(1) == b"0"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("0::/a", {"b/cpu.max": "100000 100000"}, 64),
        ("3:cpu,cpuacct:/docker/1", {"quota_us": "50000", "period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"quota_us": "-1", "period_us": "100000"}, 64),
        ("", {}, 64),
    ],
)
def test_a_cpu_quota_limits_the_workers(monkeypatch, tmp_path, membership, files, expected):
    for name, text in {**files, "membership": membership}.items():
        path = tmp_path / (f"cpu,cpuacct/cpu.cfs_{name}" if name.endswith("_us") else name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert cores.core_count() == expected


def test_a_stop_reaches_a_worker_in_the_middle_of_its_search(monkeypatch):
    leave_the_search_to_workers(monkeypatch)
    monkeypatch.setattr(
        parallel.Round, "_take", lambda r, _: [r._pending.pop() for _ in [*r._pending]]
    )
    advance_all, deadline = parallel.advance_all, Deadline()
    monkeypatch.setattr(parallel, "advance_all", lambda s, _, *rest: advance_all(s, 10**9, *rest))
    threading.Thread(target=lambda: (busy_worker(), time.sleep(0.3), deadline.stop())).start()
    assert design_at_cost(problem_of(24), HARD, time_limit=deadline).status == "time_limit"


@pytest.mark.skipif(sys.platform != "linux", reason="looks at the process in /proc")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_a_parent_that_is_killed(tmp_path, ending):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, tmp_path / "program.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as parent:
        assert parent.stdout.readline() == "started\n"
        status = Path(f"/proc/{int(parent.stdout.readline())}/status")
        assert "zombie" not in status.read_text()
        parent.send_signal(getattr(signal, ending))

    def has_ended():
        try:
            return "zombie" in status.read_text()
        except OSError:
            return True

    wait_until(has_ended)
    assert parent.returncode == -getattr(signal, ending)


@pytest.mark.parametrize(
    "search",
    [
        lambda problem, **given: design_at_cost(problem, HARD, **given),
        lambda problem, **given: design_at_cost(problem, HARD, rules=Rules(two_way=True), **given),
        lambda problem, **given: design_within_budget(problem, 200, **given),
    ],
)
def test_a_search_shows_a_gap_that_is_true(search, monkeypatch):
    shown, meter = [], progress.Progress()
    monkeypatch.setattr(meter, "gap", lambda *ends: shown.append(ends))
    design = search(problem_of(24), time_limit=Deadline(work=6e5), progress=meter)
    objective, bound = shown[-1]
    assert design.status == "time_limit"
    assert 0 < bound <= design.lower_bound * (1 + 1e-9) < design.objective <= objective * (1 + 1e-9)


def test_a_long_search_says_its_gap_and_what_ctrl_c_does(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    meter, printed = progress.Progress(), []
    with meter.step("Searching", interruptible=True):
        meter.gap(200, 197)
        wait_until(lambda: printed.append(capsys.readouterr().err) or "gap" in printed[-1])
    assert "(gap 1.50%, " in printed[-1]
    assert "Ctrl-C returns the best so far" in printed[-1]


def test_a_time_limit_that_ends_while_scips_model_is_built_stops_it(monkeypatch):
    from commtopo.topology.solvers import scip

    deadline, rows, quicksum = Deadline(), [], scip.quicksum
    monkeypatch.setattr(scip, "quicksum", lambda t: (rows.append(deadline.stop()), quicksum(t))[1])
    problem = problem_of(4, bound=5)
    stopped = design_at_cost(problem, 0.3, "scip", time_limit=deadline)
    assert (len(rows), stopped.status) == (1, "time_limit")
    assert stopped.lower_bound <= design_at_cost(problem, 0.3).objective <= stopped.objective
