"""The messages between agents, and what a receiver makes of them.

A message is an array with a column for each input, output and disturbance of its sender. Its first
rows are a header, which is alike in every column:

    mark        of the sender and its design
    run         drawn anew whenever the sender is started
    count       of samples, or of intervals, in two rows so that single precision holds it
    flags       whether that count is on a clock that all agents share, and the sender hands back
    checks      a sum of the header, and one of the rest in standard deviations

The rest is an extract of the sender's history, so any one message repairs all that were lost.
"""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from commtopo.core.types import Floats
from commtopo.runtime.history import FAULTS, PATIENCE, SAMPLES, History
from commtopo.runtime.kit import Incoming, Kit
from commtopo.runtime.sensors import FAR

WHOLE = 2**24
"""Single precision holds whole numbers up to this."""
HEADER = 7
LATEST = 3
"""A message that comes more samples late is lost. A ring of links that are all later than this can
swing, and do far worse than no links."""
CLOCKED, HANDS_BACK = 1, 2
ROUNDING = 2e-7
"""The share of its size by which a message may change on its way, as in single precision."""


def new_run() -> int:
    return int.from_bytes(os.urandom(3))


def message_of(
    history: History, signals: slice, kit: Kit, run: int, count: int, flags: int
) -> Floats:
    message = np.empty((HEADER + SAMPLES + kit.past + 1, signals.stop))
    history.extract(signals, body := message[HEADER:])
    header = kit.mark, run, *divmod(count, WHOLE), flags
    total = sum(body.dot(np.reciprocal(kit.scale[signals])).tolist())
    message.T[:, :HEADER] = *header, sum(header) % WHOLE, total
    return message


class Sender:
    """One link, as its receiver sees it."""

    KEPT = "age", "can_read", "count", "run", "earlier_run", "ahead", "hands_back"

    def __init__(self, link: Incoming, kit: Kit) -> None:
        self.name, self.signals, self._link = link.name, slice(link.start, link.stop), link
        self._shape = HEADER + SAMPLES + kit.past + 1, link.stop - link.start
        self._scales = kit.scale[self.signals].tolist()
        far = FAR if kit.usual else math.inf
        self._wild = sum((np.abs(kit.centre / kit.scale)[self.signals] + far).tolist())
        self.age = PATIENCE + 1
        """The samples since the newest that a message has told of."""
        self.can_read, self.count, self.run, self.earlier_run = True, -math.inf, -1, -1
        self.hands_back, self.ahead = False, 0.0
        """How far the sender's count is ahead of the receiver's, if they share no clock."""

    @property
    def is_heard(self) -> bool:
        return self.age <= PATIENCE and self.can_read

    def checked(self, given: Any) -> Floats | None:
        """Return a message, or None if it is cut short, garbled or from another agent or design."""
        try:
            message = np.asarray(given, dtype=float)
        except (TypeError, ValueError, OverflowError):
            return None
        if message.shape != self._shape or not message.size:
            return None
        columns, total, size = message.T.tolist(), 0.0, 0.0
        *header, check, stated = first = columns[0][:HEADER]
        for column, scale in zip(columns, self._scales, strict=True):
            if column[:HEADER] != first:
                return None
            body = column[HEADER:]
            total, size = total + sum(body) / scale, size + max(max(body), -min(body)) / scale
        is_whole = abs(total - stated) <= ROUNDING * len(message) * size and size < self._wild
        is_own = header[0] == self._link.mark and sum(header) % WHOLE == check
        return message if is_whole and is_own else None

    def news_in(self, message: Floats, count: int, *, clocked: bool) -> Floats | None:
        """Return its extract if it is news, and recent enough to use. News sets the `age`."""
        _, run, high, low, flags = message[: HEADER - 2, 0].tolist()
        sent, is_new_run = high * WHOLE + low, run != self.run
        if clocked and int(flags) & CLOCKED:
            # One from the future is of no use yet: the receiver has missed a sample.
            is_news = self.count < sent <= count or (is_new_run and 0 <= count - sent <= self.age)
            return self._taken(message, sent, count - sent) if is_news else None
        if run == self.earlier_run or (sent <= self.count and not is_new_run):
            return None
        age = count + self.ahead - sent
        # Counts that no delay explains come from a sender that began at another time.
        if age < 0 or (is_new_run and (self.run >= 0 or age > PATIENCE)):
            self.ahead, age = sent - count, 0
        return self._taken(message, sent, age)

    def _taken(self, message: Floats, sent: float, age: float) -> Floats | None:
        if (run := message.item(1, 0)) != self.run:
            self.earlier_run, self.run = self.run, int(run)
        self.count = sent
        if age > LATEST:
            return None
        self.age = int(age)
        self.hands_back = bool(int(message.item(HEADER - 3, 0)) & HANDS_BACK)
        self.can_read = not any(message[HEADER + FAULTS, self._link.inputs :].tolist())
        return message[HEADER:]
