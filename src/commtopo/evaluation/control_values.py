"""The case for links that the closed loop chose, from what each saves in control."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from commtopo.control.analysis.stability import Verdict
from commtopo.core.agents import Layout
from commtopo.core.types import Floats, Mask
from commtopo.evaluation.explanation import Explanation, LinkValue

WORTH_HAVING = 0.02
"""A link counts as wanted on a model where it saves this share of an agent's mean cost."""


def explain_control(
    layout: Layout,
    links: Mask,
    savings: Floats,
    cost: float,
    verdicts: Mapping[tuple[int, int], Verdict | None],
    predictions: Mapping[tuple[int, int], tuple[float, float]] | None = None,
) -> Explanation:
    """`savings` is (model, receiver, sender), on the fitted model and then on its resamples.

    It is NaN for a link that was not looked at. `predictions` has each link's value and share in
    prediction cost. Without it, those are in control cost too.
    """
    fitted, names = savings[0], layout.names
    threshold = WORTH_HAVING * cost / len(names) if cost < np.inf else 0.0
    frequencies = np.mean(savings[1:] > threshold, axis=0)
    acts = np.array([bool(agent.inputs) for agent in layout.agents])
    usable = np.argwhere(links | (acts[:, None] & ~np.eye(len(names), dtype=bool))).tolist()
    values = []
    for i, j in predictions or usable:
        saved, is_chosen = float(fitted[i, j]), bool(links[i, j])
        share = 1.0 if saved == np.inf else saved / (cost + is_chosen * saved)
        value = LinkValue(
            names[j],
            names[i],
            is_chosen,
            *(predictions[i, j] if predictions else (saved, share)),
            float(frequencies[i, j]),
            if_lost=verdicts.get((i, j)),
        )
        values.append(value if np.isnan(saved) else replace(value, control_value=saved))
    values.sort(key=lambda v: (not v.chosen, v.control_value is None, -(v.control_value or 0)))
    return Explanation(
        tuple(values),
        None,
        resamples=len(savings) - 1,
        block_length=0,
        resamples_exact=False,
        threshold=threshold,
    )
