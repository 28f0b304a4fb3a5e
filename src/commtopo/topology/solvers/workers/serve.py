"""A worker's side: it advances the solvers that it is sent, until its parent is gone."""

import ctypes
import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import IO, Any

from commtopo.core.deadline import Deadline
from commtopo.topology.solvers import branch_and_bound  # noqa: F401  Loaded before it says ready.
from commtopo.topology.solvers.workers.shared import Address, unpack

PR_SET_PDEATHSIG = 1


class Server:
    def __init__(self) -> None:
        self.requests: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self.deadline = Deadline()
        self._address: Address | None = None
        self._problem: Any = None

    def listen(self, stream: IO[bytes]) -> None:
        """Run beside the work, so that a stop, or the parent's end, is noticed in the middle."""
        try:
            while True:
                kind, content = pickle.load(stream)
                if kind == "stop":
                    self.deadline.stop()
                    continue
                if kind == "round":
                    self.deadline = content[1]
                self.requests.put((kind, content))
        finally:
            os._exit(0)

    def answer(self, kind: str, content: Any) -> Any:
        if kind == "call":
            return content()
        if kind == "round":
            if content[0] != self._address:
                self._address = self._problem = None
                self._problem, self._address = content[0].load(), content[0]
            return None
        outcomes = []
        for solver, effort, work in unpack(content, self._problem):
            share = self.deadline.share(work)
            solver.advance(effort, share)
            outcomes.append((solver.state, share.bill))
        return outcomes


def serve() -> None:
    if sys.platform == "linux":
        # A solver that holds the interpreter's lock would keep `listen` from running.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies, server = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), Server()
    nothing = os.open(os.devnull, os.O_RDWR)
    # On Windows, a Fortran library looks at the standard input as it loads, and would wait there
    # behind `listen` for ever (NumPy issue 24290).
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)  # Whatever a solver prints is no reply.
    threading.Thread(target=server.listen, args=(requests,), daemon=True).start()
    reply: Any = "ready"
    while True:
        replies.write(pickle.dumps(reply, protocol=5))
        replies.flush()
        try:
            reply = server.answer(*server.requests.get())
        except Exception as error:
            reply = error
