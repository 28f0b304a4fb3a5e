"""Responses and weights along time. The first axis is always the sample or the lag."""

import numpy as np

from commtopo.core.types import Floats, Indices


def impulse_response(terms: Floats, samples: int) -> Floats:
    """Return (sample, output, output) for y(k) = sum of terms[j] y(k - j) + an impulse."""
    past, outputs = len(terms) - 1, terms.shape[1]
    oldest_first = np.hstack([*terms[:0:-1]])
    response = np.zeros((past + samples, outputs, outputs))
    response[past] = np.eye(outputs)
    for k in range(1, samples):
        response[past + k] = oldest_first @ response[k : past + k].reshape(past * outputs, outputs)
    return response[past:]


def convolved(first: Floats, second: Floats) -> Floats:
    """Return the product of two series of matrices, as far as the first goes."""
    product = np.zeros((*first.shape[:2], second.shape[2]))
    for lag, term in enumerate(second[: len(first)]):
        product[lag:] += first[: len(first) - lag] @ term
    return product


def widening(last: int, growth: float) -> Indices:
    """Return 0, 1, 2, ... up to `last`, with gaps that widen in proportion."""
    points = [0]
    while points[-1] < last:
        points.append(min(last, max(points[-1] + 1, round(points[-1] * growth))))
    return np.array(points, dtype=np.intp)


def hats(knots: Indices) -> Floats:
    """Return (sample, knot): the weights that interpolate linearly between the knots."""
    samples = np.arange(knots[-1] + 1)
    return np.column_stack([np.interp(samples, knots, unit) for unit in np.eye(len(knots))])
