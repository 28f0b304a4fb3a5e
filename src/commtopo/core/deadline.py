"""When to stop searching: at a time limit, or at Ctrl-C."""

from __future__ import annotations

import math
import mmap
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from commtopo.core.errors import InputError

AUTOMATIC_SECONDS = 30.0
"""A chosen cost can lie where proof is slow, and the user has asked for no such wait."""


class Deadline:
    """A time limit that starts now, and that can be ended early."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not seconds >= 0:
            raise InputError(f"The time limit must be 0 or more seconds, not {seconds}.")
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)
        # Shared memory, so that forked workers see a stop too.
        self._stopped = mmap.mmap(-1, 1)

    @classmethod
    def of(cls, time_limit: float | Deadline | None) -> Deadline:
        return time_limit if isinstance(time_limit, Deadline) else cls(time_limit)

    @property
    def remaining(self) -> float:
        return 0.0 if self.was_stopped else max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    @property
    def is_set(self) -> bool:
        return self._end < math.inf

    @property
    def was_stopped(self) -> bool:
        return bool(self._stopped[0])

    def interrupt(self) -> None:
        """Pass on a Ctrl-C that a solver's own handler has swallowed."""
        signal.raise_signal(signal.SIGINT)
        self.stop()

    def stop(self) -> None:
        self._stopped[0] = 1

    @contextmanager
    def stopped_by_interrupt(self) -> Iterator[None]:
        """Within this block the first Ctrl-C ends the search, and a second one interrupts."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            self.stop()
            signal.signal(signal.SIGINT, previous)

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


class TimeLimit:
    """Starts when it is made."""

    def __init__(self, time_limit: float | None) -> None:
        self._deadline, self._started = Deadline(time_limit), time.monotonic()

    @contextmanager
    def searching(self, *, bounded: bool = False) -> Iterator[Deadline]:
        """Yield the search's deadline, which Ctrl-C brings forward.

        Without a time limit of the user's, a `bounded` search still ends.
        """
        seconds = AUTOMATIC_SECONDS if bounded else None
        if (left := self._deadline.remaining) < math.inf:
            # Leave time for starting up, and for refitting and checking the result.
            seconds = left - min(0.2 * left, 1 + 0.3 * (time.monotonic() - self._started))
        deadline = Deadline(seconds)
        with deadline.stopped_by_interrupt():
            yield deadline
        if deadline.was_stopped:
            self._deadline.stop()  # One Ctrl-C ends the call's later searches too.
