"""The prior on one signal's coefficients in an equation, chosen by the evidence for it.

The coefficients at lags i and j, counted from a dead time, have the covariance

    K(i, j) = size decay^((i + j) / 2) correlation^|i - j|

so they die away, and smoothly if they are correlated. This is the DC kernel of Chen, Ohlsson and
Ljung (Automatica 48, 2012), with the dead time added. With X the signal's lags, y the target and C
the covariance of y under everything else, let S = X' C^-1 X and q = X' C^-1 y. If K = size R R'
and R' S R = U diag(s) U', the signal raises the log marginal likelihood by

    1/2 sum of  size b^2 / (1 + size s) - log(1 + size s),      b = U' R' q
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import lapack

from commtopo.core.types import Floats

DECAYS = (0.05, 0.3, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96)
DEAD_TIMES = (0, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 24, 28, 33, 38, 44, 50, 56)
SIZES = np.logspace(-8, 2, 41)
"""The three grids on which a prior is sought. Finer ones can fit better, and take longer."""
NEGLIGIBLE_LAG_VARIANCE = 1e-3
"""Lags with less than this share of the first one's variance are left out. Less keeps longer tails,
and takes longer."""


@dataclass(frozen=True)
class Prior:
    dead_time: int
    decay: float = 0.7
    smooth: bool = True
    size: float = 1.0
    plus: Prior | None = None
    """Another prior, whose covariance adds to this one's."""

    def shape(self, past: int) -> tuple[slice, Floats]:
        """Return the lags up to `past` that may have a coefficient, and R on them."""
        shape = _shape(self.decay, self.smooth)
        kept = max(0, min(len(shape), past + 1 - self.dead_time))
        return slice(self.dead_time, self.dead_time + kept), shape[:kept, :kept]

    def factor(self, past: int) -> Floats:
        """Return (lag, rank), whose product with its transpose is K over lags 0 to `past`."""
        lags, shape = self.shape(past)
        factor = np.zeros((past + 1, len(shape)))
        factor[lags] = np.sqrt(self.size) * shape
        return np.hstack([factor, self.plus.factor(past)]) if self.plus else factor


@cache
def _shape(decay: float, smooth: bool) -> Floats:
    lags = np.arange(int(np.log(NEGLIGIBLE_LAG_VARIANCE) / np.log(decay)) + 1)
    correlation = (np.sqrt(decay) * smooth) ** np.abs(lags[:, None] - lags)
    return decay ** (lags[:, None] / 2) * np.linalg.cholesky(correlation)


@dataclass(frozen=True, eq=False)
class Evidence:
    """S and q for one signal, and the first of its lags that may be used."""

    information: Floats
    pull: Floats
    first: int

    def rough(self) -> tuple[float, Prior]:
        """Return the gain and the prior at the best dead time, with one shape for all."""
        past = len(self.pull) - 1
        return self._best(Prior(lag) for lag in DEAD_TIMES if self.first <= lag <= past)

    def refined(self, prior: Prior) -> tuple[float, Prior]:
        """Return the gain and the prior with the best shape, at about the same dead time."""
        _, prior = self._best_shape(prior.dead_time)
        near = range(max(self.first, prior.dead_time - 2), prior.dead_time + 3)
        starts = sorted({self.first, *(lag for lag in near if lag < len(self.pull))})
        return self._best(Prior(lag, prior.decay, prior.smooth) for lag in starts)

    def latest(self, prior: Prior, forgone: float) -> Prior:
        """Return the prior at the latest dead time that loses at most `forgone` of the gain.

        A prior that begins too early loses little, since its first coefficients can be near 0.
        One that begins too late loses much. So the evidence bounds a dead time only from above.
        """
        # A later start calls for no longer tail, and long tails take most of the time.
        (most, _), slowest = self._best([prior]), max(prior.decay, Prior.decay)
        for dead_time in range(prior.dead_time + 1, len(self.pull)):
            gain, later = self._best_shape(dead_time, slowest)
            if gain < most - forgone:
                break
            most, prior = max(most, gain), later
        return prior

    def no_smaller_than(self, least: Prior) -> tuple[float, Prior]:
        """Return the gain and the prior with this shape and the best size, from this one's on."""
        return self._best([least], SIZES[least.size <= SIZES])

    def ceiling(self) -> float:
        """Return a gain that no prior can exceed: what a plain fit of every usable lag gains."""
        usable = slice(self.first, None)
        _, solution, failed = lapack.dposv(self.information[usable, usable], self.pull[usable])
        return np.inf if failed else float(self.pull[usable] @ solution) / 2

    def _best_shape(self, dead_time: int, slowest: float = 1) -> tuple[float, Prior]:
        shapes = product((decay for decay in DECAYS if decay <= slowest), (False, True))
        return self._best(Prior(dead_time, *shape) for shape in shapes)

    def _best(self, options: Iterable[Prior], sizes: Floats = SIZES) -> tuple[float, Prior]:
        priors, past = list(options), len(self.pull) - 1
        strengths, pulls = np.zeros((2, len(priors), past + 1))
        for prior, strength, pull in zip(priors, strengths, pulls, strict=True):
            lags, shape = prior.shape(past)
            if rank := len(shape):
                found = lapack.dsyevd(shape.T @ self.information[lags, lags] @ shape)
                strength[:rank], pull[:rank] = found[0], self.pull[lags] @ shape @ found[1]
        is_used = strengths.any(axis=0) | pulls.any(axis=0)
        scaled = sizes[:, None, None] * np.maximum(strengths[:, is_used], 0)
        pulled = sizes[:, None, None] * pulls[:, is_used] ** 2
        gains = np.sum(pulled / (1 + scaled) - np.log1p(scaled), axis=2).T / 2
        best, size = np.unravel_index(gains.argmax(), gains.shape)
        return float(gains.max()), replace(priors[best], size=float(sizes[size]))
