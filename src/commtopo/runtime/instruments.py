"""What an agent believes of its sensors and of its actuators' read-backs.

Each is one signal, in plain numbers: on arrays so short, NumPy would take most of a step's time.
"""

from __future__ import annotations

import math
from statistics import median

from commtopo.runtime.kit import Usual

WILD, FAR = 100.0, 1e6
"""In standard deviations from the log's mean. A jump to beyond the first is never believed, and no
value beyond the second is."""
JUMP, LEAST_JUMP = 2.0, 1.0
"""A reading has jumped if it is off its prediction by this many of the log's largest changes, and
by this many standard deviations. Less bridges smaller faults, but also real upsets."""
CONFIRMING = 2
"""The later readings that must agree with one that jumped. More ride out a longer burst."""
REPEATS, FEWEST_REPEATS = 3, 10
"""A reading is frozen once it has repeated for this many times the log's longest repeat, and this
often, after the model has foreseen a clear change. Less finds it sooner, and more often wrongly."""
CLEAR = 3.0
"""In standard deviations of the prediction errors."""
EVIDENCE, FEWEST_EVIDENCE = 8, 4
"""The latest moves from which a read-back's bias and roughness are learned, and the fewest."""
MOST_DOUBTED = 4
"""After so many read-backs in a row that were not believed, any that is not wild is."""
ROUGHEST = 0.1
"""In standard deviations of the input. A read-back that strays further is of other moves."""


def is_within(value: float, usual: Usual, deviations: float) -> bool:
    return abs(value - usual.centre) < deviations * usual.scale


class Sensor:
    KEPT = "last", "agreeing", "owed", "repeats", "has_read", "jumps"

    def __init__(self, usual: Usual) -> None:
        self._usual, self._jump = usual, max(JUMP * usual.largest_change, LEAST_JUMP * usual.scale)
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
            self.repeats += abs(self.owed) > CLEAR * usual.noise
        else:
            self.owed, self.repeats = 0.0, 0
        if self.is_frozen or not is_within(reading, usual, FAR):
            return math.nan
        if self.has_read and abs(reading - level - foreseen) <= self._jump:
            return reading
        if not is_within(reading, usual, WILD):
            return math.nan
        if not self.has_read:
            self.has_read = True
            return reading
        self.has_jumped, self.jumps = True, self.jumps + 1
        self.agreeing = agreeing + 1 if abs(reading - before) <= self._jump else 0
        return reading if self.is_confirmed else math.nan


class Actuator:
    """A read-back that is rounded, noisy or biased would undo each small move, and leave an offset.

    So once it is seen to follow the moves but for such an error, what was asked is taken as done
    for as long as the two agree.
    """

    KEPT = "last", "bias", "tolerance", "misses", "moves", "is_unproven", "unread", "agreeing"

    def __init__(self, usual: Usual, rate: float) -> None:
        self._usual, self._rough = usual, ROUGHEST * usual.scale
        self._jump = min(max(rate / 2, self._rough), usual.scale)
        self.last, self.bias, self.tolerance, self.unread = math.nan, 0.0, 0.0, 0
        self.misses, self.moves = list[float](), list[float]()
        self.agreeing, self.is_unproven = 0, False
        """Whether the last move was too small for the read-back to show."""

    def position(self, read_back: float, asked: float, before: float, *, by_hand: bool) -> float:
        """Return where the actuator is. One that is moved `by_hand` may go anywhere at once."""
        last, self.last, self.is_unproven = self.last, read_back, False
        if read_back == asked and not self.tolerance:
            self.misses, self.moves, self.unread = [], [], 0
            return asked
        shown = read_back - self.bias
        is_on_its_way = abs(shown - (asked + before) / 2) <= abs(asked - before) / 2 + self._jump
        agrees = self.unread and abs(read_back - last) <= self._jump + abs(asked - before)
        self.agreeing = self.agreeing + 1 if agrees else 0
        # Another hand may keep moving it, so that no two read-backs agree.
        is_confirmed = by_hand or self.agreeing >= CONFIRMING or self.unread >= MOST_DOUBTED
        if not (is_on_its_way or (is_confirmed and is_within(read_back, self._usual, WILD))):
            self.unread += 1
            return asked
        self.unread = 0
        if read_back != last and asked != before and is_on_its_way:
            self._learn(read_back - asked, asked - before)
        if abs(read_back - self.bias - asked) > self.tolerance:
            return read_back - self.bias
        self.is_unproven = read_back == last and self.tolerance > 0
        return asked

    def _learn(self, miss: float, move: float) -> None:
        misses = self.misses = [*self.misses[1 - EVIDENCE :], miss]
        moves = self.moves = [*self.moves[1 - EVIDENCE :], move]
        bias = median(misses)
        spread = max(max(misses) - bias, bias - min(misses))
        if len(moves) < FEWEST_EVIDENCE or spread >= min(
            self._rough, (max(moves) - min(moves)) / 4
        ):
            return
        # An actuator that is only slow misses each move by the same share of it.
        along = sum(a * b for a, b in zip(misses, moves, strict=True)) / math.hypot(*moves)
        if not any(misses):
            self.bias = self.tolerance = 0.0
        elif abs(along) < 0.99 * math.hypot(*misses):
            self.bias, self.tolerance = bias, 3 * spread + 1e-9 * self._usual.scale
