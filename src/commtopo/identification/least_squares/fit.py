"""Fitting one model of the whole plant to a record, and refitting it to resamples.

Each of the N rows of Y holds the p outputs at one sample. The same row of X holds that sample's
inputs and the earlier signals that `lags.py` chooses: d regressors, taken about their mean.

    gain          G = X^+ Y,   with residuals E = Y - X G
    noise         a factor of E'E / f,   with f = N - d - 1 degrees of freedom (N - d if raw)
    influence     D_b = sqrt(N / f) (X'X)^+ X' W_b E,   with W_b the taper of block b of time
    a resample    G + sum over b of s_b D_b,   with each s_b = +1 or -1 at random

Only the influence needs the rows themselves. The rest comes from the R of [X Y] = Q R.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt

import numpy as np
from scipy.linalg import solve_triangular

from commtopo.core.types import Floats
from commtopo.identification.arx_model import ArxModel
from commtopo.identification.least_squares.lags import ROUNDING, LaggedRecord, LagPair
from commtopo.identification.least_squares.r_factor import is_large, quick_r_factor
from commtopo.records.windows import Entries, Windows
from commtopo.regression.gram import WINDOWS_PER_BLOCK
from commtopo.regression.qr import r_factor_of, upper_factor

RESAMPLES = 40
RESAMPLED_BLOCKS = 60


@dataclass(frozen=True, eq=False)
class Identification:
    """The least-squares model, and how far from it the plant may be."""

    fitted: ArxModel
    changes: Callable[[], list[Floats]]
    """Returns what each resample adds to the terms. Many uses of the model need none."""
    lags: LagPair
    source: _Levelled

    @cached_property
    def resamples(self) -> list[ArxModel]:
        """Refits with a random sign on each block's residuals: the wild block bootstrap."""
        return [replace(self.fitted, terms=self.fitted.terms + change) for change in self.changes()]

    @cached_property
    def far_reaching(self) -> Identification | None:
        """The fit that allows the longest dead time that the record can, unless this is it.

        Its resamples span the dead times that the record neither shows nor rules out. It keeps
        the fitted poles, or else the old inputs would stand in for the plant's slow modes.
        """
        lags = self.source.record.extended(self.lags)
        return _fit(self.source, lags, poles_of=self.fitted) if lags else None


@dataclass(frozen=True, eq=False)
class _Levelled:
    """A record whose signals each have unit spread, with `scale` leading back to the user's."""

    record: LaggedRecord
    scale: Floats
    repeats: int


def identify(windows: Windows, repeats: int = 1) -> Identification:
    """Fit every output to all earlier signals, as far back as the record shows an effect.

    A record that averages `repeats` runs has that many times less noise than a loop will meet.
    """
    used = windows.samples[LaggedRecord(windows).history > 0]
    spread = used.std(axis=0)
    spread[spread <= ROUNDING * np.abs(used).max(axis=0)] = 1
    record = LaggedRecord(replace(windows, samples=windows.samples / spread))
    source = _Levelled(record, windows.scale * spread, repeats)
    return _fit(source, record.best_lags())


def _fit(source: _Levelled, lags: LagPair, poles_of: ArxModel | None = None) -> Identification:
    """Fit every term, or only the inputs' beside the outputs' terms of `poles_of`."""
    windows = source.record.windows
    layout, lag = windows.frame.layout, lags.longest
    rows, known, predicted = source.record.regression(lags, thinned=poles_of is not None)
    entries = known + predicted
    r_factor, mean = (quick_r_factor if is_large(rows, entries) else r_factor_of)(rows, entries)
    x, y = np.split(r_factor, [len(known)], axis=1)
    basis, held = lags.basis(known), np.zeros((len(known), len(predicted)))
    if poles_of is not None:
        is_held = layout.is_output[known.signal]
        held[is_held] = poles_of.terms[lag - known.offset[is_held], :, known.signal[is_held]]
        basis = basis[:, ~basis[is_held].any(axis=0)]
    inverse = basis @ _pseudo_inverse(x @ basis)
    gain = held + inverse @ (y - x @ held)
    intercept = mean[len(known) :] - mean[: len(known)] @ gain
    freedom = len(rows) - source.record.size(lags) - (not windows.raw)

    def as_terms(values: Floats) -> Floats:
        terms = np.zeros((lag + 1, len(layout.outputs), len(layout.signals)))
        terms[lag - known.offset, :, known.signal] = values
        return terms

    def changes() -> list[Floats]:
        scores = _block_scores(rows, entries, mean, gain)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (RESAMPLES, len(scores)))
        free = basis.any(axis=1)
        inverse_gram, change = inverse[free] @ inverse[free].T, np.zeros_like(gain)
        terms = []
        for score in np.tensordot(signs * np.sqrt(len(rows) / freedom), scores[:, free], axes=1):
            change[free] = inverse_gram @ score
            terms.append(as_terms(change))
        return terms

    noise = upper_factor(y - x @ gain).T * np.sqrt(source.repeats / freedom)
    fitted = ArxModel(
        layout,
        origin=windows.centre,
        spread=source.scale,
        terms=as_terms(gain),
        intercept=intercept,
        noise=noise,
        movement=_movement(windows),
    )
    return Identification(fitted, changes, lags, source)


def _pseudo_inverse(matrix: Floats) -> Floats:
    """By QR, which is several times faster than the SVD, if no singular value is lost."""
    basis, r_factor = np.linalg.qr(matrix)
    with suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
        inverse = solve_triangular(r_factor, basis.T)
        if np.linalg.norm(r_factor) * np.linalg.norm(inverse) * ROUNDING < 1:
            return np.asarray(inverse)
    return np.linalg.pinv(matrix, rcond=ROUNDING)


def _block_scores(rows: Windows, entries: Entries, mean: Floats, gain: Floats) -> Floats:
    """Return regressors' @ residuals over each of some overlapping, tapered blocks of time.

    Sensor noise leaves residuals that cancel from one sample to the next. Blocks with sharp edges
    would break those pairs, and overstate the error several times over.
    """
    blocks = min(RESAMPLED_BLOCKS, isqrt(len(rows)))
    position = np.linspace(0, blocks, len(rows))
    scores = np.zeros((blocks + 1, *gain.shape))
    for earlier in range(blocks):
        between = np.flatnonzero(position.astype(int).clip(max=blocks - 1) == earlier)
        for part in np.array_split(between, len(between) // WINDOWS_PER_BLOCK + 1):
            read, measured = np.split(rows[part].matrix(entries) - mean, [len(gain)], axis=1)
            residuals = measured - read @ gain
            for middle in (earlier, earlier + 1):
                taper = np.cos(np.pi / 2 * (position[part] - middle))
                scores[middle] += read.T @ (taper[:, None] * residuals)
    return scores


def _movement(windows: Windows) -> Floats:
    outputs = windows.samples[:, windows.frame.layout.is_output]
    change = outputs[windows.starts + 1] - outputs[windows.starts]
    return np.sqrt(np.mean(change**2, axis=0))
