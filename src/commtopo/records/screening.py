"""What in a log is no measurement of the running plant, and the log without it.

A sensor's noise bends its trace at nearly every row. Where a trace runs straight instead, a
historian has drawn a line between stored values, or has repeated the last one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from commtopo.core.agents import SHARED, Layout
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Indices, Mask
from commtopo.records.record import Record

LONGEST_BRIDGE, MOST_BRIDGED = 2, 0.1
"""A straight line stands in for up to this many samples in a row, and this share of a signal."""
SHORTEST_STOP = 10
"""In samples. A shorter stop is not told from a move or a lull."""
FEWEST_BENDS = 30
"""Fewer do not show how a trace usually bends."""
LIVELY = 0.5
"""Noise bends a trace at more than this share of its measurements."""
OFF = 0.05
"""An input is off below this share of its usual size."""


@dataclass(frozen=True, eq=False)
class Screened:
    record: Record
    """With lost scans bridged, and NaN in the rows that are left out."""
    stored_every: int
    """The rows from one measurement to the next. Any between them were filled in."""
    notices: tuple[Notice, ...]


def screened(record: Record) -> Screened:
    layout, samples = record.layout, np.concatenate(record.experiments, dtype=float)
    samples[~np.isfinite(samples)] = np.nan
    is_down = _shut_down(samples, layout)
    samples[is_down] = np.nan
    frozen, spacings = dict[str, Mask](), dict[str, int]()
    for name, column in zip(layout.outputs, samples[:, layout.is_output].T, strict=True):
        if len(fresh := _fresh_rows(column)):
            spacings[name] = _spacing(column, fresh)
            frozen[name] = _stalled(column, fresh, spacings[name])
    # Signals that are logged about their operating point are not far from it when they all read 0.
    for start, end in stretches(np.any([is_down & False, *frozen.values()], axis=0)):
        is_down[start:end] |= not samples[(start + end) // 2].any()
    frozen = {name: rows for name, rows in frozen.items() if (rows & ~is_down).any()}
    samples[is_down] = np.nan
    for rows in frozen.values():
        samples[rows] = np.nan
    parts = np.split(samples, np.cumsum([len(each) for each in record.experiments])[:-1])
    whole, bridged = _bridged(parts, record.lost)
    every = int(np.ceil(np.median(list(spacings.values()) or [1])))
    notices = tuple(_notices(is_down, frozen, spacings, bridged))
    return Screened(Record(layout, whole) if notices else record, every, notices)


def stretches(rows: Mask) -> Indices:
    """Return (stretch, 2): where each run of marked rows starts, and where it has ended."""
    return np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)


def _shut_down(samples: Floats, layout: Layout) -> Mask:
    """Mark where an input that a loop moves is off, far from its range, and takes an output along.

    A heater that switches on and off does not pass: its output overlaps, or its "on" is one value.
    """
    is_down, outputs = np.zeros(len(samples), dtype=bool), samples[:, layout.is_output]
    for column in samples[:, ~layout.is_output & (layout.owner != SHARED)].T:
        size = np.abs(column)
        is_off = size < OFF * _quantiles(size, 0.95)
        running = column[~is_off & np.isfinite(column)]
        if is_off.sum() < SHORTEST_STOP or len(np.unique(running)) < FEWEST_BENDS:
            continue
        low, high = np.quantile(running, [0.1, 0.9])
        wanders = np.mean(np.diff(running) ** 2) < np.var(running)
        if not (wanders and max(low, -high) > high - low):
            continue
        lower, upper = _quantiles(outputs[~is_off], [0.25, 0.75])
        is_far = np.abs(outputs - (lower + upper) / 2) > 3.5 * (upper - lower)
        is_far = is_far[:, is_far[is_off].mean(axis=0) > 0.5].any(axis=1)
        # The run down and the start up go too.
        for start, end in stretches(is_off | is_far) if is_far.any() else ():
            is_down[start:end] |= is_off[start:end].any()
    return is_down


def _quantiles(values: Floats, shares: float | list[float]) -> Floats:
    return np.nanquantile(np.where(np.isnan(values).all(axis=0), 0, values), shares, axis=0)


def _bends(column: Floats) -> tuple[Floats, float]:
    """Return each row's second difference, and the most of that which rounding can make."""
    bends = np.r_[np.nan, np.diff(column, 2), np.nan][: len(column)]
    steps = np.diff(np.unique(column[np.isfinite(column)]))
    rounding = 1.5 * steps.min(initial=np.inf)
    return bends, max(rounding, 1e-3 * float(_quantiles(np.abs(bends), 0.99)))


