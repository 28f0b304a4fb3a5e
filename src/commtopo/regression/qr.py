"""The stable way to compress windows: a QR factorisation, built a block at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from commtopo.core.types import Floats, Indices
from commtopo.records.windows import Entries, Windows
from commtopo.regression.gram import WINDOWS_PER_BLOCK, Moments


@dataclass(frozen=True, eq=False)
class Triangular:
    """With [X Y] = Q [R Z; 0 E], ||Y - X K||^2 = ||Z - R K||^2 + ||E||^2 for every K.

    `mean` holds the regressors' means, then the targets', which an intercept has absorbed.
    """

    factor: Floats
    projected: Floats
    unexplained: Floats
    mean: Floats

    def reduce(self, regressors: Indices, targets: Indices) -> tuple[Floats, Floats, float]:
        """Return x, y and e such that the error of any K on these entries is ||y - x K||^2 + e."""
        leftover = float(self.unexplained[targets].sum())
        return self.factor[:, regressors], self.projected[:, targets], leftover

    def trusts(self, regressors: Indices, targets: Indices) -> bool:
        """Return whether `moments` are known to serve for a fit on these entries."""
        return False

    @property
    def scatter(self) -> Floats:
        """The diagonal of X'X."""
        return np.einsum("re,re->e", self.factor, self.factor)

    def moments(self) -> Moments:
        energy = np.sum(self.projected**2, axis=0) + self.unexplained
        return Moments(
            self.factor.T @ self.factor, self.factor.T @ self.projected, energy, self.mean
        )


def triangularise(windows: Windows) -> Triangular:
    frame, split = windows.frame, len(windows.frame.regressors)
    r_factor, mean = r_factor_of(windows, frame.regressors + frame.targets)
    unexplained = np.sum(r_factor[split:, split:] ** 2, axis=0)
    return Triangular(r_factor[:split, :split], r_factor[:split, split:], unexplained, mean)


def r_factor_of(windows: Windows, entries: Entries) -> tuple[Floats, Floats]:
    """Return R and the mean, with R'R the Gram matrix about it. Raw windows have mean 0."""
    # A leading column of ones takes the mean out in the same pass.
    ones = 0 if windows.raw else 1
    r_factor = np.zeros((ones + len(entries),) * 2, order="F")
    for first in range(0, len(windows), WINDOWS_PER_BLOCK):
        part = windows[first : first + WINDOWS_PER_BLOCK]
        block = np.ones((len(part), len(r_factor)), order="F")
        block[:, ones:] = part.matrix(entries)
        r_factor, *_ = lapack.dtpqrt(
            0, min(32, len(r_factor)), r_factor, block, overwrite_a=True, overwrite_b=True
        )
    mean = r_factor[0, 1:] / r_factor[0, 0] if ones else np.zeros(len(entries))
    return r_factor[ones:, ones:], mean


def upper_factor(matrix: Floats) -> Floats:
    """Return the R of a QR factorisation, with the signs that rounding cannot flip."""
    r_factor = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.where(r_factor.diagonal() < 0, -1, 1)[:, None] * r_factor
