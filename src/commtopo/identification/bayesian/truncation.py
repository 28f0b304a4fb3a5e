"""A Gaussian that is cut off by linear inequalities, as the Gaussian that is most like it.

Expectation propagation (Minka, 2001) replaces each inequality by a noisy measurement of its left
side, chosen to give the mean and variance that cutting would, with the others in place. Unlike the
nearest point that obeys, the mean then lies inside: a gain of known sign does not become 0.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx

from commtopo.core.types import Floats

SWEEPS = 12
"""Two inequalities that leave a narrow range take several."""
LEAST_VARIANCE = 1e-6
"""The share of its first variance that the cuts leave a side, so that rounding stays harmless."""


class Truncation:
    """For standard normal w, given that `rows` w + `slack` >= 0."""

    def __init__(self, rows: Floats, slack: Floats) -> None:
        moves = (sizes := np.linalg.norm(rows, axis=1)) > 0
        self._rows, slack = rows[moves] / sizes[moves, None], slack[moves] / sizes[moves]
        spread, count = self._rows @ self._rows.T, len(slack)
        precision, pull = np.zeros((2, count))
        for at in [*range(count)] * SWEEPS:
            precision[at] = pull[at] = 0
            others = np.linalg.inv(np.eye(count) + spread * precision)[at]
            mean, variance = others @ (slack + spread @ pull), others @ spread[at]
            room = mean / np.sqrt(variance)
            shift = np.sqrt(2 / np.pi) / erfcx(-room / np.sqrt(2))
            left = min(variance, max(variance * (1 - shift * (shift + room)), LEAST_VARIANCE))
            precision[at] = 1 / left - 1 / variance
            pull[at] = (mean + shift * np.sqrt(variance)) / left - mean / variance
        self._precision = precision
        self._answer = self._rows.T @ np.linalg.inv(np.eye(count) + precision[:, None] * spread)
        self.mean: Floats = self._answer @ (pull - precision * slack)

    def error(self, drawn: Floats, rng: np.random.Generator) -> Floats:
        """Turn a draw of w into one of its distance from the `mean`."""
        noise = np.sqrt(self._precision) * rng.standard_normal(len(self._precision))
        return drawn - self._answer @ (self._precision * (self._rows @ drawn) + noise)
