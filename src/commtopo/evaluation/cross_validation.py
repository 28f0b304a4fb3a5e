"""Holding out blocks of time, and choosing the cost of a link on them."""

from dataclasses import dataclass

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.progress import SILENT, Progress
from commtopo.core.types import Floats
from commtopo.records.quality import samples_needed, unknowns
from commtopo.records.windows import Windows, spread_over
from commtopo.regression.problem import Problem, Senders, compress
from commtopo.topology.greedy import rank_senders, unbounded

BLOCKS = 5
LEAST_TOLERANCE, MOST_TOLERANCE = 0.01, 0.05
MOST_HELD_OUT_WINDOWS = 4000
COSTS_PER_DECADE = 20
ROUNDING = 1e-14
"""An error below this share of the outputs' variance is as good as none."""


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


def can_hold_out(windows: Windows) -> bool:
    return all(can_fit(hold_out(windows, block).training) for block in range(BLOCKS))


def every_fold(windows: Windows) -> list[Fold]:
    if not can_hold_out(windows):
        training = unknowns(windows) + 2 * windows.frame.depth
        needed = samples_needed(windows, -(-training * BLOCKS // (BLOCKS - 1)))
        raise InputError(
            f"Too few samples to choose the links on held-out data: there are {len(windows)} "
            f"windows, and at least {needed} consecutive samples are needed. Record for longer, "
            "use a shorter `past` or `horizon`, or give `cost` or `links`."
        )
    return [hold_out(windows, block) for block in range(BLOCKS)]


def on_windows(problem: Problem, windows: Windows) -> Problem:
    """Return the same problem on other windows of its record."""
    return compress(windows, problem.bound, causal=problem.causal)


def held_out_errors(
    problem: Problem, windows: Windows, receiver: int, sets: list[Senders]
) -> Floats:
    """Return the mean squared error on other windows with each set of senders."""
    frame = problem.frame
    anyone = tuple({sender for senders in sets for sender in senders})
    used, targets = frame.regressors_of(receiver, anyone), frame.targets_of(receiver)
    x = windows.matrix(frame.regressors[used]) - problem.regressor_mean[used]
    y = windows.matrix(frame.targets[targets]) - problem.target_mean[targets]
    gains = np.zeros((len(used), len(sets), len(targets)))
    for position, senders in enumerate(sets):
        fit = problem.fit(receiver, senders)
        gains[np.searchsorted(used, fit.regressors), position] = fit.coefficients
    predicted = (x @ gains.reshape(len(used), -1)).reshape(len(x), len(sets), len(targets))
    return np.sum((y[:, None] - predicted) ** 2, axis=(0, 2)) / len(x)


@dataclass(frozen=True)
class Choice:
    """The link cost that held-out data chose, and why.

    Errors are scaled to the whole record, like the prediction cost. Numbers of links are means
    over the refits.
    """

    cost: float
    held_out_error: float
    best_error: float
    best_links: float
    unlinked_error: float
    tolerance: float

    @property
    def reason(self) -> str:
        excess = self.held_out_error / self.best_error - 1 if self.best_error else 0
        standing = f"{excess:.1%} above" if excess < 1 else "within rounding of"
        return (
            f"A link cost of {self.cost:.3g} gives the sparsest design that predicts held-out data "
            f"within {self.tolerance:.1%} of the best. Over {BLOCKS} blocks of time, each left out "
            f"of the fit in turn, its error is {self.held_out_error:.4g}: {standing} the least, "
            f"{self.best_error:.4g}, which takes about {self.best_links:.0f} links. With no links "
            f"it is {self.unlinked_error:.4g}."
        )


def choose_cost(problem: Problem, progress: Progress = SILENT) -> Choice:
    """Return the highest cost whose held-out error is within one standard error of the least.

    That tolerance is kept between `LEAST_TOLERANCE` and `MOST_TOLERANCE` of the error, so a long
    record does not buy trifles, and an uneven one does not excuse a poor design.
    """
    windows, agents = problem.windows, range(problem.agent_count)
    receivers = [i for i in agents if problem.frame.layout.agents[i].outputs]
    outputs = windows.samples[spread_over(windows, 1000).starts][:, problem.frame.layout.is_output]
    power = outputs.var(axis=0) + 1e-10 * np.mean(outputs**2, axis=0)
    rounding = ROUNDING * max(float(power.sum()), 1e-200)
    highest = 2 * max(rounding, *(problem.error(i, ()) / len(windows) for i in receivers))
    costs = highest * 10 ** -(np.arange(16 * COSTS_PER_DECADE) / COSTS_PER_DECADE)

    errors, links = np.zeros((2, BLOCKS, len(costs)))
    for block, fold in enumerate(progress.track(every_fold(windows))):
        trained = on_windows(problem, fold.training)
        ranking = unbounded(trained)
        held_out = spread_over(fold.held_out, MOST_HELD_OUT_WINDOWS)
        for receiver in receivers:
            path = rank_senders(trained, ranking, receiver)
            best = path.best_at(costs)
            errors[block] += held_out_errors(trained, held_out, receiver, path.senders)[best]
            links[block] += best

    mean = errors.mean(axis=0)
    least = int(mean.argmin())
    standard_error = errors[:, least].std(ddof=1) / np.sqrt(BLOCKS) / max(mean[least], rounding)
    tolerance = float(np.clip(standard_error, LEAST_TOLERANCE, MOST_TOLERANCE))
    first = int(np.argmax(mean <= (1 + tolerance) * mean[least] + rounding))
    chosen = _middle_of_plateau(links.sum(axis=0), first)
    return Choice(
        cost=float(f"{costs[chosen] * len(windows):.3g}"),
        held_out_error=float(mean[chosen]) * len(windows),
        best_error=float(mean[least]) * len(windows),
        best_links=float(links[:, least].mean()),
        unlinked_error=float(mean[0]) * len(windows),
        tolerance=tolerance,
    )


def _middle_of_plateau(links: Floats, first: int) -> int:
    """Move off the edge of the costs that give the same designs, where a refit could tip over."""
    same = np.flatnonzero(links == links[first])
    margin = min(len(same) // 2, COSTS_PER_DECADE // 2)
    # The costs that give no links have no upper edge.
    return int(same[margin if first else -1 - margin])
