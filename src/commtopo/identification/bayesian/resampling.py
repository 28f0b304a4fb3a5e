"""Other models that the log allows as well as the fitted one. They give every result its doubt."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from commtopo.core.types import Floats, Indices
from commtopo.identification.bayesian.drift import with_drift
from commtopo.identification.bayesian.equation import BROAD, Equation
from commtopo.identification.bayesian.prior import Prior
from commtopo.identification.bayesian.stated import Conditioning, Stated

RESAMPLES = 20
"""Draws from the posterior. More test the loop on more of the plausible plants, and take longer."""
NOTABLE = 0.2
"""An effect is worth doubting from this share of the strongest input's. Less doubts more."""


def with_resamples(
    equations: list[Equation], late: list[dict[int, Prior]], stated: Stated
) -> tuple[Indices, Floats]:
    """Return the paths, and their terms in the fitted model and then in the resamples.

    The resamples come in opposite pairs, from equations that doubt what the fit left out. In every
    second pair, the agent's own inputs have their `late` priors.
    """
    is_output, rng = stated.layout.is_output, np.random.default_rng(0)
    wider = [_widened(one, stated) if is_output[one.target] else one for one in equations]
    later = [
        Equation(one.lags, one.target, one.priors | priors, one.variance)
        for one, priors in zip(wider, late, strict=True)
    ]
    kinds = [Conditioning(stated, wider), Conditioning(stated, later)] * (RESAMPLES // 4)
    errors = {one.target: [kind.error_drawn(one.target, rng) for kind in kinds] for one in wider}
    drawn = (
        kind.obeying({t: mean + sign * errors[t][pair] for t, mean in kind.mean.items()})
        for pair, kind in enumerate(kinds)
        for sign in (1, -1)
    )
    return on_paths(wider, chain([best_guess(equations, stated)], drawn))


def best_guess(equations: list[Equation], stated: Stated) -> dict[int, Floats]:
    """Return the fitted terms (lag, signal) of each equation."""
    return Conditioning(stated, [with_drift(one, stated.integrating) for one in equations]).mean


def on_paths(
    equations: Sequence[Equation], models: Iterable[Mapping[int, Floats]]
) -> tuple[Indices, Floats]:
    """Return the equations' paths, and (model, lag, path)."""
    sources = {one.target: sorted(one.signals) for one in equations}
    paths = np.array([(target, source) for target, own in sources.items() for source in own])
    terms = [np.hstack([model[t][:, own] for t, own in sources.items()]) for model in models]
    return paths, np.array(terms)


def _widened(equation: Equation, stated: Stated) -> Equation:
    """Let in the inputs that the log cannot exclude, and the others of the agents that it reads.

    Under weak excitation an output's past can stand in for an input that really acts. A log that
    cannot tell the two apart then gives resamples that differ.
    """
    layout, allowed = stated.layout, stated.allowed(equation.target)
    acting = [prior for signal, prior in equation.priors.items() if not layout.is_output[signal]]
    broad = replace(BROAD, size=max(prior.size for prior in (BROAD, *acting)))
    is_read = np.isin(layout.owner, layout.owner[equation.signals])
    added = dict.fromkeys(np.flatnonzero(is_read & ~layout.is_output & allowed).tolist(), broad)
    priors = dict(equation.priors)
    if layout.is_output[equation.signals].sum() > 1:
        # Another output brings its own responses along, which the inputs' terms must undo.
        priors |= {s: replace(prior, plus=broad) for s, prior in priors.items() if s in added}
    if len(unread := np.flatnonzero(~is_read & layout.is_input & allowed)):
        strongest = max(acting, key=lambda prior: prior.size, default=broad)
        least = replace(strongest, dead_time=1, size=NOTABLE**2 * strongest.size)
        added |= equation.not_excluded(unread, least)
    return Equation(equation.lags, equation.target, added | priors, equation.variance)
