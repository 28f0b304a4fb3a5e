"""What an agent remembers of its neighbourhood."""

from __future__ import annotations

import numpy as np

from commtopo.core.types import Floats

PATIENCE = 10
"""The samples for which the model stands in for a message or a reading. More ride out longer gaps,
on older guesses."""
FAULTS, SET_POINTS, MEANS, SAMPLES = range(4)
"""The rows of an extract. Its samples are the last past + 1, oldest first."""


class History:
    """Signals and their fading means, as (sample, signal) with the newest last."""

    KEPT = "levels", "means", "set_points", "faults", "unread"

    def __init__(self, rest: Floats, past: int, forgetting: float) -> None:
        self._past, self._keep = past, 1 - forgetting
        self.levels, self.means = np.tile(rest, (2, past + 2 + PATIENCE, 1))
        self.set_points, self.faults = rest.copy(), np.zeros(len(rest), dtype=bool)
        """A fault is an input that is held, or an output whose reading has failed."""
        self.unread = [PATIENCE + 1] * len(rest)
        """For how many samples each signal has had no reading."""

    def features(self, present: Floats, age: int = 0) -> Floats:
        """Return (signal, feature) for the sample `age` before the next, given its changes."""
        newest = len(self.levels) - 1 - age
        recent = self.levels[newest - self._past : newest + 1][::-1]
        trend = recent[:1] - self.means[newest]
        return np.concatenate([present[None], recent[:-1] - recent[1:], trend]).T

    def change(self, reading: float, signal: int, foreseen: float = 0.0) -> float:
        """Return the change that a reading shows. `foreseen` stands in for a NaN, for a while.

        A signal that is found after that is taken to have been there already, so it is no bump.
        """
        was_lost = self.unread[signal] > PATIENCE
        if reading != reading:
            self.unread[signal] += 1
            return 0.0 if was_lost else foreseen
        change, self.unread[signal] = reading - self.levels.item(-1, signal), 0
        if not was_lost:
            return change
        self.levels[:, signal] += change
        self.means[:, signal] += change
        return 0.0

    def start_anew(self) -> None:
        """Forget how the signals moved, and take each as it is next found."""
        self.levels[:] = self.means[:] = self.levels[-1].copy()
        self.unread = [PATIENCE + 1] * len(self.unread)

    def append(self, changes: Floats, forgetting: float = 0.0) -> None:
        """The means forget at their usual rate, or at this one if it is faster."""
        levels = self.levels[-1] + changes
        means = levels + min(self._keep, 1 - forgetting) * (self.means[-1] - levels)
        self.levels[:-1], self.means[:-1] = self.levels[1:], self.means[1:]
        self.levels[-1], self.means[-1] = levels, means

    def write(self, changes: Floats, signals: slice, age: int) -> None:
        row = -1 - age
        self.levels[row, signals] = levels = self.levels[row - 1, signals] + changes[signals]
        self.means[row, signals] = levels + self._keep * (self.means[row - 1, signals] - levels)

    def extract(self, signals: slice, into: Floats) -> None:
        """Write all that another agent needs of these signals, however much it has missed."""
        into[FAULTS], into[SET_POINTS] = self.faults[signals], self.set_points[signals]
        into[MEANS], into[SAMPLES:] = (
            self.means[-1, signals],
            self.levels[-1 - self._past :, signals],
        )

    def read(self, extract: Floats, signals: slice, age: int) -> None:
        """Take in an extract whose newest sample is `age` before the last."""
        newest = len(self.levels) - 1 - age
        self.levels[newest - self._past : newest + 1, signals] = extract[SAMPLES:]
        self.means[newest, signals], self.set_points[signals] = extract[MEANS], extract[SET_POINTS]
        self.faults[signals] = extract[FAULTS]
