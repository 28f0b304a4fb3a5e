"""The linear law that an input obeys in a record, if a controller set it.

For an input u and the signals z_i that it reads, with q the delay by one sample,

    A(q) u(t) = sum over i of B_i(q) z_i(t) + constant + e(t),        A(0) = 1,

where A and each B_i have degree `LAGS`. A PI loop on z, of gain k and integral time T, has
A = 1 - q and B = -k (1 + 1/T - q). Its set point r is in the residual: e = -B(q) r.

A law of lower degree fits with any common factor in A and B, so only their ratio means anything.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.types import Floats, Indices, Mask
from commtopo.records.windows import Windows

LAGS = 4
"""A filtered PID that acts a sample late needs three."""
ROWS_PER_COEFFICIENT = 5
ROWS_AT_A_GLANCE, ROWS_IN_A_FIT = 500, 1500
MOST_CANDIDATES = 16
LEAST_CORRELATION = 0.25
"""Chance stays below it at a glance, and a law that reads `MOST_CANDIDATES` alike reaches it."""
LONG_RUN = 100
"""An unbroken run of this many samples has its own constant, as it may have its own set point."""
MANUAL_RUN = 10
"""An input that keeps one value for this many samples is not being set by a law."""
INTEGRAL_ACTION = 10
"""A law whose lasting gain is this many times its first response integrates."""
RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Trace:
    """One input's samples, and those of them in which a law could have been acting."""

    layout: Layout
    columns: Floats
    """The whole record, as (signal, sample)."""
    signal: int
    runs: Indices
    """For each sample, how many lie unbroken before it."""

    @property
    def values(self) -> Floats:
        return self.columns[self.signal]

    @cached_property
    def moves(self) -> Floats:
        """The change into each sample, or NaN after a break."""
        with np.errstate(invalid="ignore"):
            return np.where(self.runs > 0, np.diff(self.values, prepend=0.0), np.nan)

    @cached_property
    def limits(self) -> tuple[float, float]:
        known = self.values[np.isfinite(self.values)]
        return float(known.min()), float(known.max())

    @cached_property
    def fastest(self) -> float:
        return float(np.fmax.reduce(np.abs(self.moves), initial=0))

    @cached_property
    def limited(self) -> Mask:
        """Where the input is at an extreme of value or of rate that it reaches again and again."""
        low, high = self.limits
        at_rate = np.abs(self.moves) >= self.fastest * (1 - 1e-6)
        found = np.zeros(len(self.values), dtype=bool)
        for at_limit in (self.values == low, self.values == high, at_rate):
            found |= at_limit & (at_limit.sum() > 2)
        return found

    @cached_property
    def manual(self) -> Mask:
        level = np.cumsum(self.moves != 0)
        return (np.bincount(level)[level] >= MANUAL_RUN) & ~self.limited

    @cached_property
    def rows(self) -> Indices:
        """The samples that follow `LAGS` free ones. They may themselves be at a limit."""
        stuck = np.r_[0, np.cumsum(self.limited | self.manual)]
        rows = np.flatnonzero((self.runs >= LAGS) & ~self.manual)
        return rows[stuck[rows] == stuck[rows - LAGS]]

    @cached_property
    def fitted_rows(self) -> Indices:
        return _some(self.rows[~self.limited[self.rows]], ROWS_IN_A_FIT)

    @cached_property
    def stretch(self) -> Indices:
        """For each sample, which constant it takes."""
        begins = np.zeros(len(self.runs), dtype=np.intp)
        begins[np.flatnonzero(self.runs == LONG_RUN) - LONG_RUN] = 1
        return np.cumsum(begins)

    def resolution(self, signal: int) -> float:
        """Return the least difference between a signal's values."""
        steps = np.diff(np.unique(self.columns[signal, self.fitted_rows]))
        return float(steps.min()) if len(steps) else 0.0

    def centred(self, values: Floats, rows: Indices) -> Floats:
        """Return (..., row) less its mean over each stretch."""
        firsts = np.flatnonzero(np.diff(self.stretch[rows], prepend=-1))
        counts = np.diff(firsts, append=len(rows))
        means = np.add.reduceat(values, firsts, axis=-1) / counts
        return values - np.repeat(means, counts, axis=-1)

    def lagged(self, signals: Indices, rows: Indices, lags: int = LAGS) -> Floats:
        """Return (signal, lag, row), centred."""
        places = rows - np.arange(lags + 1)[:, None]
        return self.centred(self.columns[signals].take(places, axis=1), rows)


@dataclass(frozen=True, eq=False)
class InputLaw:
    """A law, in the windows' working units."""

    trace: Trace
    reads: Indices
    own: Floats
    """A, by lag."""
    gains: Floats
    """B, as (signal read, lag)."""
    unexplained: float
    """The variance of e."""

    @cached_property
    def on_outputs(self) -> Mask:
        return self.trace.layout.is_output[self.reads]

    @property
    def outputs(self) -> Indices:
        return self.reads[self.on_outputs]

    @cached_property
    def rounding(self) -> float:
        """The variance that the rounding of the logged values would alone leave in e."""
        steps = np.array([self.trace.resolution(s) for s in (self.trace.signal, *self.reads)])
        return float(np.sum((np.vstack([self.own, self.gains]) * steps[:, None]) ** 2) / 12)

    @cached_property
    def output_gains(self) -> Floats:
        """B for the outputs, each in its standard deviations."""
        spread = self.trace.lagged(self.outputs, self.trace.fitted_rows, 0).std(axis=2)
        return self.gains[self.on_outputs] * spread

    @cached_property
    def integrates(self) -> bool:
        """Whether A(1) is lost in the residual, and B(1) is not as small."""
        trace, gains, leak = self.trace, self.output_gains, abs(self.own.sum())
        first = np.linalg.norm(gains[:, :2], axis=0).max()
        is_lasting = np.linalg.norm(gains.sum(axis=1)) > INTEGRAL_ACTION * leak * first
        spread = trace.centred(trace.values[trace.fitted_rows], trace.fitted_rows).std()
        return bool(is_lasting and (leak * spread) ** 2 < self.unexplained)

    def residuals(self, rows: Indices) -> Floats:
        """Return e at these samples, with its constant still in."""
        total = np.convolve(self.trace.values, self.own)[rows]
        for signal, gains in zip(self.reads, self.gains, strict=True):
            total -= np.convolve(self.trace.columns[signal], gains)[rows]
        return total