def _fresh_rows(column: Floats) -> Indices:
    """Return the rows that are surely measurements, or none if the trace shows no noise."""
    bends, rounding = _bends(column)
    bent = np.flatnonzero(np.abs(bends) > rounding)
    # Noise bends a trace back and forth, where a response bends it one way for a while.
    if len(bent) < FEWEST_BENDS or np.mean(np.diff(bends[bent] > 0)) < 0.5:
        return bent[:0]
    return bent[column[bent] != column[bent - 1]]


def _stalled(column: Floats, fresh: Indices, spacing: int) -> Mask:
    """Mark the straight stretches that are too long for chance, beside rows that are lively.

    A coarse sensor rests on one value for long, and only flickers now and then.
    """
    is_stale, beside = np.isfinite(column), FEWEST_BENDS * spacing
    longest = is_stale.sum() / len(fresh) * np.log(1000 * len(column))
    is_stale[fresh] = False
    stalled, runs = np.zeros_like(is_stale), stretches(is_stale)
    for start, end in runs[runs[:, 1] - runs[:, 0] > longest]:
        before, _, after = np.diff(
            np.searchsorted(fresh, [start - beside, start, end, end + beside])
        )
        stalled[start:end] = max(before, after) > LIVELY * FEWEST_BENDS
    return stalled


def _spacing(column: Floats, fresh: Indices) -> int:
    """Return the usual rows from one measurement to the next.

    Coarse rounding also makes rows straight, but neither in a rhythm nor between sharp bends.
    """
    gaps = np.diff(fresh)
    rhythm, typical = np.bincount(gaps).argmax(), gaps[gaps <= np.quantile(gaps, 0.9)].mean()
    if rhythm > 1 and np.mean(gaps % rhythm == 0) > 0.9:
        return int(rhythm)
    bends, rounding = _bends(column)
    return round(typical) if np.median(np.abs(bends[fresh])) > 5 * rounding else 1


def _bridged(parts: list[Floats], lost: tuple[int, ...]) -> tuple[tuple[Floats, ...], int]:
    """Join the parts across short gaps and fill those. Also return how many rows were filled."""
    joined, filled = list[list[Floats]](), 0
    for part, gap in zip(parts, lost or [0] * len(parts), strict=True):
        if 0 < gap <= LONGEST_BRIDGE:
            joined[-1] += [np.full((gap, part.shape[1]), np.nan), part]
        else:
            joined.append([part])
    whole = tuple(np.concatenate(pieces) for pieces in joined)
    for samples in whole:
        is_filled = np.zeros(len(samples), dtype=bool)
        for column in (samples[:, at] for at in np.flatnonzero(np.isnan(samples).any(axis=0))):
            holes = [
                range(start, end)
                for start, end in stretches(np.isnan(column))
                if start > 0 and end < len(column) and end - start <= LONGEST_BRIDGE
            ]
            rows, known = [row for hole in holes for row in hole], np.isfinite(column)
            if 0 < len(rows) <= MOST_BRIDGED * len(column):
                column[rows] = np.interp(rows, np.flatnonzero(known), column[known])
                is_filled[rows] = True
        filled += int(is_filled.sum())
    return whole, filled


def _notices(
    is_down: Mask, frozen: dict[str, Mask], spacings: dict[str, int], bridged: int
) -> Iterator[Notice]:
    if is_down.any():
        yield Notice(
            "shutdown",
            f"The plant was shut down, with an input off. arx leaves out {_spelt(is_down)}.",
        )
    if frozen:
        yield Notice(
            "frozen",
            f"Frozen, or drawn as a straight line, for longer than a live reading could be: "
            f"{some_of([repr(name) for name in frozen])}. "
            f"arx leaves out {_spelt(np.any(list(frozen.values()), axis=0))}.",
        )
    if filled := [f"{name!r} (1 in {every})" for name, every in spacings.items() if every > 1]:
        yield Notice(
            "interpolated",
            f"Only some rows are measurements, and those between are interpolated or repeated: "
            f"{some_of(filled)}. The log cannot show anything faster than those rows, so arx acts "
            "no more often than most outputs were stored, if that leaves it rows enough. An export "
            "of raw values may do better.",
        )
    if bridged:
        yield Notice(
            "bridged",
            f"arx bridges {counted(bridged, 'sample')} with a straight line, where at most "
            f"{LONGEST_BRIDGE} in a row were lost. So it keeps the moves that came just before.",
        )


def _spelt(rows: Mask) -> str:
    places = [f"{start + 1:,} to {end:,}" for start, end in stretches(rows)]
    return f"{rows.sum():,} of the record's {len(rows):,} samples: {some_of(places, 3)}"
