"""Holding out blocks of time."""

from dataclasses import dataclass

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.records.excitation import samples_needed, unknowns
from commtopo.records.windows import Windows
from commtopo.regression.problem import Problem, Senders, compress

BLOCKS = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """A block of windows, and the windows that share no sample with it."""

    training: Windows
    held_out: Windows


def hold_out(windows: Windows, block: int) -> Fold:
    """Hold out one of `BLOCKS` equal runs of windows."""
    held_out = windows[len(windows) * block // BLOCKS : len(windows) * (block + 1) // BLOCKS]
    if not len(held_out):
        return Fold(windows[:0], held_out)
    depth, starts = windows.frame.depth, windows.starts
    apart = (starts + depth <= held_out.starts[0]) | (starts >= held_out.starts[-1] + depth)
    return Fold(windows[np.flatnonzero(apart)], held_out)


def can_fit(windows: Windows) -> bool:
    return len(windows) > unknowns(windows)


def every_fold(windows: Windows) -> list[Fold]:
    folds = [hold_out(windows, block) for block in range(BLOCKS)]
    if not all(can_fit(fold.training) for fold in folds):
        training = unknowns(windows) + 2 * windows.frame.depth
        needed = samples_needed(windows, -(-training * BLOCKS // (BLOCKS - 1)))
        raise InputError(
            f"Too few samples to choose the links on held-out data: there are {len(windows)} "
            f"windows, and at least {needed} consecutive samples are needed. Record for longer, "
            "use a shorter --past or --horizon, or give --cost or --links."
        )
    return folds


def on_windows(problem: Problem, windows: Windows) -> Problem:
    """Return the same problem on other windows of its record."""
    return compress(windows, problem.bound, causal=problem.causal)


def held_out_errors(
    problem: Problem, windows: Windows, receiver: int, nested: list[Senders]
) -> Floats:
    """Return the mean squared error on other windows, for sets that the last one contains."""
    frame = problem.frame
    used, targets = frame.regressors_of(receiver, nested[-1]), frame.targets_of(receiver)
    x = windows.matrix(frame.regressors[used]) - problem.regressor_mean[used]
    y = windows.matrix(frame.targets[targets]) - problem.target_mean[targets]
    gains = np.zeros((len(used), len(nested), len(targets)))
    for position, senders in enumerate(nested):
        fit = problem.fit(receiver, senders)
        gains[np.searchsorted(used, fit.regressors), position] = fit.coefficients
    predicted = (x @ gains.reshape(len(used), -1)).reshape(len(x), len(nested), len(targets))
    return np.sum((y[:, None] - predicted) ** 2, axis=(0, 2)) / len(x)
