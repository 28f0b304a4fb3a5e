"""Choosing the cost of a link on held-out blocks of time."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from commtopo.core.notices import counted
from commtopo.core.progress import SILENT, Progress
from commtopo.core.types import Floats, Indices
from commtopo.evaluation.folds import BLOCKS, Fold, Trial, lone_events, on_each_fold
from commtopo.evaluation.rough import LEAST_GAIN, RESOLUTION, hidden_senders, rough
from commtopo.records.windows import spread_over
from commtopo.regression.problem import Problem
from commtopo.topology.greedy import likely_senders, rank_senders

LEAST_TOLERANCE, MOST_TOLERANCE = 0.01, 0.05
COSTS_PER_DECADE = 20
ROUNDING = 1e-14
"""An error below this share of the outputs' variance is as good as none."""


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
        standing = f"{excess:z.1%} above" if excess < 1 else "within rounding of"
        return (
            f"A link cost of {self.cost:.3g} gives the sparsest design that predicts held-out data "
            f"within {self.tolerance:.1%} of the best. Over {BLOCKS} blocks of time, each left out "
            f"of the fit in turn, its error is {self.held_out_error:.4g}: {standing} the least, "
            f"{self.best_error:.4g}, which takes about {counted(round(self.best_links), 'link')}. "
            f"With no links it is {self.unlinked_error:.4g}."
        )


def choose_cost(problem: Problem, progress: Progress = SILENT) -> Choice:
    """Return the highest cost whose held-out error is within one standard error of the least.

    That tolerance is kept between `LEAST_TOLERANCE` and `MOST_TOLERANCE` of the error, so a long
    record does not buy trifles, and an uneven one does not excuse a poor design. No design
    predicts a lone event, whose error would drown the rest: it is reported, but has no say.
    """
    windows, agents = problem.windows, range(problem.agent_count)
    receivers = [i for i in agents if problem.frame.layout.agents[i].outputs]
    outputs = windows.samples[spread_over(windows, 1000).starts][:, problem.frame.layout.is_output]
    power = outputs.var(axis=0) + 1e-10 * np.mean(outputs**2, axis=0)
    rounding = ROUNDING * max(float(power.sum()), 1e-200)
    highest = 2 * max(rounding, *(problem.error(i, ()) / len(windows) for i in receivers))
    costs = highest * 10 ** -(np.arange(16 * COSTS_PER_DECADE) / COSTS_PER_DECADE)

    refitted = rough(problem)
    score = partial(_score, costs, hidden_senders(problem, refitted))
    errors, lone, links = np.stack(on_each_fold(score, refitted, progress), axis=1)
    mean, unweighed = errors.mean(axis=0), lone.mean(axis=0)
    least = int(mean.argmin())
    standard_error = errors[:, least].std(ddof=1) / np.sqrt(BLOCKS) / max(mean[least], rounding)
    tolerance = float(np.clip(standard_error, LEAST_TOLERANCE, MOST_TOLERANCE))
    resolved = RESOLUTION * float(power.sum()) if refitted.ridge else 0.0
    first = int(np.argmax(mean <= max((1 + tolerance) * mean[least] + rounding, resolved)))
    chosen = _middle_of_plateau(links.sum(axis=0), first)
    return Choice(
        cost=float(f"{costs[chosen] * len(windows):.3g}"),
        held_out_error=float(mean[chosen] + unweighed[chosen]) * len(windows),
        best_error=float(mean[least] + unweighed[chosen]) * len(windows),
        best_links=float(links[:, least].mean()),
        unlinked_error=float(mean[0] + unweighed[0]) * len(windows),
        tolerance=tolerance,
    )


def _score(costs: Floats, hidden: list[Indices], problem: Problem, fold: Fold) -> Floats:
    """Return, at each cost, the held-out error apart from lone events, theirs, and the links."""
    errors, lone, links = scores = np.zeros((3, len(costs)))
    trial = Trial.of(problem, fold)
    is_lone = lone_events(fold, trial.held_out)
    candidates = list(map(np.union1d, likely_senders(trial.trained), hidden))
    least_gain = LEAST_GAIN if problem.ridge else 0
    for receiver, path in enumerate(rank_senders(trial.trained, candidates, least_gain)):
        if not problem.frame.layout.agents[receiver].outputs:
            continue
        counts, best = np.unique(path.best_at(costs), return_inverse=True)
        sets = [path.senders[count] for count in counts]
        if is_lone.any():
            by_window = np.sum(trial.misses(receiver, sets) ** 2, axis=2) / len(is_lone)
            errors += by_window[~is_lone].sum(axis=0)[best]
            lone += by_window[is_lone].sum(axis=0)[best]
        else:
            errors += trial.errors(receiver, sets)[best]
        links += counts[best]
    return scores


def _middle_of_plateau(links: Floats, first: int) -> int:
    """Move off the edge of the costs that give the same designs, where a refit could tip over."""
    same = np.flatnonzero(links == links[first])
    margin = min(len(same) // 2, COSTS_PER_DECADE // 2)
    # The costs that give no links have no upper edge.
    return int(same[margin if first else -1 - margin])
