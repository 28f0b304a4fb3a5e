"""The verdict on a loop under spc or deepc, from the fitted model and its resamples."""

from dataclasses import replace
from functools import partial

import numpy as np

from commtopo.control.analysis.fixed_modes import UnstableModes
from commtopo.control.analysis.stability import SPREAD, Stability, best_guess
from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.predictive.law import Controller
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.nyquist import unstable_poles
from commtopo.control.predictive.sparse_loop import MOST_DENSE_STATES, SparseLoop, state_count
from commtopo.core.types import Floats, Mask
from commtopo.identification.arx_model import ArxModel
from commtopo.identification.least_squares.fit import Identification

MOST_NYQUIST_STATES = 600
"""Nyquist's criterion shares one dense factorisation among the models. Above this, runs win."""


def judge(loop: LinearLoop, modes: UnstableModes, topologies: Mask) -> tuple[Floats, Mask]:
    """Return each topology's spectral radius and best guess, without the spread of `assess`."""
    radii = loop.spectral_radii(topologies)
    verdicts = [
        best_guess(radius, partial(modes.any_fixed, links))
        for radius, links in zip(radii, topologies, strict=True)
    ]
    return radii, np.array(verdicts)


def assess(plant: Identification, controller: Controller, topologies: Mask) -> list[Stability]:
    """Return the stability of each topology (topology, receiver, sender)."""
    fitted, *resampled = _radii([plant.fitted, *plant.resamples], controller, topologies)
    low, high = np.quantile(resampled, SPREAD, axis=0)
    share = np.mean(np.less(resampled, STABLE_BELOW), axis=0)
    modes = UnstableModes(plant)
    figures = np.column_stack([fitted, low, high, share]).tolist()
    estimates = (
        Stability(radius, low, high, share, modes.fixed(links))
        for (radius, low, high, share), links in zip(figures, topologies, strict=True)
    )
    return [
        replace(estimate, doubt=_doubt_of_dead_time(estimate, plant, controller, links))
        for estimate, links in zip(estimates, topologies, strict=True)
    ]


def _radii(models: list[ArxModel], controller: Controller, topologies: Mask) -> Floats:
    """Return (model, topology). Small loops share work among topologies, and large among models."""
    if state_count(models[0], controller) <= MOST_DENSE_STATES:
        return np.array(
            [LinearLoop(arx.model, controller).spectral_radii(topologies) for arx in models]
        )
    loops = [SparseLoop(controller, links) for links in topologies]
    return np.array([[loop.radius_on(arx) for loop in loops] for arx in models])


def _doubt_of_dead_time(
    estimate: Stability, plant: Identification, controller: Controller, links: Mask
) -> str | None:
    """Return why a clear verdict does not hold, if a longer dead time would overturn it."""
    if not estimate.clear or (far := plant.far_reaching) is None:
        return None
    models = [far.fitted, *far.resamples]
    if state_count(plant.fitted, controller) <= MOST_NYQUIST_STATES:
        stable = unstable_poles(plant.fitted, models, controller, links) == 0
    else:
        stable = np.array(list(map(SparseLoop(controller, links).is_stable_on, models)))
    overturned = stable != estimate.stable
    if not overturned[0] and overturned[1:].mean() <= SPREAD[0]:
        return None
    return (
        f"The record cannot rule out dead times beyond that model's past of {plant.fitted.lag}: "
        f"of {len(models)} models that look back {far.fitted.lag} samples, {overturned.sum()} put "
        f"the radius {'above' if estimate.stable else 'below'} 1."
    )
