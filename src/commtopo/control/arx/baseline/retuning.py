"""PI loops as laws of arx, so that one model, one cost and one tuner serve both."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from commtopo.control.arx.baseline.recovery import PiLaw
from commtopo.control.arx.law import Laws, MoveLaw
from commtopo.control.arx.tuning.descent import Descent
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import CAUTIOUS, Tuner
from commtopo.core.types import Floats
from commtopo.identification.ensemble import ArxEnsemble

STARTS = (1.0, 0.25)
"""Factors on the present settings. A loop that lacks margins finds them best from a calm start."""


def as_a_loop(tuner: Descent, laws: Sequence[PiLaw], tied: Collection[int] = ()) -> TunedLoop:
    """Tuning changes only Kp and Ki, and for the `tied` inputs only both in proportion."""
    return TunedLoop(tuner.model, tuner.weight, _as_move_laws(tuner.model, laws, tied)).checked()


def as_a_start(model: ArxEnsemble, laws: Sequence[PiLaw]) -> Laws:
    """Return the nearest laws that agents can run: a sample late, and with no kick."""
    late = [replace(law, set_point_weight=0) for law in laws]
    made = _as_move_laws(model, late, (), at_once=False)
    return tuple(replace(law, directions=None, detuning=CAUTIOUS) for law in made)


def _as_move_laws(
    model: ArxEnsemble, laws: Sequence[PiLaw], tied: Collection[int], *, at_once: bool = True
) -> Laws:
    owner, made = model.layout.owner, []
    for agent in range(len(model.layout.agents)):
        own = [law for law in laws if owner[law.input] == agent]
        senders = tuple(sorted({int(owner[law.output]) for law in own} - {agent}))
        idle = MoveLaw.idle(model, agent, senders)
        gain, directions = idle.gain, list[Floats]()
        for law in own:
            shapes = _shapes(model, idle, law, at_once=at_once)
            gain = gain + (whole := np.tensordot([law.proportional, law.integral], shapes, 1))
            directions += [whole] if law.input in tied else [*shapes]
        made.append(replace(idle, gain=gain, directions=np.array(directions)))
    return tuple(made)


def retuned(tuner: Tuner, laws: Sequence[PiLaw]) -> list[PiLaw]:
    """Return the settings with the least cost found, among those with the margins if any are."""
    options = [list(laws)]
    for factor in STARTS[: 1 if tuner.is_large else None]:
        start = [_with_gains(law, factor * law.proportional, factor * law.integral) for law in laws]
        found, tied = _descended(tuner, start, set()), set[int]()
        # No controller takes a negative integral time. The nearest is integral action alone.
        while (
            contrary := {law.input for law in found if law.proportional * law.integral < 0} - tied
        ):
            tied |= contrary
            start = [
                _with_gains(p, p.integral, p.integral) if p.input in tied else p for p in start
            ]
            found = _descended(tuner, start, tied)
        options.append(found)

    def rank(option: list[PiLaw]) -> tuple[int, float, float]:
        loop = as_a_loop(tuner, option)
        lacking = tuner.shortfalls(loop, tuner.agents).max() if loop.is_stable else 1.0
        return -loop.tuning_models, round(lacking, 1), loop.cost

    return min(options, key=rank)


def _descended(tuner: Tuner, laws: list[PiLaw], tied: set[int]) -> list[PiLaw]:
    model, loop = tuner.model, tuner.with_margins(as_a_loop(tuner, laws, tied), tuner.agents)
    found = []
    for law in laws:
        tuned = loop.laws[model.layout.owner[law.input]]
        shapes = _shapes(model, tuned, law).reshape(2, -1)
        found.append(_with_gains(law, *np.linalg.lstsq(shapes.T, tuned.gain.ravel())[0].tolist()))
    return found


def _with_gains(law: PiLaw, proportional: float, integral: float) -> PiLaw:
    return replace(law, proportional=proportional, integral=integral)


def _shapes(model: ArxEnsemble, agents_law: MoveLaw, law: PiLaw, *, at_once: bool = True) -> Floats:
    """Return (Kp or Ki, input, column, feature): what a unit of each adds to the agent's gain.

    Within a longer interval, the loop answers at once, and integrates as a trapezium does.
    """
    columns = law.output, model.errors[law.output - model.outputs[0]]
    shapes = np.zeros((2, *agents_law.gain.shape))
    row = law.input - model.layout.inputs_of(agents_law.agent)[0]
    (change, error), weight = np.searchsorted(agents_law.columns, columns), law.set_point_weight
    proportional, integral = shapes[:, row]
    is_at_once = at_once and (not law.delay or model.interval > 1)
    proportional[error, :2], proportional[change, 1] = (weight, -weight), weight
    proportional[change, 0 if is_at_once else 1] -= 1
    integral[error, 0], integral[change, 0] = 1, -int(is_at_once)
    integral[:] = model.interval * integral - (model.interval - 1) / 2 * proportional
    return shapes * model.scale[law.output] / model.scale[law.input]
