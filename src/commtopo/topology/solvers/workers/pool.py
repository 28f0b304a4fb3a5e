"""The parent's side of the workers. One pool serves every thread of the process.

A worker is a new interpreter, which imports nothing of the user's program. It is spoken to through
its standard input, whose end tells it that the parent has gone. Each has a thread here.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from commtopo.core.errors import SolverError
from commtopo.topology.solvers.workers.cores import core_count

Done = TypeVar("Done")

IDLE_SECONDS = 10
GREETING, GREETING_SECONDS = b"commtopo", 10
"""A worker says this before its slow imports. A program that does not is not Python."""
BOOT = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.stdout.buffer.write({GREETING!r})
sys.stdout.buffer.flush()
sys.path[:] = sys.argv[1:]
from commtopo.topology.solvers.workers.serve import serve
serve()
"""
"""Ctrl-C reaches the whole process group. The parent passes it on as a stop."""
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Worker:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[Callable[[Worker], None]] = SimpleQueue()
        self._sending = threading.Lock()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
            # With this, Python spawns the process without running a library's handlers for a fork.
            close_fds=sys.platform == "win32",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def greets(self) -> bool:
        """Wait for the greeting. A silent program is ended after a while, or when this one ends."""
        assert self.process.stdout
        heard: SimpleQueue[bytes] = SimpleQueue()
        descriptor = self.process.stdout.fileno()
        # Windows cannot wait on a pipe with a time limit, so a thread does the waiting.
        threading.Thread(
            target=lambda: heard.put(os.read(descriptor, len(GREETING))), daemon=True
        ).start()
        atexit.register(self.process.kill)
        try:
            return heard.get(timeout=GREETING_SECONDS) == GREETING
        except Empty:
            return False
        finally:
            atexit.unregister(self.process.kill)

    def await_readiness(self) -> None:
        if not self.greets():
            raise SolverError(f"{sys.executable} is not Python.")
        self.receive()

    def send(self, kind: str, content: object = None) -> None:
        assert self.process.stdin
        # A worker that has died is found out by `receive`.
        with self._sending, suppress(OSError, ValueError):
            self.process.stdin.write(pickle.dumps((kind, content), protocol=5))
            self.process.stdin.flush()

    def receive(self) -> Any:
        """Return the worker's next reply, or raise what it raised."""
        assert self.process.stdout
        try:
            reply = pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            self.close()
            code = self.process.returncode
            how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
            raise SolverError(
                f"A worker process of the search {how}. If the machine ran out of memory, set the "
                "environment variable OMP_NUM_THREADS to use fewer workers, or to 1 for none."
            ) from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:
            pass  # Leaving it closes the pipes, and waits.


class Pool:
    def __init__(self) -> None:
        self.idle: list[Worker] = []
        self._lock, self._count, self._owner = threading.Lock(), 0, os.getpid()
        # In a frozen or an embedded Python, `sys.executable` is the application itself.
        is_python = "python" in Path(sys.executable or "").name.lower()
        self._can_start = is_python and not getattr(sys, "frozen", False)

    def start(self, wanted: int) -> None:
        """Have this many workers start, and do not wait for them."""
        with self._lock:
            while self._can_start and self._count < wanted:
                threading.Thread(target=self._keep, name="commtopo worker", daemon=True).start()
                self._count += 1

    def lend(self, job: Callable[[Worker], None]) -> Worker | None:
        """Run a job on the thread of a worker that is ready, if there is one."""
        with self._lock:
            while self.idle:
                if (worker := self.idle.pop()).process.poll() is None:
                    worker.jobs.put(job)
                    return worker
                worker.jobs.put(Worker.close)
        return None

    def delegate(self, work: Callable[[], Done]) -> Future[Done] | None:
        """Have a worker of its own start on some work, if there is a core for it.

        If the worker fails, the future is cancelled, and the caller is to do the work itself.
        """
        if not self._can_start or core_count() < 2:
            return None
        future: Future[Done] = Future()

        def run() -> None:
            try:
                with suppress(Exception), closing(Worker()) as worker:
                    worker.await_readiness()
                    worker.send("call", work)
                    future.set_result(worker.receive())
            finally:
                future.cancel()

        threading.Thread(target=run, name="commtopo errand", daemon=True).start()
        return future

    def _keep(self) -> None:
        worker = None
        try:
            worker = Worker()
            worker.await_readiness()
        except (OSError, SolverError):
            self._can_start = False  # The caller's own process then does all the work.
        else:
            while worker.process.poll() is None and (job := self._next_job(worker)):
                job(worker)
        finally:
            with self._lock:
                self._count -= 1
            if worker:
                worker.close()

    def _next_job(self, worker: Worker) -> Callable[[Worker], None] | None:
        with self._lock:
            self.idle.append(worker)
        with suppress(Empty):
            return worker.jobs.get(timeout=IDLE_SECONDS)
        with self._lock:
            if worker in self.idle:
                self.idle.remove(worker)
                return None
        return worker.jobs.get()


_pool = Pool()


def the_pool() -> Pool:
    global _pool
    if _pool._owner != os.getpid():  # The user's program has forked, and these are its parent's.
        _pool = Pool()
    return _pool
