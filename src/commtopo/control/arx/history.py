"""What an agent remembers of its neighbourhood, and the messages that keep that up to date.

A message is in the user's units, with a column for each input, output and disturbance of its agent:

    row 0       the sender's count of samples
    row 1       a mark of its present run, which changes when it is started anew
    row 2       1 for an input that is held or a reading that has failed, and otherwise 0
    row 3       the set points
    row 4       the fading means
    the rest    the last past + 1 samples, oldest first

So any one message repairs all that was lost before it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from commtopo.core.types import Floats, Indices

PATIENCE = 10
"""The samples for which the model stands in for a message or a reading. More ride out longer gaps,
on older guesses."""
COUNT, RUN, FAULTS, SET_POINTS, MEANS, SAMPLES = range(6)


class History:
    """Signals and their fading means, as (sample, signal) with the newest last."""

    def __init__(self, rest: Floats, past: int, forgetting: float) -> None:
        self._past, self._keep = past, 1 - forgetting
        self.levels, self.means = np.tile(rest, (2, past + 2 + PATIENCE, 1))
        self.set_points, self.faults = rest.copy(), np.zeros(len(rest), dtype=bool)
        self._unread = np.full(len(rest), PATIENCE + 1)

    def features(self, present: Floats, age: int = 0) -> Floats:
        """Return (signal, feature) for the sample `age` before the next, given its changes."""
        newest = len(self.levels) - 1 - age
        recent = self.levels[newest - self._past : newest + 1][::-1]
        trend = recent[:1] - self.means[newest]
        return np.concatenate([present[None], recent[:-1] - recent[1:], trend]).T

    def changes(self, readings: Floats, signals: slice, foreseen: Floats | float = 0.0) -> Floats:
        """Return the changes that readings show. `foreseen` stands in for a NaN, for a while.

        A signal that is found after that is taken to have been there already, so it is no bump.
        """
        changes, unread = readings - self.levels[-1, signals], self._unread[signals]
        if np.isfinite(changes.sum()) and not unread.any():
            return changes
        is_read, was_lost = np.isfinite(changes), unread > PATIENCE
        for remembered in (self.levels, self.means):
            remembered[:, signals] += np.where(is_read & was_lost, changes, 0)
        unread[:] = (unread + 1) * ~is_read
        return np.where(is_read, changes, foreseen) * ~was_lost

    def unread(self, signals: slice) -> Indices:
        """Return for how many samples each has had no reading."""
        return self._unread[signals]

    def append(self, changes: Floats, forgetting: float = 0.0) -> None:
        """The means forget at their usual rate, or at this one if it is faster."""
        self.levels[:-1], self.means[:-1] = self.levels[1:], self.means[1:]
        self.write(changes, slice(None), 0)
        if (keep := 1 - forgetting) < self._keep:
            self.means[-1] = self.levels[-1] + keep * (self.means[-2] - self.levels[-1])

    def write(self, changes: Floats, signals: slice, age: int) -> None:
        row = -1 - age
        self.levels[row, signals] = levels = self.levels[row - 1, signals] + changes[signals]
        self.means[row, signals] = levels + self._keep * (self.means[row - 1, signals] - levels)

    def message(self, signals: slice, count: int, run: float) -> Floats:
        message = np.empty((SAMPLES + self._past + 1, signals.stop - signals.start))
        message[COUNT], message[RUN], message[FAULTS] = count, run, self.faults[signals]
        message[SET_POINTS], message[MEANS] = self.set_points[signals], self.means[-1, signals]
        message[SAMPLES:] = self.levels[-1 - self._past :, signals]
        return message

    def read(self, message: Floats, signals: slice, age: int) -> None:
        """Take in a message about the sample `age` before the last."""
        newest = len(self.levels) - 1 - age
        self.levels[newest - self._past : newest + 1, signals] = message[SAMPLES:]
        self.means[newest, signals], self.set_points[signals] = message[MEANS], message[SET_POINTS]
        self.faults[signals] = message[FAULTS]


@dataclass(eq=False)
class Sender:
    """One link, as its receiver sees it."""

    agent: int
    signals: slice
    inputs: int
    age: int = PATIENCE + 1
    """The samples since the newest that a message has told of."""
    _can_read: bool = True
    _count: float = -1
    _run: float | None = None
    _ahead: float = 0
    """How far the sender's count is ahead of the receiver's."""

    @property
    def is_heard(self) -> bool:
        return self.age <= PATIENCE and self._can_read

    def accepts(self, message: Floats, count: int) -> bool:
        """Whether the message is news, and recent enough to use. News sets the `age`."""
        (sent, *_), (run, *_), faults = message[:SET_POINTS].tolist()
        if run == self._run and sent <= self._count:
            return False
        age = count + self._ahead - sent
        # Counts that no delay explains come from a sender that began at another time.
        if age < 0 or (run != self._run and (self._run is not None or age > PATIENCE)):
            self._ahead, age = sent - count, 0
        self._count, self._run, self.age = sent, run, int(age)
        self._can_read = not any(faults[self.inputs :])
        return self.age <= PATIENCE
