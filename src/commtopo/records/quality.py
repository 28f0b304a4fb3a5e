"""What a record cannot tell, found before anything is fitted.

These run with every design, so each looks at a sample of rows first, and at whole columns only
where that raises a doubt.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Indices
from commtopo.records.feedback import check_feedback
from commtopo.records.windows import Entries, Windows, spread_over

WINDOWS_PER_UNKNOWN = 3
"""With fewer, a useless link appears to remove a good share of the error by fitting noise."""
FEWEST_MOVES = 10
WEAKEST_DIRECTION = 1e-3
"""The least singular value of standardised input windows, as a share of the greatest."""
MOST_JOINT_ENTRIES = 250


def minimum_samples(inputs: int, past: int, horizon: int, order: int) -> int:
    """Return the paper's T_min = (m + 1)(T_ini + N + n) - 1."""
    return (inputs + 1) * (past + horizon + order) - 1


def is_persistently_exciting(inputs: Floats, order: int) -> bool:
    """Return whether the depth-`order` Hankel matrix of (sample, input) has full row rank."""
    if len(inputs) < order:
        return False
    if inputs.shape[1] == 0:
        return True
    # Rank is judged relative to the largest entry, so the inputs' units must not matter.
    size = np.abs(inputs).max(axis=0)
    levelled = inputs / np.where(size > 0, size, 1)
    hankel = sliding_window_view(levelled, order, axis=0).reshape(len(inputs) - order + 1, -1)
    return bool(np.linalg.matrix_rank(hankel) == hankel.shape[1])


def unknowns(windows: Windows, heard: int | None = None) -> int:
    """Return the coefficients of a predicted value, with so many agents `heard` or else all."""
    agents = len(windows.frame.layout.agents)
    return len(windows.frame.regressors) * min(heard or agents, agents) // agents + (
        not windows.raw
    )


def samples_needed(windows: Windows, count: int) -> int:
    """Return the length of an unbroken record that has `count` windows."""
    return count + windows.frame.depth - 1


def require_enough_windows(windows: Windows, heard: int | None = None) -> None:
    """Refuse a record on which the predictor would fit anything exactly."""
    if len(windows) > unknowns(windows, heard):
        return
    needed = samples_needed(windows, unknowns(windows, heard) + 1)
    advice = "Record for longer, or use a shorter `past` or `horizon`."
    if len(windows.samples) - windows.left_out >= needed:
        advice = "Gaps, short files or missing values break this record up."
        if (missing := windows.missing()).any():
            name = windows.frame.layout.signals[missing.argmax()]
            advice += f" Column {name!r} lacks the most values, {missing.max():,}."
    if windows.left_out:
        advice += f" You left out {counted(windows.left_out, 'sample')}."
    raise InputError(
        f"Too few samples: {len(windows.samples)} samples give {len(windows)} complete windows, "
        f"and each predicted value has {unknowns(windows, heard)} coefficients to fit. At least "
        f"{needed} consecutive samples are needed, and several times that for a reliable design. "
        f"{advice}"
    )


def check_windows(windows: Windows, heard: int | None = None) -> list[Notice]:
    """Return the warnings about windows that are at least enough to fit."""
    samples = windows.samples
    low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    varying = np.flatnonzero(high > low)
    copies = _copies(windows, varying)
    inputs = varying[~windows.frame.layout.is_output[varying]]
    return [
        *_few_samples(windows, heard),
        *check_missing(windows),
        *_constant(windows, np.flatnonzero(~(high > low))),
        *_duplicated(windows, copies),
        *_weak_excitation(windows, np.setdiff1d(inputs, list(copies)).astype(np.intp), high - low),
        *_oversampled(windows, inputs, np.setdiff1d(varying, inputs)),
        *check_feedback(windows),
    ]


