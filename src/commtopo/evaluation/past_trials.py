"""One agent's held-out error at every past.

With the regressors ordered from the newest to the oldest, each past's fit is a leading block of
one Cholesky factor.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.types import Floats, Indices, Mask
from commtopo.evaluation.folds import BLOCKS, cut_folds, lone_events
from commtopo.evaluation.reach import rein
from commtopo.records.windows import Entries, Frame, Windows, spread_over
from commtopo.regression.gram import solve_lower

MOST_WINDOWS = 4000
WINDOWS_PER_UNKNOWN = 1.1
"""The fewest in a fold's training."""
MOST_REGRESSORS = {0: 1000, 1: 1000, 2: 1000, 4: 700, 8: 200, 16: 200}
"""By the number of senders. Many are tried at short pasts, lest a long one stand in for links."""
NEGLIGIBLE_ERROR_VARIANCE = 1e-8
"""The share of an output's variance below which an error is as good as none."""


def longest_past(windows: Windows, signals: Mask, most: int) -> int:
    """Return the longest past at which every fold can be fitted on these signals, or 0.

    It must also keep half of the windows, which gaps take more of as the past grows.
    """
    horizon, inputs = windows.frame.horizon, signals & ~windows.frame.layout.is_output
    runs = np.minimum(windows.unbroken_runs(), most + horizon)
    at_least = np.cumsum(np.bincount(runs, minlength=most + horizon + 1)[::-1])[::-1]
    pasts = np.arange(1, most + 1)
    count = at_least[pasts + horizon - 1]
    training = count * (BLOCKS - 1) // BLOCKS - 2 * (pasts + horizon)
    unknowns = signals.sum() * pasts + inputs.sum() * horizon + 1
    will_do = (2 * count >= len(windows)) & (training >= WINDOWS_PER_UNKNOWN * unknowns)
    return int(pasts[will_do].max(initial=0))


@dataclass(frozen=True, eq=False)
class PastTrials:
    """Windows of the longest past, on which every shorter one is tried too."""

    windows: Windows
    folds: list[tuple[Mask, Mask]]
    """For each fold, the windows that are left out of its training, and those that are scored."""

    @classmethod
    def of(cls, windows: Windows, longest: int) -> PastTrials:
        frame = Frame(windows.frame.layout, longest, windows.frame.horizon)
        ends = np.flatnonzero(windows.unbroken_runs() >= frame.depth - 1)
        whole = replace(windows, frame=frame, starts=ends - frame.depth + 1)
        some = spread_over(whole, MOST_WINDOWS)

        folds = []
        for fold in cut_folds(whole):
            scored = np.isin(some.starts, fold.held_out.starts)
            scored[scored] = ~lone_events(fold, some[np.flatnonzero(scored)])
            folds.append((~np.isin(some.starts, fold.training.starts), scored))
        return cls(some, folds)

    def errors(self, receiver: int, senders: list[int]) -> Floats:
        """Return the held-out error at each past from 1, with the first few senders."""
        frame = self.windows.frame
        training = min(np.count_nonzero(~left_out) for left_out, _ in self.folds)
        y = self.windows.matrix(frame.targets[frame.targets_of(receiver)])
        y -= y.mean(axis=0)
        least = np.full(frame.past, np.inf)
        for count, most in MOST_REGRESSORS.items():
            known = frame.regressors[frame.regressors_of(receiver, tuple(senders[:count]))]
            known = known[np.argsort(-known.offset, kind="stable")]
            ends = np.searchsorted(-known.offset, -np.arange(frame.past)[::-1], side="right")
            affordable = min(most, training / WINDOWS_PER_UNKNOWN)
            ends = ends[ends <= (affordable if count else max(affordable, ends[0]))]
            if len(ends):
                found = self._nested_errors(known[: ends[-1]], y, ends)
                least[: len(ends)] = np.minimum(least[: len(ends)], found)
            if count >= len(senders):
                break
        # A past that was too long to try can do what a shorter one does.
        least[np.isinf(least)] = least.min()
        return least + NEGLIGIBLE_ERROR_VARIANCE * np.sum(y**2) + 1e-200

    def _nested_errors(self, known: Entries, y: Floats, ends: Indices) -> Floats:
        """Return the error with the first `end` of the entries, for each end."""
        x = self.windows.matrix(known)
        x = np.c_[np.ones(len(x)), x - x[0]]
        x[:, 1:] -= x[:, 1:].mean(axis=0)
        gram, cross, errors = x.T @ x, x.T @ y, np.zeros(len(ends))
        gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal() + (gram.diagonal() == 0)
        for left_out, scored in self.folds:
            rows = x[left_out]
            lower = np.linalg.cholesky(gram - rows.T @ rows)
            gains = solve_lower(lower, cross - rows.T @ y[left_out])
            # In these coordinates the training rows have a scatter of 1 in every direction.
            along = solve_lower(lower, x[scored].T).T
            found = _cumulative_errors(along, gains, y[scored], ends + 1)
            if (unseen := np.sum(along**2, axis=0) > len(along)).any():
                along = rein(along, 1.0, len(x) - len(rows), unseen)
                found = np.minimum(found, _cumulative_errors(along, gains, y[scored], ends + 1))
            errors += found
        return errors


def _cumulative_errors(x: Floats, gains: Floats, y: Floats, ends: Indices) -> Floats:
    errors = []
    for part in map(slice, np.r_[0, ends[:-1]], ends):
        y = y - x[:, part] @ gains[part]
        errors.append(np.sum(y**2))
    return np.array(errors)
