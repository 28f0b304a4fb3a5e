"""How many poles a loop has outside the unit circle, on models other than the fitted one.

A model with a long past has too many states to find eigenvalues for each resample. But its
equation is the fitted one with D(z) s added to the noise, where s is the measured signals and D
the difference in the terms. With T(z) the fitted loop's response from the noise to s, the ratio
of the two loops' characteristic polynomials is

    det(I - D(z) T(z))

By the argument principle, each turn that this makes about 0, as z goes round the unit circle, is
one pole fewer outside it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import rsf2csf, schur, solve_triangular

from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.predictive.law import Controller
from commtopo.control.predictive.linear import LinearLoop
from commtopo.core.types import Complexes, Floats, Indices, Mask
from commtopo.identification.arx_model import ArxModel

ANGLES_PER_LAG, FEWEST_ANGLES = 6, 256
"""On the upper half of the circle: a dozen for each turn of the longest lag."""

AROUND_A_POLE = np.array([-16, -4, -1, -0.25, 0, 0.25, 1, 4, 16])
"""More angles, in distances of the pole from the circle, where the response changes fast."""


def unstable_poles(
    fitted: ArxModel, others: Sequence[ArxModel], controller: Controller, links: Mask
) -> Indices:
    """Return the count for each of the other models, which share the fitted one's units."""
    transition, noise_gain, readout = LinearLoop(fitted.model, controller).from_noise(links)
    triangle, basis = rsf2csf(*schur(transition))
    poles, is_output = triangle.diagonal(), fitted.layout.is_output
    points = STABLE_BELOW * np.exp(1j * _angles(poles, max(other.lag for other in others)))
    pushed = basis.conj().T @ noise_gain * fitted.spread[is_output]
    read = readout @ basis / fitted.spread[:, None]
    shifted = np.asfortranarray(-triangle)
    response = np.empty((len(points), len(read), pushed.shape[1]), complex)
    for at, point in enumerate(points):
        np.fill_diagonal(shifted, point - poles)
        response[at] = read @ solve_triangular(shifted, pushed, check_finite=False)
    response[:, is_output] += np.eye(is_output.sum())

    def turns(other: ArxModel) -> int:
        # The fitted pencil times the response is I, so this is I - D T.
        direction, _ = np.linalg.slogdet(other.pencil(points) @ response)
        return round(np.angle(direction[1:] * direction[:-1].conj()).sum() / np.pi)

    return np.count_nonzero(np.abs(poles) >= STABLE_BELOW) - np.array(list(map(turns, others)))


def _angles(poles: Complexes, lag: int) -> Floats:
    even = np.linspace(0, np.pi, max(ANGLES_PER_LAG * lag, FEWEST_ANGLES) + 1)
    distance = np.abs(np.abs(poles) - STABLE_BELOW)
    near = (distance < even[1]) & (poles.imag > -even[1])
    close = np.angle(poles[near])[:, None] + distance[near, None] * AROUND_A_POLE
    return np.unique(np.r_[even, np.abs(close).clip(0, np.pi).ravel()])
