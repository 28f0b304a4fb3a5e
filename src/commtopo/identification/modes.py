"""The modes with which a plant or a loop rings.

A fitted equation with a long past has a ring of poles that nearly cancel, and many of them look
lightly damped. So the model is first reduced, by balanced truncation, and a mode then counts only
if it carries a fair share of the outputs' variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.lyapunov import gramian
from commtopo.core.types import Complexes, Floats, Mask
from commtopo.identification.ensemble import ArxEnsemble

SHAKING = 0.2
"""In standard deviations of each input: a white load beyond the log's own upsets, which stirs the
modes that a regulator is to damp. Without it, the best answer to a quiet log is to do nothing."""
LIGHT, HEAVY = 0.25, 0.85
"""Damping ratios. A mode below the first is lightly damped, and above the second no swing."""
NOTABLE = 0.1
"""The shares of the outputs' variances that a mode must carry, in sum. Less lists some that are
only noise."""
FAINT = 0.07
"""The share of the largest Hankel singular value below which a state is dropped. Less keeps weaker
modes, and more of the fit's errors."""
FADING = 0.01
"""By this share in each sample, so that an undamped mode does not hide the rest."""
SLOWEST = 1e-3
"""In radians a sample. A slower pair of poles is a drift."""
MOST_STATES = 1500
"""Finding every mode takes time as the cube of the states: some seconds for so many."""


def damping_ratios(poles: Complexes | complex) -> Floats:
    """A mode that grows has a negative one."""
    rates = np.log(np.asarray(poles) + 1e-300)
    return np.asarray(-rates.real / np.maximum(np.abs(rates), 1e-300))


@dataclass(frozen=True, eq=False)
class Modes:
    """The notable swings, slowest first, with one of each pair of poles."""

    poles: Complexes
    shapes: Complexes
    """(output, mode): how each output swings, in a vector of length 1."""

    @classmethod
    def of(cls, a: Floats, upsets: Floats, c: Floats) -> Modes:
        """For x(k + 1) = A x + upsets w and y = C x, with w white."""
        # A response that fades has finite Gramians, even if the plant is undamped or unstable.
        keep = (1 - FADING) / max(*np.abs(np.linalg.eigvals(a)), 1)
        reduced, upsets, c = _balanced(keep * a, upsets, c)
        poles, vectors = np.linalg.eig(reduced)
        stirred = np.linalg.norm(np.linalg.lstsq(vectors, upsets)[0], axis=1)
        variances = 2 * np.abs(c @ vectors * stirred) ** 2 / (1 - np.abs(poles) ** 2)
        totals = np.sum((c @ _gramian_root(reduced, upsets)) ** 2, axis=1, keepdims=True)
        poles, is_notable = poles / keep, (variances / (totals + 1e-300)).sum(axis=0) > NOTABLE
        swings = (np.angle(poles) > SLOWEST) & (poles.imag > 0) & (damping_ratios(poles) < HEAVY)
        kept = sorted(np.flatnonzero(swings & is_notable), key=lambda at: np.angle(poles[at]))
        shapes = c @ vectors[:, kept]
        return cls(poles[kept], shapes / np.linalg.norm(shapes, axis=0))

    @property
    def is_light(self) -> Mask:
        return damping_ratios(self.poles) < LIGHT


def open_loop_modes(model: ArxEnsemble) -> Modes | None:
    """In standardised signals and the model's own samples. A very large model has none found."""
    if model.past * len(model.outputs) > MOST_STATES:
        return None
    plant = replace(model, interval=1, scale=np.ones_like(model.scale)).equation.model
    loads = SHAKING * plant.system.b[:, np.flatnonzero(model.is_input)]
    upsets = np.hstack([plant.noise_gain @ plant.noise, loads])
    return Modes.of(plant.system.a, upsets, plant.system.c)


def _balanced(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the system without its FAINT states, by the square-root method."""
    reached, seen = _gramian_root(a, b), _gramian_root(a.T, c.T)
    left, sizes, right = np.linalg.svd(seen.T @ reached, full_matrices=False)
    kept = sizes > FAINT * sizes[0]
    into = (seen @ left[:, kept] / np.sqrt(sizes[kept])).T
    out_of = reached @ right[kept].T / np.sqrt(sizes[kept])
    return into @ a @ out_of, into @ b, c @ out_of


def _gramian_root(a: Floats, b: Floats) -> Floats:
    """Return a factor with no idle column."""
    variances, directions = np.linalg.eigh(gramian(a, b @ b.T)[0])
    kept = variances >= 1e-12 * variances.max(initial=0)
    return directions[:, kept] * np.sqrt(np.abs(variances[kept]))
