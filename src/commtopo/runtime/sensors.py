"""What an agent believes of its sensors.

Each is one signal, in plain numbers: on arrays so short, NumPy would take most of a step's time.
"""

from __future__ import annotations

import math

from commtopo.runtime.kit import Usual

WILD, FAR = 100.0, 1e6
"""In standard deviations from the log's mean. A jump to beyond the first is never believed, and no
value beyond the second is."""
JUMP, LEAST_JUMP = 2.0, 1.0
"""A reading has jumped if it is off its prediction by this many of the log's largest changes, and
by this many standard deviations. A large load can do that, so it is bridged only if it also
leaps further than the log's whole range. But one such reading raises no alarm."""
CONFIRMING = 2
"""The later readings that must agree with one that jumped. More ride out a longer burst."""
REPEATS, FEWEST_REPEATS = 3, 10
"""A reading is frozen once it has repeated for this many times the log's longest repeat, and this
often, after the model has foreseen a clear change. Less finds it sooner, and more often wrongly."""
CLEAR = 3.0
"""In standard deviations of the prediction errors."""


def is_within(value: float, usual: Usual, deviations: float) -> bool:
    return abs(value - usual.centre) < deviations * usual.scale


class Gauge:
    KEPT = "last", "agreeing", "owed", "repeats", "has_read", "jumps", "resolution"

    def __init__(self, usual: Usual) -> None:
        self._usual, self._jump = usual, max(JUMP * usual.largest_change, LEAST_JUMP * usual.scale)
        self._leap = max(self._jump, usual.highest - usual.lowest)
        self.resolution = 0.0
        """The least step that it has made. It may be coarser than it was in the log."""
        self._most_repeats = max(REPEATS * usual.longest_repeat, FEWEST_REPEATS)
        self.last, self.agreeing, self.has_read = math.nan, 0, False
        self.has_jumped, self.jumps = False, 0.0
        """A fading count of the readings that jumped, but not wildly."""
        self.owed, self.repeats = 0.0, 0
        """The change that was foreseen while the reading stood still, and the samples since."""

    @property
    def is_frozen(self) -> bool:
        return self.repeats >= self._most_repeats

    @property
    def is_erratic(self) -> bool:
        """Whether it has just jumped, and does so too often for that to be spikes."""
        return self.jumps > CONFIRMING and self.has_jumped

    @property
    def is_confirmed(self) -> bool:
        """Whether the last reading was believed only because it stayed where it had jumped to."""
        return self.agreeing >= CONFIRMING

    def believed(self, reading: float, level: float, foreseen: float) -> float:
        """Return the reading, or NaN. The model has `foreseen` a change from the last `level`."""
        before, agreeing, usual = self.last, self.agreeing, self._usual
        self.last, self.agreeing, self.has_jumped = reading, 0, False
        self.jumps *= 1 - 1 / FEWEST_REPEATS
        if reading == before:
            self.owed += foreseen * (not self.repeats)
            self.repeats += abs(self.owed) > max(CLEAR * usual.noise, 2 * self.resolution)
        else:
            self.owed, self.repeats = 0.0, 0
        if self.is_frozen or not is_within(reading, usual, FAR):
            return math.nan
        miss = abs(reading - level - foreseen)
        if self.has_read and miss <= self._jump:
            if 0 < (step := abs(reading - before)) < (self.resolution or self._jump):
                self.resolution = step
            return reading
        if not is_within(reading, usual, WILD):
            return math.nan
        if not self.has_read:
            self.has_read = True
            return reading
        self.has_jumped, self.jumps = True, self.jumps + 1
        if miss <= self._leap:
            return reading
        self.agreeing = agreeing + 1 if abs(reading - before) <= self._leap else 0
        return reading if self.is_confirmed else math.nan
