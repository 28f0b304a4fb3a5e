"""How far back the model of the whole plant looks.

With N rows, p outputs, d regressors and residuals E, Schwarz's criterion is

    log det(E'E / N) + p d log(N) / N

It charges for every idle lag within a dead time, so it stops short of a long one. Dead time is
therefore tested for apart. In the R of [X, older inputs, Y] = Q R, each older input's row holds
what it explains beyond all newer ones, and is white noise if that is nothing. A run of those
entries, for one input and one output, that is too large for noise shows an effect at that lag.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtri

from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Indices
from commtopo.identification.least_squares.r_factor import quick_r_factor
from commtopo.records.windows import Entries, Windows

LONGEST_PLAIN_LAG = 10
"""Without dead time, a longer past only filters noise a little better."""

LONGEST_LAG = 80
MOST_COEFFICIENTS = 2000
"""For each output. A large plant gets a shorter lag."""

FALSE_DEAD_TIME = 1e-3
"""The chance that noise alone passes for a dead time, anywhere in the plant."""

LEAST_EFFECT = 0.02
"""As a share of an output's squared error. In a long record, faint tails are significant too."""

RUN_LENGTHS = (1, 2, 4, 8)
KNOT_SPACING = 6
ENOUGH_ROWS, STRETCH = 20_000, 1000
ROUNDING = 1e-10
"""Errors below this share of a signal's spread are taken for rounding."""


@dataclass(frozen=True)
class LagPair:
    """How many earlier samples of the inputs and of the outputs explain the present outputs.

    The outputs never look back farther than the inputs.
    """

    inputs: int
    outputs: int
    knots: int = 0
    """Beyond `inputs`, each input's effect is a straight line between this many knots."""

    @property
    def longest(self) -> int:
        return self.inputs + max(self.knots - 1, 0) * KNOT_SPACING

    def basis(self, known: Entries) -> Floats:
        """Return (entry, parameter): the coefficients of `known` that each parameter gives."""
        beyond = self.longest - known.offset - self.inputs
        distance = np.abs(beyond[:, None] / KNOT_SPACING - np.arange(self.knots))
        hats = (1 - distance).clip(0) * (beyond > 0)[:, None]
        by_input = [hats * (known.signal == s)[:, None] for s in set(known.signal[beyond > 0])]
        return np.hstack([np.eye(len(known))[:, beyond <= 0], *by_input])


