"""How the set points move in the operation that arx is tuned for, and that its costs refer to.

Each set point jumps to a new random value now and then. How far and how often comes from the user,
or else from the logged set points, or else from the outputs. None of that depends on the fit.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from commtopo.control.objective import by_signal
from commtopo.control.selection.account import SetPointMoves
from commtopo.core.types import Floats
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.records.record import Record

if TYPE_CHECKING:
    from commtopo.control.settings import Mpc

RAMPS = (1, 2, 4, 8, 16, 32)
"""A set point that ramps for up to so many samples counts as having jumped that far."""
SHORTEST_HOLD = 2.0
"""In the model's samples."""


def as_logged(model: ArxEnsemble, record: Record) -> ArxEnsemble:
    """An output whose agent has no input left for it has no loop, so its set point stays still."""
    if not record.set_points:
        return model
    layout, (spreads, holds) = model.layout, np.array(model.set_point_moves)
    running = [
        np.where(np.isfinite(samples[:, layout.is_output]), wanted, np.nan)
        for samples, wanted in zip(record.experiments, record.set_points, strict=True)
    ]
    is_logged, owners = np.isfinite(np.vstack(running)).any(axis=0), layout.owner[model.outputs]
    for at, owner in enumerate(owners):
        if is_logged[at]:
            runs = [each[:, at] / model.scale[model.outputs[at]] for each in running]
            spreads[at], hold = _jumps([run for run in runs if np.isfinite(run).any()])
            holds[at] = hold / model.interval or holds[at]
        elif is_logged[owners == owner].sum() >= len(layout.agents[owner].inputs):
            spreads[at] = 0
    return _moving(model, spreads, holds)


def times_moved(record: Record) -> Floats:
    """Return about how often each logged set point moved."""
    counts = []
    for at in range(len(record.layout.outputs) * bool(record.set_points)):
        if runs := [each[:, at] for each in record.set_points if np.isfinite(each[:, at]).any()]:
            _, hold = _jumps(runs)
            counts.append(hold and sum(np.isfinite(run).sum() for run in runs) / hold)
    return np.array(counts)


def as_asked(model: ArxEnsemble, mpc: Mpc) -> ArxEnsemble:
    if mpc.set_point_step is None and mpc.set_point_hold is None:
        return model
    layout, (spreads, holds) = model.layout, np.array(model.set_point_moves)
    first = len(layout.inputs)
    for output, step in by_signal(layout, "output", _or_none(mpc.set_point_step)).items():
        spreads[output - first] = step / np.sqrt(2) / model.scale[output]
    for output, hold in by_signal(layout, "output", _or_none(mpc.set_point_hold)).items():
        holds[output - first] = hold / model.interval
    return _moving(model, spreads, holds)


def described(model: ArxEnsemble) -> tuple[SetPointMoves, ...]:
    spreads, holds = model.set_point_moves
    steps = np.sqrt(2) * spreads * model.scale[model.outputs]
    columns = model.layout.outputs, steps.tolist(), (holds * model.interval).tolist()
    return tuple(map(SetPointMoves, *columns))


def _or_none(given: object) -> object:
    return {} if given is None else given


def _moving(model: ArxEnsemble, spreads: Floats, holds: Floats) -> ArxEnsemble:
    moving = replace(model, spread=spreads.tolist(), hold=np.maximum(holds, SHORTEST_HOLD).tolist())
    return model if np.array_equal(moving.set_point_moves, model.set_point_moves) else moving


def _jumps(runs: list[Floats]) -> tuple[float, float]:
    """Return the spread and the hold of random jumps that go as far and as fast as these runs."""
    variance = np.nanmean(np.concatenate([run - np.nanmean(run) for run in runs]) ** 2)
    changes = {lag: np.concatenate([run[lag:] - run[:-lag] for run in runs]) for lag in RAMPS}
    rate = max(np.nansum(own**2) / max(np.isfinite(own).sum(), 1) / n for n, own in changes.items())
    return (float(np.sqrt(variance)), float(2 * variance / rate)) if rate else (0.0, 0.0)