def _few_samples(windows: Windows, heard: int | None) -> Iterator[Notice]:
    wanted = WINDOWS_PER_UNKNOWN * unknowns(windows, heard)
    if len(windows) < wanted:
        yield Notice(
            "few_samples",
            f"Few samples: {len(windows):,} windows must fit up to {unknowns(windows, heard):,} "
            "coefficients for each predicted value, so links can look useful by fitting noise. "
            f"About {samples_needed(windows, wanted):,} samples are needed for a reliable design. "
            "Record for longer, or use a shorter `past` or `horizon`.",
        )


def check_missing(windows: Windows) -> Iterator[Notice]:
    if np.isfinite(windows.samples.sum()) or not (counts := windows.missing()).any():
        return
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    names = [f"{counts[i]:,} in {windows.frame.layout.signals[i]!r}" for i in worst]
    yield Notice(
        "missing",
        f"{counted(int(counts.sum()), 'value')} missing or infinite: {some_of(names)}. The windows "
        f"that contain one are left out, and {len(windows):,} remain.",
    )


def _constant(windows: Windows, signals: Indices) -> Iterator[Notice]:
    if len(signals):
        yield Notice(
            "constant",
            f"Constant throughout the record: {windows.frame.layout.named(signals)}. The data "
            "cannot show what such a column affects, or what affects it. Leave it out, or record "
            "it varying.",
        )


def unit_columns(values: Floats) -> Floats:
    """Centre each column and give it length 1, so that their products are correlations."""
    centred = values - values.mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    return centred / np.where(size > 0, size, 1)