class LawFitter:
    """Least squares for one input on any of some candidates, from one Gram matrix."""

    def __init__(self, trace: Trace, candidates: Indices) -> None:
        self.trace, self.candidates, rows = trace, candidates, trace.fitted_rows
        columns = trace.lagged(np.r_[trace.signal, candidates], rows).reshape(-1, len(rows))
        self._freedom = len(rows) - len(np.unique(trace.stretch[rows]))
        gram = columns @ columns.T
        self._size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        self._gram = gram / np.outer(self._size, self._size) + RIDGE * np.eye(len(gram))

    def best(self, allowed: Mask, late: Mask | None = None) -> InputLaw:
        """Add allowed candidates while one explains more than chance would.

        The law does not read the present sample of those that are `late`.
        """
        width, gram = LAGS + 1, self._gram.copy()
        if late is not None:
            present = width * (1 + np.flatnonzero(late))
            gram[present], gram[:, present] = 0, 0
            gram[present, present] = 1
        blocks = np.arange(len(gram)).reshape(-1, width)
        used, chosen, left = blocks[0, 1:], [], np.flatnonzero(allowed)
        rest = _given(gram, used)
        while len(left) and ROWS_PER_COEFFICIENT * (len(used) + width) <= self._freedom:
            at = blocks[1 + left]
            cross = rest[0, at][:, :, None]
            gain = (cross * np.linalg.solve(rest[at[:, :, None], at[:, None]], cross)).sum((1, 2))
            # Chance gives `width` rows' worth. A few per cent would not make or break a law.
            enough = max(0.02, 5 * width / self._freedom) * rest[0, 0]
            if gain.max() < max(enough, 100 * RIDGE):
                break
            chosen.append(left[gain.argmax()])
            left, rest = np.delete(left, gain.argmax()), _given(rest, at[gain.argmax()])
            used = np.r_[used, at[gain.argmax()]]
        solution = np.linalg.solve(gram[np.ix_(used, used)], gram[used, 0])
        weights = solution * self._size[0] / self._size[used]
        return InputLaw(
            self.trace,
            self.candidates[chosen],
            np.r_[1, -weights[:LAGS]],
            weights[LAGS:].reshape(-1, width),
            max(rest[0, 0], RIDGE) * self._size[0] ** 2 / (self._freedom - len(used)),
        )


def fitters(windows: Windows) -> Iterator[LawFitter]:
    """Yield one for each agent's input that, at a glance, may obey a law."""
    layout, runs = windows.frame.layout, windows.unbroken_runs()
    inputs = np.flatnonzero(layout.is_input)
    rows = _some(np.flatnonzero(runs >= LAGS), ROWS_AT_A_GLANCE)
    least_rows = 2 * ROWS_PER_COEFFICIENT * (2 * LAGS + 1)
    if len(rows) < least_rows or not len(inputs):
        return
    news = [_news(windows.samples, rows - lag) for lag in range(LAGS - 1)]
    likeness = np.max([np.abs(news[0][:, inputs].T @ earlier) for earlier in news], axis=0)
    likeness[np.arange(len(inputs)), inputs] = 0
    doubtful = likeness.max(axis=1) >= LEAST_CORRELATION
    if not doubtful.any():
        return
    columns = np.ascontiguousarray(windows.samples.T)
    for signal, alike in zip(inputs[doubtful], likeness[doubtful], strict=True):
        trace = Trace(layout, columns, int(signal), runs)
        if len(trace.fitted_rows) >= least_rows:
            # A strong feedforward can hide the loop's own output from a glance.
            own = (layout.owner == layout.owner[signal]) & layout.is_output
            ranked = np.argsort(-(alike + own), kind="stable")
            yield LawFitter(trace, ranked[ranked != signal][:MOST_CANDIDATES])


def _some(rows: Indices, most: int) -> Indices:
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def _given(gram: Floats, known: Indices) -> Floats:
    """Return the Gram matrix of what these columns leave of each column."""
    part = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(known, known)])) @ gram[known]
    return gram - part.T @ part


def _news(samples: Floats, rows: Indices) -> Floats:
    """Return what each signal's last two samples leave unexplained, with unit length."""
    basis: list[Floats] = []
    for lag in (2, 1, 0):
        values = samples[rows - lag]
        values -= values.mean(axis=0)
        for earlier in basis:
            values -= earlier * np.einsum("ij,ij->j", earlier, values)
        size = np.linalg.norm(values, axis=0)
        basis.append(values / np.where(size > 0, size, 1))
    return basis[-1]
