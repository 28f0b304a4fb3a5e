"""The R of a regression on a long past, from its cross-products where that is safe."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from commtopo.core.types import Floats
from commtopo.records.windows import Entries, Frame, Windows
from commtopo.regression.gram import WINDOWS_PER_BLOCK, lagged_products, window_means
from commtopo.regression.qr import r_factor_of

LEAST_PIVOT = 1e-4
"""As a share of a column's size. The Gram matrix squares it, which leaves half of the digits."""

CHEAP_PRODUCT = 1e9
"""Below this many multiplications, a regression is too quick for its structure to matter."""


def is_large(rows: Windows, entries: Entries) -> bool:
    return len(rows) * len(entries) ** 2 > CHEAP_PRODUCT


def quick_r_factor(rows: Windows, entries: Entries) -> tuple[Floats, Floats]:
    """Return what `r_factor_of` does: by Cholesky, unless the record is too exact for it."""
    depth, signals = int(entries.offset.max()) + 1, rows.samples.shape[1]
    by_lag = is_large(rows, entries) and 2 * depth * signals**2 < len(entries) ** 2
    gram, mean = _moments_by_lag(rows, entries, depth) if by_lag else _moments(rows, entries)
    size = np.sqrt(gram.diagonal())
    if rows.raw:
        mean[:] = 0
    else:
        gram -= np.outer(mean, len(rows) * mean)
    with suppress(np.linalg.LinAlgError):
        r_factor = np.linalg.cholesky(gram).T
        if (r_factor.diagonal() > LEAST_PIVOT * size).all():
            return r_factor, mean
    return r_factor_of(rows, entries)


def _moments(rows: Windows, entries: Entries) -> tuple[Floats, Floats]:
    gram, total = np.zeros((len(entries),) * 2), np.zeros(len(entries))
    for first in range(0, len(rows), WINDOWS_PER_BLOCK):
        block = rows[first : first + WINDOWS_PER_BLOCK].matrix(entries)
        gram += block.T @ block
        total += block.sum(axis=0)
    return gram, total / len(rows)


def _moments_by_lag(rows: Windows, entries: Entries, depth: int) -> tuple[Floats, Floats]:
    """The same, with a pass over the record for each lag rather than each pair of offsets."""
    rows = replace(rows, frame=Frame(rows.frame.layout, depth - 1, 1))
    at = [np.flatnonzero(entries.offset == offset) for offset in range(depth)]
    gram = np.empty((len(entries),) * 2)
    for early, lag, product in lagged_products(rows):
        first, second = at[early], at[early + lag]
        block = product[entries.signal[first, None], entries.signal[second]]
        gram[first[:, None], second], gram[second[:, None], first] = block, block.T
    return gram, window_means(rows)[entries.offset, entries.signal]