def _copies(windows: Windows, signals: Indices) -> dict[int, int]:
    """Map each column that repeats an earlier one, in any unit, to that one."""
    if len(signals) < 2:
        return {}
    starts = spread_over(windows, max(200, 10_000_000 // len(signals) ** 2)).starts
    now, then = windows.samples[starts][:, signals], windows.samples[starts + 1][:, signals]
    level, change = unit_columns(now), unit_columns(then - now)
    alike = np.tril(np.abs(level.T @ level) > 1 - 1e-6, -1)
    copies = {}
    for later in np.flatnonzero(alike.any(axis=1)):
        earlier = alike[later].argmax()
        # Signals that drift together agree in level, but not from one sample to the next.
        if change[:, later].any() and abs(change[:, later] @ change[:, earlier]) < 0.99:
            continue
        pair = unit_columns(windows.samples[windows.starts[:, None], signals[[later, earlier]]])
        if abs(pair[:, 0] @ pair[:, 1]) > 1 - 1e-6:
            copies[int(signals[later])] = int(signals[earlier])
    return copies


def _duplicated(windows: Windows, copies: dict[int, int]) -> Iterator[Notice]:
    names = windows.frame.layout.signals
    if pairs := [f"{names[copy]!r} duplicates {names[first]!r}" for copy, first in copies.items()]:
        yield Notice(
            "duplicate",
            f"Column {some_of(pairs)}, up to a scale and an offset. The data cannot tell which of "
            "such a pair matters, so a link from either agent may stand in for the other. Leave "
            "one out, or give it once with `shared`.",
        )


def _steps(windows: Windows, signals: Indices) -> Floats:
    starts = windows.starts[:, None]
    return windows.samples[starts + 1, signals] - windows.samples[starts, signals]


def _moves(windows: Windows, signals: Indices) -> Floats:
    """Count each signal's large changes. Noise on a step counts for next to nothing."""
    change = _steps(windows, signals)
    size = np.abs(change).max(axis=0, initial=0)
    power = (change / np.where(size > 0, size, 1)) ** 2
    return power.sum(axis=0) ** 2 / np.maximum((power**2).sum(axis=0), 1)


def _weak_directions(windows: Windows, groups: Indices) -> tuple[Floats, Floats]:
    """For each row of signals, return the least relative singular value and who takes part."""
    depth = windows.frame.depth
    hankel = unit_columns(windows.matrix(Entries.grid(groups.ravel(), range(depth))))
    blocks = np.ascontiguousarray(hankel.T).reshape(len(groups), -1, len(windows))
    values, vectors = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
    ratio = np.sqrt(np.maximum(values[:, 0], 0) / np.maximum(values[:, -1], 1e-300))
    return ratio, np.linalg.norm(vectors[:, :, 0].reshape(*groups.shape, depth), axis=2)


def _weak_excitation(windows: Windows, inputs: Indices, span: Floats) -> Iterator[Notice]:
    if not len(inputs):
        return
    names, depth = windows.frame.layout.signals, windows.frame.depth
    advice = (
        "so the data say little about the response, and the links may not hold for other inputs. "
        "Record again with each input varied often and independently, such as by random steps."
    )
    glance = spread_over(windows, max(200, 4 * depth))
    # A glance that misses a signal's few steps sees only the noise between them.
    large = np.abs(_steps(glance, inputs)) > 0.1 * span[inputs]
    doubtful = inputs[large.sum(axis=0) < 3 * FEWEST_MOVES]
    moves = _moves(windows, doubtful)
    few = moves < min(FEWEST_MOVES, len(windows) / 20)
    if few.any():
        found = [
            f"input {names[signal]!r} makes about {counted(max(round(count), 1), 'large step')}"
            for signal, count in zip(doubtful[few], moves[few], strict=True)
        ]
        yield Notice("weak_excitation", f"Weak excitation: {some_of(found)}, {advice}")
    inputs = np.setdiff1d(inputs, doubtful[few])
    if not len(inputs):
        return
    doubtful = inputs[_weak_directions(glance, inputs[:, None])[0] < 10 * WEAKEST_DIRECTION]
    most = spread_over(windows, 20_000)
    smooth = np.array(
        [i for i in doubtful if _weak_directions(most, np.array([[i]]))[0] < WEAKEST_DIRECTION],
        dtype=np.intp,
    )
    if len(smooth):
        yield Notice(
            "weak_excitation",
            f"Weak excitation: input {windows.frame.layout.named(smooth)} is too smooth or too "
            f"regular over a window of {depth} samples, {advice}",
        )
    inputs = np.setdiff1d(inputs, smooth)
    if 1 < len(inputs) <= MOST_JOINT_ENTRIES // depth:
        ratio, share = _weak_directions(most, inputs[None])
        together = inputs[share[0] > 0.1]
        if ratio[0] < WEAKEST_DIRECTION and len(together) > 1:
            found_names = windows.frame.layout.named(together)
            yield Notice(
                "weak_excitation",
                f"Weak excitation: inputs {found_names} move together or follow one another, "
                f"{advice}",
            )


def _change(windows: Windows, signals: Indices, lag: int) -> Floats:
    """Return the mean squared change over `lag` samples: 0 for none, and 1 for white noise."""
    starts = spread_over(windows, max(200, 100_000 // len(signals))).starts
    starts = starts[starts + lag < len(windows.samples), None]
    now, then = windows.samples[starts, signals], windows.samples[starts + lag, signals]
    known = np.isfinite(then).all(axis=1)
    if not known.any():
        return np.ones(len(signals))
    variance = now.var(axis=0)
    return np.mean((then - now)[known] ** 2, axis=0) / np.where(variance > 0, 2 * variance, np.inf)


def _oversampled(windows: Windows, inputs: Indices, outputs: Indices) -> Iterator[Notice]:
    if not len(inputs) or not len(outputs) or _change(windows, inputs[:20], 1).max() > 0.1:
        return
    horizon, noise = windows.frame.horizon, _change(windows, outputs, 1)
    # Thinning must leave enough windows for a reliable design.
    most = len(windows) // samples_needed(windows, WINDOWS_PER_UNKNOWN * unknowns(windows))
    every = 1
    for factor in (2, 5, 10, 20, 50, 100, 200, 500, 1000):
        if (_change(windows, outputs, factor * horizon) - noise).max() > 0.3 or factor > most:
            break
        every = factor
    if every >= 5:
        yield Notice(
            "oversampled",
            f"The record is oversampled: within a horizon of {counted(horizon, 'sample')} the "
            "outputs hardly move, so the fit sees mostly noise and little of the coupling. Keep "
            f"one sample in {every} with `every={every}` (times any `every` already given).",
        )
