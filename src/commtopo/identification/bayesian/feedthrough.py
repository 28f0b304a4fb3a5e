"""Telling an input that acts within the sample from a controller that answers within it.

Either ties the present input to the present output. A fit that takes the controller for the plant
predicts better than the true plant does, and its gains can be far off, even in sign.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Mask
from commtopo.identification.bayesian.equation import Equation, fit_alone, fit_equation
from commtopo.identification.bayesian.lag_products import LagProducts
from commtopo.identification.bayesian.stated import Stated
from commtopo.records.feedback import following_inputs
from commtopo.records.intervals import under_one_load
from commtopo.records.windows import Frame, Windows

FEEDTHROUGH = 0.9
"""A term for the present input must cut the residual's variance to this share. Nearer 1 finds
weaker feedthrough, but may fit a controller instead."""


def free_of_feedback(windows: Windows, lags: LagProducts) -> Mask:
    """Mark the external signals, and the inputs that the outputs neither foretell nor dictate."""
    layout = windows.frame.layout
    is_free, outputs = layout.is_external.copy(), np.flatnonzero(layout.is_output)
    none = np.zeros_like(is_free)
    with one_blas_thread():
        for input in np.flatnonzero(~is_free & ~layout.is_output).tolist():
            is_free[input] = fit_alone(lags, input).best_addition(outputs, none) is None
    if is_free[layout.is_input].any():
        # Under an exact law the input's own past holds the outputs', which then foretell no more.
        # A set point that moved only before the first window's end would hide that law.
        ends = replace(windows, frame=Frame(layout, 1, 1), starts=windows.starts + lags.past - 1)
        is_free[following_inputs(ends)] = False
    return is_free


def fit_with_feedthrough(
    windows: Windows, lags: LagProducts, target: int, immediate: Mask, stated: Stated
) -> Equation:
    """Fit the target, with terms for the present inputs only if they pass two tests.

    Feedback that is too faint to be found explains little, so they must explain much. And they
    must hold where they claim most: a step of the set point moves the input, but not the output.
    """
    layout = stated.layout
    if not layout.is_output[target]:
        return fit_alone(lags, target)
    equation, is_external = fit_equation(lags, target, immediate, stated), layout.is_external
    if not equation.terms[0, ~is_external].any():
        return equation
    delayed = fit_equation(lags, target, is_external, stated)
    errors = np.array([_errors(one, windows) for one in (equation, delayed)])
    # The fourth power lets a single step outweigh all the samples in which the loop answers noise.
    with_terms, without = errors**2 @ (errors[0] - errors[1]) ** 4
    is_real = equation.variance < FEEDTHROUGH * delayed.variance and with_terms < without
    return equation if is_real else delayed


def _errors(equation: Equation, windows: Windows) -> Floats:
    """Return the error in each window, about its load."""
    signals, terms = windows.samples.T, equation.terms.T
    parts = [np.convolve(signals[signal], terms[signal], "valid") for signal in equation.signals]
    errors = (signals[equation.target, equation.lags.past :] - sum(parts))[windows.starts]
    for group in under_one_load(windows):
        errors[group] -= errors[group].mean()
    return errors
