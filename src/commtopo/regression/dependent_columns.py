"""A stable factor at nearly the price of cross-products, where only a few columns spoil them.

Pivoted Cholesky picks the regressors I whose cross-products can be trusted. The other regressors D
are copies, sums or near-copies of them, and so are the targets that X_I fits almost exactly. For
such columns C, what the cross-products lose is the remainder, so that is taken from the windows:

    R_I' R_I = X_I' X_I,     C = X_I A + Q T,     with A the least-squares fit and Q T a QR

Then [R_I, R_I A; 0, T] has the same cross-products as [X_I, C], and the same rank.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from commtopo.core.types import Floats, Indices, Mask
from commtopo.records.windows import Windows
from commtopo.regression.gram import Moments
from commtopo.regression.inverse_gram import EPSILON, TRUSTED_ROUNDING
from commtopo.regression.qr import Triangular

LEAST_PIVOT = 10 * EPSILON / TRUSTED_ROUNDING
"""For columns of norm 1. The margin is there because a pivot overstates the least eigenvalue."""

MOST_DEPENDENT = 1 / 8
"""The share of the columns beyond which a QR factorisation of them all is as quick."""


@dataclass(frozen=True, eq=False)
class PartlyTrusted(Triangular):
    """A factor, beside cross-products that serve for any fit on the trusted entries alone."""

    products: Moments
    trusted_regressors: Mask
    trusted_targets: Mask

    def moments(self) -> Moments:
        return self.products

    def trusts(self, regressors: Indices, targets: Indices) -> bool:
        known, predicted = self.trusted_regressors[regressors], self.trusted_targets[targets]
        return bool(known.all() and predicted.all())


def factorise_around(windows: Windows, moments: Moments, live: Mask) -> PartlyTrusted | None:
    """Return the factor, or None if too much of the cross-products is in doubt."""
    count = len(live)
    norms = np.sqrt(np.where(live & (moments.scatter > 0), moments.scatter, np.inf))
    levelled = moments.gram / norms / norms[:, None]
    upper, pivots, rank, _ = lapack.dpstrf(levelled.T, LEAST_PIVOT, overwrite_a=True)
    kept, dependent = pivots[:rank] - 1, pivots[rank:] - 1
    most = MOST_DEPENDENT * (count + len(moments.energy))
    upper = np.asfortranarray(np.triu(upper[:rank, :rank]))
    if not rank or len(dependent) > most or lapack.dpocon(upper, 1)[0] < EPSILON / TRUSTED_ROUNDING:
        return None
    upper *= norms[kept]

    def solve(right: Floats, trans: str = "N") -> Floats:
        return np.asarray(solve_triangular(upper, right, trans=trans, check_finite=False))

    top = solve(np.hstack([moments.gram[kept[:, None], dependent], moments.cross[kept]]), "T")
    fits, targets = solve(top), slice(len(dependent), None)
    unexplained = moments.energy - np.sum(top[:, targets] ** 2, axis=0)
    rounding = EPSILON * (moments.energy + norms[kept] ** 2 @ fits[:, targets] ** 2)
    trusted = rounding <= TRUSTED_ROUNDING * unexplained
    columns = np.r_[dependent, count : count + len(trusted)]
    doubted = np.r_[np.ones(len(dependent), dtype=bool), ~trusted]
    if doubted.sum() > most:
        return None

    entries = _CentredWindows(windows, moments.mean)
    weights = np.zeros((len(moments.mean), doubted.sum()))
    weights[columns[doubted], np.arange(doubted.sum())], weights[kept] = 1, -fits[:, doubted]
    # One step of refinement takes out what rounding in the cross-products left of X_I.
    missed = solve(entries.against(entries.times(weights))[kept], "T")
    top[:, doubted] += missed
    weights[kept] -= solve(missed)
    basis, r_factor = np.linalg.qr(entries.times(weights))
    overlap = entries.against(basis[:, : len(dependent)]).T
    bottom = overlap[:, columns] - overlap[:, kept] @ fits
    bottom[:, doubted] = r_factor[: len(dependent)]
    unexplained -= np.sum(bottom[:, targets] ** 2, axis=0)
    # A near-copy's small remainder may explain most of what was left of a target.
    if (rounding > TRUSTED_ROUNDING * unexplained)[trusted].any():
        return None
    unexplained[~trusted] = np.sum(r_factor[targets, targets] ** 2, axis=0)

    whole = np.zeros((count, len(moments.mean)), order="F")
    whole[:rank, kept], whole[:, columns] = upper, np.vstack([top, bottom])
    factor, projected = whole[:, :count], whole[:, count:]
    independent = np.isin(np.arange(count), kept)
    return PartlyTrusted(
        factor, projected, unexplained, moments.mean, moments, independent, trusted
    )


class _CentredWindows:
    """Products with [X Y] less its mean, taken an offset at a time so that it is never formed."""

    def __init__(self, windows: Windows, mean: Floats) -> None:
        self._windows, self._mean = windows, mean
        self._entries = windows.frame.regressors + windows.frame.targets

    def times(self, weights: Floats) -> Floats:
        """Return [X Y] weights."""
        product = np.zeros((len(self._windows), weights.shape[1])) - self._mean @ weights
        for here, signals, samples in self._by_offset():
            by_signal = np.zeros((samples.shape[1], weights.shape[1]))
            by_signal[signals] = weights[here]
            product += samples @ by_signal
        return product

    def against(self, columns: Floats) -> Floats:
        """Return [X Y]' columns."""
        product = -np.outer(self._mean, columns.sum(axis=0))
        for here, signals, samples in self._by_offset():
            product[here] += (samples.T @ columns)[signals]
        return product

    def _by_offset(self) -> Iterator[tuple[Mask, Indices, Floats]]:
        windows = self._windows
        for offset in range(windows.frame.depth):
            here = self._entries.offset == offset
            yield here, self._entries.signal[here], windows.samples[windows.starts + offset]
