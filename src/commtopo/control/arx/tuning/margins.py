"""How much more strongly, more weakly or later the inputs may act before a stable loop is lost.

Let T be the response of the inputs that the laws ask for to a load on those inputs. If the plant
gets F times what they ask, with F diagonal, the loop stays stable as long as

    det(I - T (F - I))

does not go round 0. That is Nyquist's criterion, and it holds for an unstable plant too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from commtopo.core.types import Complexes, Floats, Indices

CUSHION = 1.1
"""Tuning aims at this share of each change, since a loop that is barely stable would ring there."""
NEAR = 1.4
"""A change is tuned on if the loop would not survive this share of it. More guards against more
changes, and takes longer."""
WITHIN_REACH = 0.87
"""A change that the loop would not survive is tuned on at this share of what it does survive.
Nearer 1 pushes harder, on a cost that is harder to descend."""
MOST_DELAYS = 3
"""A loop can be lost at one delay and stable at a longer, so up to this many are looked at."""


class Pressure(NamedTuple):
    """A changed plant's weight in the cost, against the plant's as it is, and the dither on it.

    The dither, in standard deviations of an input, shows a resonance that set points do not stir.
    """

    weight: float
    dither: float


KEEPING, SEEKING = Pressure(0.05, 0.07), Pressure(2.0, 3.0)
"""Once a margin is there, and until then. More is calmer at the margins, and slower without."""


@dataclass(frozen=True)
class Change:
    """Inputs that act `gain` times as strongly and `delay` samples later: one `input`, or all.

    If it is `opposed`, the gain of every other input changes the other way.
    """

    gain: float = 1.0
    delay: float = 0.0
    input: int | None = None
    opposed: bool = False

    def part(self, share: float) -> Change:
        return Change(self.gain**share, self.delay * share, self.input, self.opposed)

    @property
    def taps(self) -> Floats:
        """By lag. A dead time between two samples acts partly at each."""
        whole, rest = divmod(self.delay, 1)
        return self.gain * np.r_[np.zeros(int(whole)), 1 - rest, rest]

    def factor(self, delay: Complexes) -> Complexes:
        """Return the same at each frequency, where `delay` is that of one sample."""
        whole, rest = divmod(self.delay, 1)
        return self.gain * delay ** int(whole) * (1 - rest + rest * delay)

    def factors(self, delay: Complexes, inputs: Indices) -> Complexes:
        """Return F as (frequency, input)."""
        is_changed = (inputs == self.input) | (self.input is None)
        return np.where(is_changed, self.factor(delay)[:, None], self.gain**-self.opposed)


@dataclass(frozen=True)
class Margins:
    """A factor on the inputs' gain, either way, and a delay in the model's samples."""

    gain: float = 1.0
    delay: float = 0.0

    def __bool__(self) -> bool:
        return self.gain > 1 or self.delay > 0

    def changes(self, inputs: Sequence[int]) -> list[Change]:
        """Return those that the margins cover: of all inputs together, and then of each given."""
        count = min(int(np.ceil(self.delay)), MOST_DELAYS)
        together = [Change(gain) for gain in (self.gain, 1 / self.gain) if gain != 1]
        together += [Change(delay=self.delay * step / count) for step in range(count, 0, -1)]
        return [*together, *(replace(one, input=input) for input in inputs for one in together)]


NO_MARGINS = Margins()


@dataclass(frozen=True, eq=False)
class Exposure:
    """T above as (frequency, input, input), on a circle whose points are `delay`."""

    delay: Complexes
    inputs: Indices
    response: Complexes
    _survived: dict[Change, bool] = field(default_factory=dict)

    def survives(self, change: Change) -> bool:
        if change not in self._survived:
            self._survived[change] = self._keeps_clear_of_0(change)
        return self._survived[change]

    def _keeps_clear_of_0(self, change: Change) -> bool:
        if change.input is None or change.opposed:
            excess = change.factors(self.delay, self.inputs) - 1
            loop = np.linalg.det(np.eye(len(self.inputs)) - self.response * excess[:, None])
        else:
            at = np.searchsorted(self.inputs, change.input)
            loop = 1 - self.response[:, at, at] * (change.factor(self.delay) - 1)
        return bool(abs(np.angle(loop[1:] * loop[:-1].conj()).sum()) < np.pi / 2)

    def reach(self, change: Change, steps: int = 1, halvings: int = 5) -> float:
        """Return the share of the change, up to 1, that the loop survives in so many steps."""
        for step in range(steps):
            low, high = step / steps, (step + 1) / steps
            if self.survives(change.part(high)):
                continue
            for _ in range(halvings):
                middle = (low + high) / 2
                low, high = (middle, high) if self.survives(change.part(middle)) else (low, middle)
            return low
        return 1.0

    def shortfall(self, changes: Sequence[Change]) -> float:
        """Return the greatest share of any of these changes that the loop would not survive."""
        return max((1 - self.reach(change) for change in changes), default=0.0)

    def to_tune_on(
        self, changes: Sequence[Change], most: int, *, seeking: bool
    ) -> dict[Change, Pressure]:
        """Return the changes that come nearest to losing the loop, each as far as it survives.

        Real gains also change in opposite directions, so those are tuned on as well.
        """
        single = [one for one in changes if one.input is not None and not one.delay]
        longest = max(change.delay for change in changes)
        ranked: list[tuple[float, Change, Pressure]] = []
        for change in (*changes, *(replace(one, opposed=True) for one in single)):
            is_usual = change.input is None and change.gain >= 1
            is_usual &= most > MOST_DELAYS or change.delay in (0, longest)
            is_near = not self.survives(change.part(NEAR))
            if not (is_usual or is_near or (change.delay and not self.survives(change))):
                continue
            reach = self.reach(aim := change.part(CUSHION))
            is_sought = seeking and reach < 1 and not change.opposed
            aim = aim if reach == 1 else aim.part(WITHIN_REACH * reach)
            rank = reach - is_usual + change.opposed * seeking
            ranked.append((rank, aim, SEEKING if is_sought else KEEPING))
        ranked.sort(key=lambda one: one[0])
        return {change: pressure for _, change, pressure in ranked[:most]}
