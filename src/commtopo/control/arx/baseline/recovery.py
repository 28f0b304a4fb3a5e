"""Reading a plant's PI settings off its log. With r the set point and y the output,

    change of u = Kp (b change of r - change of y) + Ki (r - y)

is linear in Kp, Kp b and Ki. It is fitted to sums over a few samples, where rounding matters less.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from commtopo.core.errors import CommtopoError
from commtopo.core.types import Floats
from commtopo.records.record import Record
from commtopo.records.screening import stretches

SUMMED = 6
"""The samples in a sum. An input that stands still for as long is in manual, or at a stop."""
FEWEST_SUMS = 50
EXPLAINED, OBEYING = 0.95, 0.7
"""A PI law must explain this share of the moves' variance, in this share of the sums. The others
may hold moves by hand. Less could take another kind of controller for PI."""
OUTLYING, TRIMS = 4.0, 3
"""Sums that are so many standard deviations off the law are left out, so many times over."""
TIMINGS = ((0, 0), (1, 0), (1, 1))
"""By how many rows the output and the set point that a loop acted on come before its move."""


class NoBaselineError(CommtopoError):
    """The log does not show the loops that made it. The message says why."""


@dataclass(frozen=True)
class PiLaw:
    """In the user's units, and for each sample of the log."""

    input: int
    output: int
    proportional: float
    integral: float
    set_point_weight: float
    delay: int
    """The samples from a measurement to the move that answers it."""


def recovered_laws(record: Record) -> list[PiLaw]:
    """Return the law of each input."""
    layout = record.layout
    if not record.set_points:
        raise NoBaselineError(
            "The log has no set points, so it cannot show the loops that made it. Add a column "
            "sp_<output> for each, or name them with `logged_set_points`."
        )
    # A row of NaN keeps any change from spanning two experiments.
    samples, wanted = (
        np.vstack([np.pad(each, ((1, 0), (0, 0)), constant_values=np.nan) for each in parts])
        for parts in (record.experiments, record.set_points)
    )
    first, laws = len(layout.inputs), list[PiLaw]()
    logged = (first + np.flatnonzero(np.isfinite(wanted).any(axis=0))).tolist()
    for u in np.flatnonzero(layout.is_input).tolist():
        moves = _sums(_automatic_moves(samples[:, u]))
        own = [y for y in logged if layout.owner[y] == layout.owner[u]]
        for outputs in (own, [y for y in logged if y not in own]):
            fits = [
                _fitted(moves, samples[:, y], wanted[:, y - first], (u, y), timing)
                for y, timing in product(outputs, TIMINGS)
            ]
            if found := [fit for fit in fits if fit]:
                laws.append(min(found, key=lambda fit: fit[0])[1])
                break
        else:
            if not own:
                raise NoBaselineError(
                    f"The log has no set point for the loop of {layout.signals[u]!r}. Add a column "
                    "sp_<output>, or name it with `logged_set_points`."
                )
            raise NoBaselineError(
                f"No PI law on a logged set point explains the moves of {layout.signals[u]!r}. It "
                "may have been in manual, or under another kind of controller, or logged far more "
                "slowly than its loop acts."
            )
    return laws


def _automatic_moves(input: Floats) -> Floats:
    moves = np.diff(input, prepend=np.nan)
    for start, end in stretches(moves == 0):
        if end - start >= SUMMED:
            moves[start - 1 : end + 1] = np.nan
    moves[(input == np.nanmin(input)) | (input == np.nanmax(input))] = np.nan
    return moves


def _sums(values: Floats) -> Floats:
    return np.convolve(values, np.ones(SUMMED), "valid")


def _fitted(
    moves: Floats, output: Floats, wanted: Floats, ends: tuple[int, int], timing: tuple[int, int]
) -> tuple[float, PiLaw] | None:
    """Return the share of the moves that is left unexplained, and the law, if it is one."""
    y, r = (np.roll(signal, lag) for signal, lag in zip((output, wanted), timing, strict=True))
    # The last term is 0 unless a jump of the set point kicks less than an error does.
    terms = np.diff(r - y, prepend=np.nan), r - y, np.diff(r, prepend=np.nan)
    columns = np.column_stack([_sums(term) for term in terms])
    kept = known = np.isfinite(moves + columns.sum(axis=1))
    for _ in range(TRIMS + 1):
        if kept.sum() < max(FEWEST_SUMS, OBEYING * known.sum()):
            return None
        gains, used = np.linalg.lstsq(columns[kept], moves[kept])[0], kept
        misses = np.abs(moves - columns @ gains)
        usual = max(1.48 * np.median(misses[known]), 1e-2 * moves[known].std())
        kept = known & (misses <= OUTLYING * usual)
    left = float(np.sum(misses[used] ** 2) / max(np.sum(moves[used] ** 2), 1e-300))
    proportional, integral, unkicked = gains.tolist()
    if left > 1 - EXPLAINED or not gains.any():
        return None
    weight = round(float(np.clip(1 + unkicked / (proportional or 1), 0, 1)), 2)
    # An integral time longer than the log is none.
    integral *= abs(integral) * len(output) > abs(proportional)
    return left, PiLaw(*ends, proportional, integral, weight, timing[0])
