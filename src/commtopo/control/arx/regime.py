"""The law that an agent has in force, with the model and the limits that go with it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.history import History
from commtopo.control.arx.law import MoveLaw
from commtopo.control.arx.limited import Bounds, LimitedPlanner, Situation
from commtopo.control.arx.planner import Planner
from commtopo.core.types import Floats, Indices, Mask
from commtopo.regression.problem import Senders

UNTUNED_DETUNING = 16.0
"""The least factor on the move weight once a sensor has failed. No law was tuned for that, so the
agent gives up speed for caution."""


class Regime:
    """For the senders that are `heard`, and without the agent's own outputs that have `failed`.

    `remembered` is the signal in each column of the agent's history.
    """

    def __init__(
        self,
        controllers: Controllers,
        agent: int,
        bounds: Bounds,
        remembered: Indices,
        heard: Senders,
        failed: tuple[int, ...],
    ) -> None:
        model, law = controllers.loop.model, controllers.law(agent, () if failed else heard)
        is_failed = np.isin(np.arange(len(model.scale)), failed)
        weight = np.where(is_failed, 0, controllers.loop.weight)
        self._planner = planner = Planner(model, tuple(sorted((agent, *law.senders))), weight)
        if failed:
            law = planner.law(agent, max(law.detuning, UNTUNED_DETUNING))
        bounds = bounds.without(is_failed)
        self._limited = LimitedPlanner(planner, law, bounds)
        self._is_contrary = _is_contrary(law, planner)
        self._soft_limits = bounds.low[remembered], bounds.high[remembered]
        self._yield = weight[remembered] / (weight + bounds.violation_weight)[remembered]
        self._is_detuned = self._is_contrary or law.detuning > 1
        order = np.argsort(remembered)
        self._at = order[np.searchsorted(remembered[order], planner.signals)]
        self._inputs, self._outputs = self._at[planner.is_input], self._at[planner.is_output]
        self._centre, self._scale = model.centre[planner.signals], model.scale[planner.signals]
        self._owner = model.layout.owner[planner.signals]
        self._is_own = (self._owner == agent) & ~planner.is_external
        self._own_inputs = self._is_own[planner.is_input]
        self._late, self._expected = planner.heard_late(agent)
        self._at_hand = model.layout.at_hand(agent)[planner.signals]
        self._move_scale = self._scale[planner.is_input][self._own_inputs]
        self._output_scale = self._scale[planner.is_output, None]
        one_step = planner.one_step * self._output_scale[:, None] / self._scale[:, None]
        self._one_step = one_step.reshape(len(one_step), len(self._at) * (model.past + 2))

    def filled_in(self, history: History, changes: Floats, age: int) -> Floats:
        """Return the changes of a sample, with the model's for the outputs."""
        filled = changes.copy()
        filled[self._outputs] = self._one_step @ history.features(changes, age)[self._at].ravel()
        return filled

    def situation(self, history: History, present: Floats, forecast: Floats) -> Situation:
        planner, scale, signals = self._planner, self._scale, len(self._at)
        features = np.zeros((len(planner.columns), planner.model.past + 2))
        features[:signals] = history.features(present)[self._at] / scale[:, None]
        if len(self._late):
            features[self._late, 0] = np.sum(self._expected * features[self._late], axis=1)
        set_points, held = history.set_points, history.faults[self._inputs]
        if held.any():
            set_points, held = self._in_manual(history, held)
        if self._is_detuned:
            # Aiming at the steady optimum spares the limit a correction bolder than the law.
            within = np.clip(set_points, *self._soft_limits)
            set_points = within + self._yield * (set_points - within)
        errors = set_points - history.levels[:-3:-1]
        features[signals:, :2] = errors.T[self._outputs] / self._output_scale
        surprise = None
        if len(forecast) > 1:
            changes = np.diff(forecast[: planner.horizon], axis=0) / scale[self._at_hand]
            external = features[:signals][planner.is_external]
            foreseen = np.einsum("tsf,sf->ts", planner.foreseen, external)
            given = np.full_like(foreseen, np.nan)
            given[: len(changes), self._at_hand[planner.is_external]] = changes
            surprise = np.where(np.isfinite(given), given - foreseen, 0)
        levels = (history.levels[-1, self._at] - self._centre) / scale
        return Situation(features, levels, surprise, held)

    def _in_manual(self, history: History, held: Mask) -> tuple[Floats, Mask]:
        """Return the set points and the held inputs, given that some agents may be in manual.

        An agent in manual plans for all to be released with it. Any other does not take over the
        work of one that is, whose set points follow its outputs instead.
        """
        owners = self._owner[self._planner.is_input]
        manual = np.setdiff1d(owners, owners[~held])
        if held[self._own_inputs].all():
            return history.set_points, np.zeros_like(held)
        set_points, idle = history.set_points.copy(), self._at[np.isin(self._owner, manual)]
        set_points[idle] = history.levels[-1, idle]
        return set_points, held

    def move(self, now: Situation) -> Floats:
        """A held input is asked for what it should do if released. The others do without it."""
        move = self._limited.tuned_move if self._is_contrary else self._limited.move
        if not (own_held := now.held[self._own_inputs]).any():
            return self._move_scale * move(now)
        released = move(replace(now, held=now.held & ~self._own_inputs))
        return self._move_scale * np.where(own_held, released, move(now))

    def plan(self, now: Situation) -> Floats:
        """Return (sample, signal) for the agent's own inputs and outputs."""
        return (self._centre + self._scale * self._limited.expected(now))[:, self._is_own]


def _is_contrary(law: MoveLaw, planner: Planner) -> bool:
    """Whether the law answers an error against the plan, as the other loops may make it do.

    The plan then says nothing of what the agent will do, so limits can only clip its moves.
    """
    errors = slice(len(planner.signals), None)
    planned = planner.law(law.agent, law.detuning).gain[:, errors].sum(axis=2)
    return bool((np.sum(planned * law.gain[:, errors].sum(axis=2), axis=1) < 0).any())
