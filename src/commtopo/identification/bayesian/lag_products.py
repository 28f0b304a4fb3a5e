"""The cross-products of every signal's lags, without ever holding them all.

Let w(k) be 1 where a complete window ends at sample k. For signals i and j,

    B(a, b) = sum over k of  w(k) z_i(k - a) z_j(k - b)

is a cross-correlation for a = 0 or b = 0. Along its diagonals it changes only by the samples at
the edges of the runs of windows, where d(k) = w(k + 1) - w(k) is not 0:

    B(a + 1, b + 1) = B(a, b) + sum over k of  d(k) z_i(k - a) z_j(k - b)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from commtopo.core.progress import SILENT, Progress
from commtopo.core.types import Floats, Mask
from commtopo.records.intervals import under_one_load
from commtopo.records.windows import Windows
from commtopo.regression.gram import window_means

LEAST_NOISE = 1e-8
"""In variances of the signal. Cross-products cannot resolve much less."""
RESTS_PER_WINDOW = 100.0
"""How far what is known of a level outweighs the log. More loses digits to rounding."""
BLOCKS_KEPT = 2000
"""The pairs of signals whose products are kept. More take memory, and save finding them again."""
STRETCHES_AT_ONCE, SIGNALS_AT_ONCE = 128, 64
"""The size of a batch of spectra. A larger one takes more memory, and fewer calls to NumPy."""


class LagProducts:
    """Sums over the log of z(k - a) z(k - b)', about each load's means, for a and b up to `past`.

    `firsts` is B(0, b) as (b, i, j), `edges` is z(k - a) as (edge, a, signal), with d(k) in
    `signs`, and `means` is (load, a, signal), times the root of that load's count of windows.
    `rests` counts, for each signal, imagined windows in which it stays at 1 and the others at 0.
    """

    def __init__(
        self,
        firsts: Floats,
        edges: Floats,
        signs: Floats,
        means: Floats,
        count: int,
        rests: Floats | None = None,
    ) -> None:
        self._rests = np.zeros(means.shape[2]) if rests is None else rests
        self._firsts, self._edges, self._signs, self._means = firsts, edges, signs, means
        self.count, self.past, self.signal_count = count, len(firsts) - 1, means.shape[2]
        self.loads = len(means)
        self._lags = np.arange(self.past + 1)
        self._apart = self._lags - self._lags[:, None]
        self._whiteners: Floats | None = None
        self.block = lru_cache(BLOCKS_KEPT)(self._block)

    @classmethod
    def of(cls, windows: Windows, progress: Progress = SILENT) -> LagProducts:
        past = windows.frame.past
        steps = np.diff(np.bincount(windows.starts + past), append=0)
        at = np.flatnonzero(steps)
        edges = windows.samples[at[:, None] - np.arange(past)]
        firsts, groups = _first_products(windows, progress), under_one_load(windows)
        means = np.array([np.sqrt(len(own)) * window_means(windows[own])[::-1] for own in groups])
        return cls(firsts, edges, steps[at].astype(float), means, len(windows))

    def up_to(self, past: int) -> LagProducts:
        firsts, means = self._firsts[: past + 1], self._means[:, : past + 1]
        edges = self._edges[:, :past]
        return LagProducts(firsts, edges, self._signs, means, self.count, self._rests)

    def resting_anywhere(self, levels: Mask) -> LagProducts:
        """Return them as if these outputs had also been seen to stay wherever they are put."""
        if not levels.any():
            return self
        parts = self._firsts, self._edges, self._signs, self._means, self.count
        return LagProducts(*parts, RESTS_PER_WINDOW * self.count * levels)

    def between(self, rows: Sequence[int], columns: Sequence[int]) -> Floats:
        """Return the products by signal and then by lag, in both directions."""
        depth = self.past + 1
        products = np.empty((len(rows), depth, len(columns), depth))
        for i, row in enumerate(rows):
            for j, column in enumerate(columns):
                is_kept = row <= column
                products[i, :, j] = (
                    self.block(row, column) if is_kept else self.block(column, row).T
                )
        return products.reshape(len(rows) * depth, len(columns) * depth)

    def with_every_signal(self, terms: Mapping[int, Floats]) -> Floats:
        """Return (lag, signal): the products of a sum of some signals' lags, with these terms."""
        lags, apart, past = self._lags, self._apart, self.past
        products, at_edges = np.zeros_like(self._means[0]), np.zeros((len(self._signs), past))
        mean = np.zeros(self.loads)
        for signal, weights in terms.items():
            padded = np.r_[weights, np.zeros(past + 1)]
            further = padded[lags[:, None] + lags[1:]]
            products += padded[-apart] @ self._firsts[:, signal]
            products += further @ self._firsts[1:, :, signal]
            at_edges += self._edges[:, :, signal] @ further[:past]
            mean += self._means[:, :, signal] @ weights
            products[:, signal] += self._rests[signal] * weights.sum()
        at_edges *= self._signs[:, None]
        for lag in range(past):
            products[lag + 1 :] += at_edges[:, : past - lag].T @ self._edges[:, lag]
        return products - np.tensordot(mean, self._means, 1)

    def likeness(self, products: Floats) -> Floats:
        """Return, for each signal, how much of what has these products its past would explain."""
        if self._whiteners is None:
            own = np.array([self._block(s, s)[1:, 1:] for s in range(self.signal_count)])
            own += LEAST_NOISE * self.count * np.eye(self.past)
            self._whiteners = np.linalg.inv(np.linalg.cholesky(own))
        return np.sum((self._whiteners @ products[1:].T[:, :, None]) ** 2, axis=(1, 2))

    def _block(self, row: int, column: int) -> Floats:
        steps = np.empty((self.past + 1, self.past + 1))
        steps[0], steps[:, 0] = self._firsts[:, row, column], self._firsts[:, column, row]
        steps[1:, 1:] = (self._edges[:, :, row].T * self._signs) @ self._edges[:, :, column]
        diagonals, places = (
            np.zeros((len(steps), 2 * len(steps))),
            (self._lags[:, None], self._apart),
        )
        diagonals[places] = steps
        outer = self._means[:, :, row].T @ self._means[:, :, column]
        return diagonals.cumsum(axis=0)[places] - outer + self._rests[row] * (row == column)


