"""What an agent believes of where its actuators are."""

from __future__ import annotations

import math
from statistics import median

from commtopo.runtime.kit import Usual
from commtopo.runtime.sensors import CONFIRMING, WILD, is_within

EVIDENCE, FEWEST_EVIDENCE = 8, 4
"""The latest moves from which a read-back's bias and roughness are learned, and the fewest."""
MOST_DOUBTED = 4
"""After so many read-backs in a row that were not believed, any that is not wild is."""
ROUGHEST = 0.1
"""In standard deviations of the input. A read-back that strays further is of other moves."""
LONGEST_LEAD = 3.0
"""In the same units: how far a command may run ahead of its read-back. More frees a stickier valve,
and winds up further on one that is stuck."""


class Actuator:
    """A read-back that is rounded, noisy or biased would undo each small move, and leave an offset.

    So once it is seen to follow the moves but for such an error, what was asked is taken as done
    for as long as the two agree.
    """

    KEPT = (
        *("last", "bias", "tolerance", "misses", "moves", "is_unproven"),
        *("unread", "agreeing", "first_doubt", "lags_for"),
    )

    def __init__(self, usual: Usual, rate: float) -> None:
        self._usual, self._rough = usual, ROUGHEST * usual.scale
        self._jump = min(max(rate / 2, self._rough), usual.scale)
        self.last, self.bias, self.tolerance, self.unread = math.nan, 0.0, 0.0, 0
        self.misses, self.moves = list[float](), list[float]()
        self.agreeing, self.first_doubt, self.lags_for = 0, [0.0, 0.0], 0
        self.is_unproven = False
        """Whether the last move was too small for the read-back to show."""

    def under_command(self, read_back: float, asked: float, before: float) -> float:
        """Return the position to build on, when the request is known to have been sent.

        That is the request, as under a PI loop, so that a valve which sticks is pushed until it
        gives. It only goes no further from a read-back that is far behind.
        """
        self.last = read_back
        self.is_unproven = False
        is_read = is_within(read_back, self._usual, WILD)
        self.unread = 0 if is_read else self.unread + 1
        lead = abs(asked - read_back) if is_read else 0
        lags = lead > LONGEST_LEAD * self._usual.scale
        self.lags_for = self.lags_for + 1 if lags else 0
        is_stuck = self.lags_for > CONFIRMING and lead > abs(before - read_back)
        return before if is_stuck else asked

    def position(self, read_back: float, asked: float, before: float, *, by_hand: bool) -> float:
        """Return where the actuator is. One that is moved `by_hand` may go anywhere at once."""
        last, self.last, self.is_unproven, self.lags_for = self.last, read_back, False, 0
        if read_back == asked and not self.tolerance:
            self.misses, self.moves, self.unread = [], [], 0
            return asked
        miss = read_back - asked
        move = asked - before
        is_sane = is_within(read_back, self._usual, WILD)
        if abs(miss - self.bias + move / 2) <= abs(move) / 2 + self._jump:
            if read_back != last and move:
                self._learn(miss, move)
        elif not (is_sane and (by_hand or self._is_confirmed(read_back - last, asked, miss, move))):
            self.unread += 1
            return asked
        self.unread = 0
        if abs(miss - self.bias) > self.tolerance:
            return read_back - self.bias
        self.is_unproven = read_back == last and self.tolerance > 0
        return asked

    def _is_confirmed(self, change: float, asked: float, miss: float, move: float) -> bool:
        """Weigh a read-back that has jumped. If it follows the moves since, that was its bias."""
        if not (self.unread and abs(change) <= self._jump + abs(move)):
            self.agreeing, self.first_doubt = 0, [asked, miss]
            # Another hand may keep moving it, so that no two read-backs agree.
            return self.unread >= MOST_DOUBTED
        self.agreeing += 1
        if self.agreeing < CONFIRMING:
            return False
        strayed = abs(miss - self.first_doubt[1])
        if strayed < min(self._rough, abs(asked - self.first_doubt[0]) / 4):
            self.bias, self.tolerance = miss, 3 * strayed + 1e-9 * self._usual.scale
        return True

    def _learn(self, miss: float, move: float) -> None:
        misses = self.misses = [*self.misses[1 - EVIDENCE :], miss]
        moves = self.moves = [*self.moves[1 - EVIDENCE :], move]
        bias = median(misses)
        spread = max(max(misses) - bias, bias - min(misses))
        follows = spread < min(self._rough, (max(moves) - min(moves)) / 4)
        if len(moves) < FEWEST_EVIDENCE or not follows:
            return
        # An actuator that is only slow misses each move by the same share of it.
        along = sum(a * b for a, b in zip(misses, moves, strict=True)) / math.hypot(*moves)
        if not any(misses):
            self.bias = self.tolerance = 0.0
        elif abs(along) < 0.99 * math.hypot(*misses):
            self.bias, self.tolerance = bias, 3 * spread + 1e-9 * self._usual.scale
