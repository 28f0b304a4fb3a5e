"""Testing a design on the last block of time, with its predictor fitted on the rest."""

from dataclasses import dataclass

import numpy as np

from commtopo.core.links import senders_of
from commtopo.core.notices import Notice, some_of
from commtopo.core.types import Floats, Indices, Mask
from commtopo.evaluation.folds import BLOCKS, Trial, can_fit, hold_out, on_windows
from commtopo.evaluation.reach import Spread
from commtopo.records.windows import Windows, spread_over
from commtopo.regression.problem import Problem

MUCH_WORSE = 3.0
"""The ratio of held-out to fitted squared error that is worth a warning."""
NEGLIGIBLE_ERROR_POWER = 1e-9
"""The share of an output's power below which an error is not worth a warning."""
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
    found = [f"{ratios[i]:,.1f} times for {frame.layout.names[i]!r}" for i in worse]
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
        ratios[receiver] = _ratio(x[:, :count], y[:, :count], x[:, count:], y[:, count:])
    return ratios


def _ratio(x: Floats, y: Floats, new_x: Floats, new_y: Floats) -> float:
    """Return the new error over the fitted one. Each array is (entry, window)."""
    gram = x @ x.T
    # A trace of ridge stands in for the pseudo-inverse where columns depend on each other.
    # The new windows count too, so that the rounding in a constant gets no gain.
    size = gram.diagonal() + np.einsum("ew,ew->e", new_x, new_x)
    gram[np.diag_indices_from(gram)] += 1e-13 * size + 1e-300
    gain = np.linalg.solve(gram, x @ y.T).T
    power = np.mean(np.c_[y, new_y] ** 2)
    fitted = np.mean((y - gain @ x) ** 2) + NEGLIGIBLE_ERROR_POWER * power + 1e-200
    error = np.mean((new_y - gain @ new_x) ** 2)
    if error > MUCH_WORSE * fitted:
        error = min(error, np.mean((new_y - gain @ Spread.of(x.T).reined(new_x.T).T) ** 2))
    return float(error / fitted)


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
    windows = fold.held_out[-MOST_FORECASTS:]
    trial = Trial(on_windows(problem, fold.training), windows)
    misses = np.concatenate(
        [
            trial.misses(receiver, [senders_of(links, receiver), ()])
            for receiver, agent in enumerate(frame.layout.agents)
            if agent.outputs
        ],
        axis=2,
    )
    last = np.flatnonzero(frame.targets.offset == frame.depth - 1)
    measured, signals = windows.matrix(frame.targets[last]), frame.targets.signal[last]
    values = measured, measured - misses[:, 0, last], measured - misses[:, 1, last]
    in_user_units = (windows.in_user_units(one, signals) for one in values)
    return Forecasts(windows.starts + frame.depth, *in_user_units)