def _first_products(windows: Windows, progress: Progress) -> Floats:
    """Return B(0, b) from the spectra of overlapping stretches: a tenth of the work of each lag."""
    samples, past = windows.samples, windows.frame.past
    size, signals = max(32, 4 * past), samples.shape[1]
    hop, ends = size - past, np.bincount(windows.starts + past, minlength=len(samples) + size)
    to_lags = fft.irfft(np.r_[np.eye(size // 2 + 1), 1j * np.eye(size // 2 + 1)])[:, : past + 1].T
    firsts = np.zeros((past + 1, signals, signals))
    starts = np.arange(0, len(samples) - past, hop)
    for some in progress.track(np.array_split(starts, -(-len(starts) // STRETCHES_AT_ONCE))):
        times = np.arange(size)[:, None] + some
        stretches = np.nan_to_num(samples.take(times, axis=0, mode="clip"), False, 0, 0, 0)
        earlier, weights = fft.rfft(stretches, axis=0).conj(), ends[times]
        weights[:past] = 0
        for first in range(0, signals, SIGNALS_AT_ONCE):
            rows = slice(first, first + SIGNALS_AT_ONCE)
            present = fft.rfft(stretches[..., rows] * weights[..., None], axis=0)
            spectrum = present.swapaxes(1, 2).copy() @ earlier
            firsts[:, rows] += np.tensordot(to_lags, np.r_[spectrum.real, spectrum.imag], 1)
    return firsts
