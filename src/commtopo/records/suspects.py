"""Values that look like something other than measurements: fault codes, and meters' totals.

The checks work in the user's units, since scaling by a code of 1e37 rounds all else away. Each
looks at a sample of rows first, and at a whole column only where that raises a doubt.
"""

import re
from collections.abc import Iterator

import numpy as np

from commtopo.core.notices import Notice, some_of
from commtopo.core.options import remedy
from commtopo.core.types import Floats
from commtopo.records.record import Record

GLANCE = 300
SPIKE = 100
"""A value this many times the usual range away from it is a fault code, not a measurement."""
OVERLOAD = 1e12
"""So is one this many times the usual values, however little those vary."""
CODE = re.compile(
    r"-?(9{2,}(\.9+|\.25)?|3276[78]|3276\.[78]|327\.6[78]|6553\.?5|655\.35)|-(127|[12]00+|7{3,}|8{3,})"
)
"""What loggers commonly write for no value."""
FEWEST_LEVELS = 10
"""A signal with fewer is a switch or a staircase, any of whose levels may stand apart."""


def check_values(record: Record) -> list[Notice]:
    parts = [experiment for experiment in record.experiments if len(experiment)]
    samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
    samples = samples[~record.rows_left_out] if record.is_left_out else samples
    return [*_codes(record, samples), *_meters(record, samples)]


def _codes(record: Record, samples: Floats) -> Iterator[Notice]:
    rows = np.random.default_rng(0).choice(len(samples), min(GLANCE, len(samples)), replace=False)
    glance, layout = np.sort(samples[rows], axis=0), record.layout
    ends = np.fmin.reduce(samples), np.fmax.reduce(samples)
    spikes, codes = {}, {}
    for signal, name in enumerate(layout.signals):
        seen = glance[:, signal][np.isfinite(glance[:, signal])]
        for end in _finite(ends, samples, signal) if len(seen) else ():
            if _is_spike(end, seen):
                spikes[name] = end
            elif _is_code(end, seen, samples[:, signal], is_output=layout.is_output[signal]):
                codes[name] = end
    for code, found, fault in (
        ("outlier", spikes, "Far outside the usual range of the column"),
        ("fault_code", codes, "Set apart from all other values of the column, as a code would be"),
    ):
        if found:
            places = some_of([f"{value:.6g} in {name!r}" for name, value in found.items()])
            first = next(iter(found.values()))
            first = int(first) if first.is_integer() and abs(first) < OVERLOAD else first
            yield Notice(
                code,
                f"{fault}: {places}. One such value can decide the links. If it means no value, "
                f"say so with {remedy('missing', first)}.",
            )


def _finite(ends: tuple[Floats, Floats], samples: Floats, signal: int) -> tuple[float, float]:
    """Return a column's lowest and highest value, leaving out infinities, which are missing."""
    low, high = ends[0][signal], ends[1][signal]
    if not np.isfinite(low) or not np.isfinite(high):
        known = samples[np.isfinite(samples[:, signal]), signal]
        low, high = known.min(), known.max()
    return float(low), float(high)


def _is_spike(end: float, seen: Floats) -> bool:
    others = seen[seen != end]
    if len(others) < len(seen) / 2 and abs(end) < OVERLOAD:
        return False
    if not len(others):
        return False
    bottom, top = others[len(others) // 20], others[-1 - len(others) // 20]
    if top == bottom:
        return abs(end) > OVERLOAD * max(abs(top), 1)
    reach = SPIKE * (top - bottom)
    # An input that is mostly off, and otherwise near one level, is not faulty for being off.
    return end != 0 and not bottom - reach <= end <= top + reach


def _is_code(end: float, seen: Floats, column: Floats, *, is_output: bool) -> bool:
    """A code repeats exactly, at one end of the range, with a void between it and the rest."""
    is_usual_code = CODE.fullmatch(f"{end:.7g}") is not None
    if not is_usual_code and not (is_output and np.sum(seen == end) > 1):
        return False
    others = np.unique(column[np.isfinite(column) & (column != end)])
    if len(others) < FEWEST_LEVELS:
        return False
    void, spread = np.abs(others - end).min(), np.ptp(others)
    if not is_usual_code:
        return bool(void > 1.5 * np.ptp(np.quantile(others, [0.05, 0.95])))
    repeats = np.sum(column == end) > 1
    return bool(
        void > spread
        or (repeats and void > 10 * np.median(np.diff(others)) and void > 0.02 * spread)
    )


def _meters(record: Record, samples: Floats) -> Iterator[Notice]:
    with np.errstate(invalid="ignore"):
        rarely_fall = (
            np.mean(np.diff(samples[:GLANCE], axis=0) < 0, axis=0) < 0.1 if len(samples) > 1 else []
        )
    names = record.layout.named(
        signal
        for signal in np.flatnonzero(rarely_fall).tolist()
        # In a short stretch, a valve that opens and then trips looks the same.
        if _counts_and_resets(samples[:, signal])
        if any(_counts_and_resets(experiment[:, signal]) for experiment in record.experiments)
    )
    if names:
        yield Notice(
            "meter",
            f"Counts up and then resets, as a meter does: {names}. No linear model can "
            "predict a reset. Use the rate instead: the rise from each sample to the next.",
        )


def _counts_and_resets(column: Floats) -> bool:
    known = column[np.isfinite(column)]
    steps = np.diff(known)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if not len(falls) or len(rises) < 8 * len(falls) or len(rises) < 0.2 * len(steps):
        return False
    # An hour of the day, given as a shared signal, rises evenly.
    if np.ptp(rises) <= 1e-6 * rises.max():
        return False
    # After a fault code or a dropout, the signal is back at once.
    falls = falls[falls + 1 < len(steps)]
    if not len(falls) or np.mean(steps[falls + 1] > -0.7 * steps[falls]) > 0.5:
        return False
    floor = min(known.min(), 0) if known.min() < 0.5 * known.max() else known.min()
    return bool(np.mean(known[falls + 1] - floor < 0.5 * (known[falls] - floor)) > 0.8)
