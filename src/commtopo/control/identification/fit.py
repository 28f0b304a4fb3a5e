"""Fitting one model of the whole plant to a record, and refitting it to resamples.

Each of the N rows of Y holds the p outputs at one sample. The same row of X holds that sample's
inputs and all signals at the `lag` samples before it: d regressors, taken about their mean.

    gain          G = X^+ Y,   with residuals E = Y - X G
    noise         a factor of E'E / f,   with f = N - d - 1 degrees of freedom (N - d if raw)
    lag           minimises  log det(E'E / N) + p d log(N) / N      (Schwarz's criterion)
    influence     D_b = sqrt(N / f) (X'X)^+ X' W_b E,   with W_b the taper of block b of time
    a resample    G + sum over b of s_b D_b,   with each s_b = +1 or -1 at random

Only the influence needs the rows themselves. The rest comes from the R of [X Y] = Q R.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt

import numpy as np

from commtopo.control.identification.arx import Arx
from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Indices
from commtopo.records.windows import Entries, Windows
from commtopo.regression.gram import WINDOWS_PER_BLOCK
from commtopo.regression.qr import triangle_of, upper_factor

LONGEST_LAG = 10
MOST_COEFFICIENTS = 2000
"""For each output. A large plant gets a shorter lag."""

RESAMPLES = 40
RESAMPLED_BLOCKS = 60
ROUNDING = 1e-10
"""Errors below this share of a signal's spread are taken for rounding."""


@dataclass(frozen=True, eq=False)
class Identification:
    """The least-squares model, and what each block of time contributed to its error."""

    fitted: Arx
    influence: Floats
    """(block, lag, output, signal): the change in the terms if a block's residuals doubled."""

    @cached_property
    def resamples(self) -> list[Arx]:
        """Refits with a random sign on each block's residuals: the wild block bootstrap."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (RESAMPLES, len(self.influence)))
        changes = np.tensordot(signs, self.influence, axes=1)
        return [replace(self.fitted, terms=self.fitted.terms + change) for change in changes]


def identify(windows: Windows, repeats: int = 1) -> Identification:
    """Fit every output to all earlier signals, with the lag that Schwarz's criterion prefers.

    A record that averages `repeats` runs has that many times less noise than a loop will meet.
    """
    layout = windows.frame.layout
    history = _history(windows)
    spread = windows.samples[history > 0].std(axis=0)
    spread[spread <= ROUNDING * np.abs(windows.samples[history > 0]).max(axis=0)] = 1
    levelled = replace(windows, samples=windows.samples / spread)
    lag = _best_lag(levelled, history)
    rows, known, predicted = _regression(levelled, history, lag)
    triangle, mean = triangle_of(rows, known + predicted)
    x, y = np.split(triangle, [len(known)], axis=1)
    inverse = np.linalg.pinv(x, rcond=ROUNDING)
    gain = inverse @ y
    intercept = mean[len(known) :] - mean[: len(known)] @ gain
    freedom = len(rows) - len(known) - (not windows.raw)

    def as_terms(values: Floats) -> Floats:
        terms = np.zeros((lag + 1, len(layout.outputs), len(layout.signals)))
        terms[lag - known.offset, :, known.signal] = values
        return terms

    influence = [
        as_terms(inverse @ (inverse.T @ score)) * np.sqrt(len(rows) / freedom)
        for score in _block_scores(rows, known + predicted, mean, gain)
    ]
    noise = upper_factor(y - x @ gain).T * np.sqrt(repeats / freedom)
    fitted = Arx(
        layout,
        origin=windows.centre,
        spread=windows.scale * spread,
        terms=as_terms(gain),
        intercept=intercept,
        noise=noise,
        movement=_movement(levelled),
    )
    return Identification(fitted, np.array(influence))


def _block_scores(rows: Windows, entries: Entries, mean: Floats, gain: Floats) -> Iterator[Floats]:
    """Yield regressors' @ residuals over each of some overlapping, tapered blocks of time.

    Sensor noise leaves residuals that cancel from one sample to the next. Blocks with sharp edges
    would break those pairs, and overstate the error several times over.
    """
    blocks = min(RESAMPLED_BLOCKS, isqrt(len(rows)))
    position = np.linspace(0, blocks, len(rows))
    for middle in range(blocks + 1):
        near = np.flatnonzero(np.abs(position - middle) < 1)
        score = np.zeros_like(gain)
        for part in np.array_split(near, len(near) // WINDOWS_PER_BLOCK + 1):
            read, measured = np.split(rows[part].matrix(entries) - mean, [len(gain)], axis=1)
            taper = np.cos(np.pi / 2 * (position[part] - middle))
            score += (read.T * taper) @ (measured - read @ gain)
        yield score


def _history(windows: Windows) -> Indices:
    """Return, for each sample, how many samples lead up to it with no gap between them."""
    samples = len(windows.samples)
    opened = np.bincount(windows.starts + 1, minlength=samples + 1)
    closed = np.bincount(windows.starts + windows.frame.depth, minlength=samples + 1)
    follows = np.cumsum(opened - closed)[:samples] > 0
    position = np.arange(samples)
    return position - np.maximum.accumulate(np.where(follows, 0, position))


def _regression(windows: Windows, history: Indices, lag: int) -> tuple[Windows, Entries, Entries]:
    """Return the runs of lag + 1 samples, their known entries, newest first, and outputs."""
    is_output = windows.frame.layout.is_output
    now, signals = range(lag, lag + 1), np.arange(len(is_output))
    earlier = Entries(np.tile(signals, lag), np.repeat(np.arange(lag)[::-1], len(signals)))
    rows = replace(windows, starts=np.flatnonzero(history >= lag) - lag)
    known = Entries.grid(signals[~is_output], now) + earlier
    return rows, known, Entries.grid(signals[is_output], now)


def _best_lag(windows: Windows, history: Indices) -> int:
    layout = windows.frame.layout
    outputs = len(layout.outputs)
    sizes = {
        lag: len(layout.inputs) + lag * len(layout.signals) for lag in range(1, LONGEST_LAG + 1)
    }
    if (history >= 1).sum() <= sizes[1] + outputs:
        raise InputError(
            f"A model of the whole plant needs more than {sizes[1] + outputs + 1} consecutive "
            f"samples, and the record has {(history >= 1).sum() + 1}."
        )
    lags = [
        lag
        for lag, size in sizes.items()
        if size <= MOST_COEFFICIENTS and (history >= lag).sum() >= 2 * size + outputs
    ] or [1]
    rows, known, predicted = _regression(windows, history, lags[-1])
    triangle, _ = triangle_of(rows, known + predicted)

    def criterion(lag: int) -> float:
        errors = np.linalg.svd(triangle[sizes[lag] :, len(known) :], compute_uv=False)
        misfit = np.log(errors**2 / len(rows) + ROUNDING**2).sum()
        return misfit + outputs * sizes[lag] * np.log(len(rows)) / len(rows)

    return min(lags, key=criterion)


def _movement(windows: Windows) -> Floats:
    outputs = windows.samples[:, windows.frame.layout.is_output]
    change = outputs[windows.starts + 1] - outputs[windows.starts]
    return np.sqrt(np.mean(change**2, axis=0))