@dataclass(frozen=True, eq=False)
class LaggedRecord:
    """A record, as regressions of its outputs on any length of past."""

    windows: Windows

    @cached_property
    def history(self) -> Indices:
        return self.windows.unbroken_runs()

    def regression(self, lags: LagPair, *, thinned: bool) -> tuple[Windows, Entries, Entries]:
        """Return the runs of samples, their known entries, newest first, and their outputs.

        A long record is `thinned` to stretches of it, which bounds the work on a long past.
        """
        is_output, now = self.windows.frame.layout.is_output, lags.longest
        starts = np.flatnonzero(self.history >= now) - now
        if thinned:
            every = len(starts) // ENOUGH_ROWS + 1
            starts = starts[np.arange(len(starts)) // STRETCH % every == 0]
        age, signal = np.indices((now + 1, len(is_output)))
        known = ~is_output | (age > 0) & (age <= lags.outputs)
        return (
            replace(self.windows, starts=starts),
            Entries(signal[known], now - age[known]),
            Entries.grid(np.flatnonzero(is_output), range(now, now + 1)),
        )

    def best_lags(self) -> LagPair:
        """Return the lag that Schwarz's criterion prefers, or longer ones if there is dead time."""
        plain = self._plain_lag()
        inputs = self._oldest_acting_input(plain)
        if inputs == plain:
            return LagPair(plain, plain)
        # The effect may be a slow mode or a dead time between outputs, which their past explains.
        outputs = self._best_output_lag(inputs, plain)
        return LagPair(inputs if outputs == plain else self._oldest_acting_input(outputs), outputs)

    def extended(self, lags: LagPair) -> LagPair | None:
        """Return these lags with as many knots as the record supports, if any.

        A coefficient for every lag would be mostly noise, of a speed that no lagging plant has.
        """
        most = (LONGEST_LAG - lags.inputs) // KNOT_SPACING + 1
        longer = (replace(lags, knots=knots) for knots in range(most, 1, -1))
        return next(filter(self._supports_long, longer), None)

    def size(self, lags: LagPair) -> int:
        """Return the number of parameters for each output."""
        layout = self.windows.frame.layout
        return (
            len(layout.inputs) * (1 + lags.inputs + lags.knots) + len(layout.outputs) * lags.outputs
        )

    def _rows(self, lag: int) -> int:
        return int(np.count_nonzero(self.history >= lag))

    def _supports(self, lags: LagPair) -> bool:
        # Knots save no rows: sums over neighbouring lags change slowly from one row to the next.
        size = self.size(LagPair(lags.longest, lags.outputs))
        outputs = len(self.windows.frame.layout.outputs)
        return size <= MOST_COEFFICIENTS and self._rows(lags.longest) >= 2 * size + outputs

    def _supports_long(self, lags: LagPair) -> bool:
        """A long past must not throw away most of a record that has many gaps."""
        return self._supports(lags) and 2 * self._rows(lags.longest) >= self._rows(1)

    def _plain_lag(self) -> int:
        choices = [LagPair(lag, lag) for lag in range(1, LONGEST_PLAIN_LAG + 1)]
        needed = self.size(choices[0]) + len(self.windows.frame.layout.outputs)
        if self._rows(1) <= needed:
            raise InputError(
                f"A model of the whole plant needs more than {needed + 1} consecutive "
                f"samples, and the record has {self._rows(1) + 1}."
            )
        choices = list(filter(self._supports, choices)) or choices[:1]
        return self._preferred(choices, *self.regression(choices[-1], thinned=False)).outputs

    def _best_output_lag(self, inputs: int, shortest: int) -> int:
        choices = [LagPair(inputs, lag) for lag in range(shortest, inputs + 1)]
        choices = list(filter(self._supports, choices))
        rows, known, predicted = self.regression(choices[-1], thinned=True)
        is_output = rows.frame.layout.is_output[known.signal]
        inputs_first = known[np.argsort(is_output, kind="stable")]
        return self._preferred(choices, rows, inputs_first, predicted).outputs

    def _preferred(
        self, nested: Sequence[LagPair], rows: Windows, known: Entries, predicted: Entries
    ) -> LagPair:
        """Return Schwarz's choice among models whose regressors are the first so many `known`."""
        r_factor, _ = quick_r_factor(rows, known + predicted)

        def criterion(lags: LagPair) -> float:
            size = self.size(lags)
            errors = np.linalg.svd(r_factor[size:, len(known) :], compute_uv=False)
            misfit = np.log(errors**2 / len(rows) + ROUNDING**2).sum()
            return misfit + len(predicted) * size * np.log(len(rows)) / len(rows)

        return min(nested, key=criterion)

    def _oldest_acting_input(self, lag: int) -> int:
        """Return the oldest input that adds to `lag` samples of every signal, or else `lag`."""
        longer = (LagPair(inputs, lag) for inputs in range(LONGEST_LAG, lag, -1))
        farthest = next(filter(self._supports_long, longer), None)
        plain = self.size(LagPair(lag, lag))
        if farthest is None or self.size(farthest) == plain:
            return lag
        rows, known, predicted = self.regression(farthest, thinned=True)
        squares = quick_r_factor(rows, known + predicted)[0][:, len(known) :] ** 2
        freedom = len(rows) - len(known) - 1
        variance = squares[len(known) :].sum(axis=0) / freedom + ROUNDING**2
        explained = squares[plain : len(known)] / variance
        return lag + _end_of_last_effect(explained.reshape(farthest.inputs - lag, -1), freedom)


def _end_of_last_effect(explained: Floats, freedom: int) -> int:
    """Return how many lags of (lag, path) hold the last run that an F test tells from noise."""
    level = FALSE_DEAD_TIME / (explained.size * len(RUN_LENGTHS))
    limits = {length: fdtri(length, freedom, 1 - level) * length for length in RUN_LENGTHS}
    for first in reversed(range(len(explained))):
        for length, limit in limits.items():
            if explained[first : first + length].sum(axis=0).max() > limit + LEAST_EFFECT * freedom:
                return min(first + length, len(explained))
    return 0
