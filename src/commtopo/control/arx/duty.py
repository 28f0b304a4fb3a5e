"""What the laws are to do with each signal: hold it, only damp it, or draw it to a preferred value.

A regulator weighs every input's level, and integrates nothing. Otherwise integral action holds each
output that a lasting input can move, and the inputs that are left over are spare.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.notices import Notice, some_of
from commtopo.core.types import Floats, Mask
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.modes import SHAKING, open_loop_modes
from commtopo.identification.responses import step_responses
from commtopo.records.record import Record

if TYPE_CHECKING:
    from commtopo.control.settings import Mpc

SPARE_WEIGHT = 0.01
"""R for a spare input, in the outputs' mean weight. More draws it back sooner, and lets it help
less in a transient."""
FLEETING = 0.1
"""No input holds an output if under this share of its largest step response lasts."""
RUNAWAY = 5.0
"""A response whose second half is this many times as large as its first says nothing of that."""
BEYOND_THE_MODES = 1.4
"""Control moves a mode's frequency by up to about this factor."""


def with_duty(model: ArxEnsemble, mpc: Mpc, record: Record, is_weighed: Mask) -> ArxEnsemble:
    inputs = np.flatnonzero(model.is_input).tolist()
    model = replace(model, regulates=mpc.regulate, damped=[], preferred=[], ringing=[])
    if mpc.regulate:
        # Its outputs range because they are upset, so its set points stay unless seen to move.
        return _ringing(replace(model, preferred=inputs, spread=0.0, shaking=SHAKING))
    is_damped = _is_fleeting(model) & ~_is_known_to_hold(model, record)
    is_named = np.isin(model.layout.signals, list(mpc.set_points))
    model = replace(
        model,
        damped=model.outputs[is_damped].tolist(),
        preferred=_spare_inputs(model, is_weighed & ~is_damped, is_named),
        spread=1.0,
        shaking=0.0,
    )
    return _ringing(model) if model.damped else model


def _ringing(model: ArxEnsemble) -> ArxEnsemble:
    if not (modes := open_loop_modes(model)):
        return replace(model, ringing=[0.0, 1.0])
    if not len(found := np.angle(modes.poles[modes.is_light]).tolist()):
        return model
    return replace(model, ringing=[min(found) / BEYOND_THE_MODES, max(found) * BEYOND_THE_MODES])


def _is_fleeting(model: ArxEnsemble) -> Mask:
    """Mark the outputs that come back after a step of any input, on most models of the log."""
    inputs, is_output = model.is_input.sum(), model.layout.is_output
    steps = step_responses(model.paths, model.terms[0], is_output, model.horizon)[:, :, :inputs]
    early, late = (np.abs(half).max(axis=(0, 2)) for half in np.array_split(steps, 2))
    lasting = np.abs(model.gains(3 * model.horizon)[:, :inputs]).max(axis=1)
    if (is_fleeting := (lasting < FLEETING * early) & (late < RUNAWAY * early)).any():
        doubted = np.abs(model.every_gain(3 * model.horizon)[:, :, :inputs]).max(axis=2)
        is_fleeting &= np.median(doubted, axis=0) < 2 * FLEETING * early
    return is_fleeting


def _is_known_to_hold(model: ArxEnsemble, record: Record) -> Mask:
    """Mark the outputs whose set point moved in the log, or which the user says an input moves."""
    known = model.knowledge
    stated = [*known.integrating, *(one.output for one in known.gains if not one.is_ruled_out)]
    is_known = np.isin(model.layout.outputs, stated)
    if record.set_points:
        wanted = np.vstack(record.set_points)
        is_known |= np.fmax.reduce(wanted) > np.fmin.reduce(wanted)
    return is_known


def _spare_inputs(model: ArxEnsemble, is_held: Mask, is_named: Mask) -> list[int]:
    """Return as many as the held outputs can do without.

    Those that the user gave a set point go first, then those of agents with more than they need,
    and among equals the one whose loss weakens the steady gains least.
    """
    owner, kept = model.layout.owner, np.flatnonzero(model.is_input).tolist()
    if len(kept) <= is_held.sum():
        return []
    gains, needs = model.gains(3 * model.horizon)[is_held], owner[model.outputs[is_held]]
    while len(kept) > is_held.sum():
        loss = _leverages(gains[:, kept])
        is_needed = np.array([np.sum(owner[kept] == a) <= np.sum(needs == a) for a in owner[kept]])
        del kept[np.lexsort([loss, is_needed, ~is_named[kept], loss > 1 - 1e-4])[0]]
    return sorted(set(np.flatnonzero(model.is_input).tolist()) - set(kept))


def _leverages(gains: Floats) -> Floats:
    """Return the share of det(G G') that is lost with each input. At 1, an output is lost."""
    return np.sum(np.linalg.pinv(gains) * gains.T, axis=1)


def duty_notices(model: ArxEnsemble, mpc: Mpc, logged: Layout) -> Iterator[Notice]:
    names, named = model.layout.signals, partial(model.layout.named, most=10)
    if model.ties:
        owners = dict(zip(logged.signals, logged.owner, strict=True))
        apart = [
            f" So agent {logged.names[owners[tie.leader]]!r} sets {tie.follower!r} too, after its "
            f"own inputs, and {logged.names[owners[tie.follower]]!r} does not."
            for tie in model.ties
            if owners[tie.leader] != owners[tie.follower]
        ]
        yield Notice(
            "tied_inputs",
            f"Inputs moved together throughout the log: {some_of(list(map(str, model.ties)))}. It "
            "shows only their joint effect, which the model gives for each. So arx treats them as "
            "one, and keeps that ratio."
            f"{''.join(apart)} The limits of both hold. The weights and the set point are those of "
            "the input on the right, and `gains` stated for either are not used.",
        )
    if model.damped:
        yield Notice(
            "only_damped",
            f"No lasting input moves {named(model.damped)}, as with a speed beside its position. "
            "So arx damps such an output, and does not hold it at a set point. If the whole plant "
            "needs only damping, use `regulate`.",
        )
    if model.preferred and not model.regulates:
        yield Notice(
            "spare_inputs",
            f"There are more inputs than outputs to hold, so arx treats {named(model.preferred)} "
            "as spare. Such an input helps in a transient, and then returns to its own set point. "
            "To choose which are spare, name them in `set_points`.",
        )
    inputs = [u for u in np.flatnonzero(model.is_input) if u not in model.preferred]
    unused = [f"`{name}`" for name in mpc.changed(mpc.unused_options)]
    unused += [f"the set point of input {names[u]!r}" for u in inputs if names[u] in mpc.set_points]
    if unused:
        why = (
            " Without `regulate` it weighs the inputs' moves, with `move_weight`, and not their "
            "levels, which would leave an offset."
        )
        yield Notice(
            "unused",
            f"Under arx there is no use for {some_of(unused)}.{why * (not model.regulates)}",
        )
