"""Some entries of every window, compressed without holding the windows in memory."""

import numpy as np

from commtopo.core.types import Floats
from commtopo.records.windows import Entries, Windows

WINDOWS_PER_BLOCK = 8192


def triangle_of(windows: Windows, entries: Entries) -> tuple[Floats, Floats]:
    """Return R and the mean, with R'R the Gram matrix about it. Raw windows have mean 0."""
    blocks = [windows[k : k + WINDOWS_PER_BLOCK] for k in range(0, len(windows), WINDOWS_PER_BLOCK)]
    mean = np.zeros(len(entries))
    triangle: Floats = np.zeros((0, len(entries)))
    if not windows.raw:
        for block in blocks:
            mean += block.matrix(entries).sum(axis=0) / len(windows)
    for block in blocks:
        triangle = upper_factor(np.vstack([triangle, block.matrix(entries) - mean]))
    return triangle, mean


def upper_factor(matrix: Floats) -> Floats:
    """Return the R of a QR factorisation, with the signs that rounding cannot flip."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.where(triangle.diagonal() < 0, -1, 1)[:, None] * triangle
