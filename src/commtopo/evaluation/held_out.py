"""Testing a design on the last block of time, with its predictor fitted on the rest."""

from dataclasses import dataclass

import numpy as np

from commtopo.core.links import senders_of
from commtopo.core.notices import Notice, some_of
from commtopo.core.types import Floats, Indices, Mask
from commtopo.evaluation.cross_validation import BLOCKS, can_fit, hold_out, on_windows
from commtopo.records.windows import Entries, Windows, spread_over
from commtopo.regression.predictor import fit_predictor
from commtopo.regression.problem import Problem

MUCH_WORSE = 3.0
"""The ratio of held-out to fitted squared error that is worth a warning."""
NEGLIGIBLE = 1e-9
"""The share of an output's power below which an error is not."""
ENTRIES_PER_CHECK = 3_000_000
MOST_FORECASTS = 5000


def check_held_out(windows: Windows, links: Mask) -> list[Notice]:
    """Warn of agents whose predictions are much worse on data that the fit did not see.

    This runs with every design, so a large problem is refitted on a sample of its windows.
    """
    frame, fold = windows.frame, hold_out(windows, BLOCKS - 1)
    if not len(fold.training):
        return []
    receivers = [i for i, agent in enumerate(frame.layout.agents) if agent.outputs]
    used = {i: frame.regressors_of(i, senders_of(links, i)) for i in receivers}
    total = sum(map(len, used.values())) + len(frame.targets)
    most = max(ENTRIES_PER_CHECK // total, 6 * total // len(used))
    ratios = _ratios(fold.training, fold.held_out, used, most)
    # A small sample overfits by itself, so doubts are settled on a larger one.
    if most < len(fold.training):
        doubtful = {i: used[i] for i in used if ratios[i] > MUCH_WORSE}
        ratios |= _ratios(fold.training, fold.held_out, doubtful, 10 * most)
    worse = sorted((i for i in used if ratios[i] > MUCH_WORSE), key=lambda i: -ratios[i])
    if not worse:
        return []
    found = [f"{min(ratios[i], 1e6):,.1f} times for {frame.layout.names[i]!r}" for i in worse]
    message = (
        "The fit is much worse on held-out data. Fitted without the last fifth of the record, its "
        f"squared error there is larger: {some_of(found)}. The plant or its operating point may "
        "have changed, or the fit follows noise. Record for longer, use fewer links, or design on "
        "one operating regime at a time."
    )
    return [Notice("held_out", message)]


def _ratios(
    training: Windows, held_out: Windows, used: dict[int, Indices], most: int
) -> dict[int, float]:
    if not used:
        return {}
    frame = training.frame
    training, held_out = spread_over(training, most), spread_over(held_out, most // 2)
    count, starts = len(training), np.r_[training.starts, held_out.starts]
    # (offset, signal, window), so that each receiver gathers whole rows.
    cube = np.stack([training.samples[starts + offset].T.copy() for offset in range(frame.depth)])
    if not training.raw:
        cube -= cube[..., :count].mean(axis=2, keepdims=True)
    ratios = {}
    for receiver, regressors in used.items():
        known, predicted = frame.regressors[regressors], frame.targets[frame.targets_of(receiver)]
        x, y = cube[known.offset, known.signal], cube[predicted.offset, predicted.signal]
        gram = x[:, :count] @ x[:, :count].T
        # A trace of ridge stands in for the pseudo-inverse where columns depend on each other.
        gram[np.diag_indices_from(gram)] += 1e-13 * gram.diagonal() + 1e-300
        miss = (y - np.linalg.solve(gram, x[:, :count] @ y[:, :count].T).T @ x) ** 2
        floor = NEGLIGIBLE * np.mean(y**2) + 1e-200
        ratios[receiver] = float(miss[:, count:].mean() / (miss[:, :count].mean() + floor))
    return ratios


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Held-out outputs (window, output) at the end of the horizon, in the user's units."""

    samples: Indices
    measured: Floats
    linked: Floats
    unlinked: Floats


def forecast_held_out(problem: Problem, links: Mask) -> Forecasts | None:
    """Predict held-out windows with the links and without, if the rest can be fit."""
    frame, fold = problem.frame, hold_out(problem.windows, BLOCKS - 1)
    if not can_fit(fold.training):
        return None
    trained, windows = on_windows(problem, fold.training), fold.held_out[-MOST_FORECASTS:]

    def in_user_units(entries: Entries) -> Floats:
        return windows.in_user_units(windows.matrix(entries), entries.signal)

    last = np.flatnonzero(frame.targets.offset == frame.depth - 1)
    known = in_user_units(frame.regressors)
    predictors = (fit_predictor(trained, chosen)[0] for chosen in (links, np.zeros_like(links)))
    linked, unlinked = (known @ p.gain[:, last] + p.intercept[last] for p in predictors)
    samples = windows.starts + frame.depth
    return Forecasts(samples, in_user_units(frame.targets[last]), linked, unlinked)
