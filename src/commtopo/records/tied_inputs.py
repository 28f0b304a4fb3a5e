"""Inputs that moved together throughout a log, which can show only their joint effect.

Inputs that are nearly in proportion need not be one. Those of a high-purity column are, and their
small difference is what holds its compositions apart. So all that may set two apart is noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commtopo.core.ties import Followers, Tie
from commtopo.core.types import Floats
from commtopo.records.quality import unit_columns
from commtopo.records.record import Record

EXACT, NEAR = 1e-3, 0.05
"""In standard deviations of an input. A difference below the first is none. One below the second
must look like the noise or the rounding of a reading."""
FEWEST_ROWS = 10


def tied_inputs(record: Record) -> tuple[Tie, ...]:
    """The first of each group leads, but one whose agent measures nothing comes last."""
    layout, names = record.layout, record.layout.signals
    inputs = np.concatenate(record.experiments)[:, layout.is_input]
    inputs = inputs[np.isfinite(inputs).all(axis=1)]
    if len(inputs) < FEWEST_ROWS:
        return ()
    moving = unit_columns(inputs) * (np.ptp(inputs, axis=0) > 0)
    is_near = (moving.T @ moving) ** 2 > 1 - NEAR**2
    leaders, ties = list[int](), list[Tie]()
    for u in sorted(range(len(is_near)), key=lambda u: not layout.agents[layout.owner[u]].outputs):
        for leader in (leader for leader in leaders if is_near[u, leader]):
            if line := _line_through(inputs[:, leader], inputs[:, u]):
                ties.append(Tie(names[u], names[leader], *line))
                break
        else:
            leaders.append(u)
    return tuple(ties)


def _line_through(leader: Floats, follower: Floats) -> tuple[float, float] | None:
    """Return the ratio and the offset, if nothing else sets the two apart."""
    spread = follower.std()
    ratio = np.sign(np.corrcoef(leader, follower)[0, 1]) * spread / leader.std()
    rest = follower - ratio * leader
    steps = [np.diff(np.unique(values)) for values in (ratio * leader, follower)]
    # Two inputs that were switched between a few levels are not rounded to those.
    rounding = sum(step.min() for step in steps if len(step) >= 1 / NEAR)
    is_noise = _is_white(rest) and not _is_white(leader)
    if rest.std() > EXACT * spread and not is_noise and np.ptp(rest) > 1.5 * rounding:
        return None
    offset = rest.mean() * (abs(rest.mean()) > max(rest.std(), 1e-9 * spread))
    return float(ratio), float(offset)


def _is_white(values: Floats) -> bool:
    """Whether it keeps less than half of itself from one sample to the next."""
    return bool(np.diff(values).var() > values.var())


def without_followers(record: Record, ties: Sequence[Tie]) -> Record:
    free = Followers(record.layout.signals, ties).free
    return replace(
        record,
        layout=record.layout.without([tie.follower for tie in ties]),
        experiments=tuple(samples[:, free] for samples in record.experiments),
        left_out=tuple(samples[:, free] for samples in record.left_out),
    )
