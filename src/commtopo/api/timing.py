"""A time limit for a whole call, of which the search gets what is left."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from commtopo.core.deadline import Deadline


class Clock:
    """Starts when it is made."""

    def __init__(self, time_limit: float | None) -> None:
        self._deadline, self._started = Deadline(time_limit), time.monotonic()

    @contextmanager
    def searching(self, default: float | None = None) -> Iterator[Deadline]:
        """Yield the search's deadline, which Ctrl-C brings forward.

        Without a time limit of the user's, the search gets `default` seconds.
        """
        seconds = default
        if (left := self._deadline.remaining) < math.inf:
            # Leave time for starting up, and for refitting and checking the result.
            seconds = left - min(0.2 * left, 1 + 0.3 * (time.monotonic() - self._started))
        deadline = Deadline(seconds)
        with deadline.stopped_by_interrupt():
            yield deadline
