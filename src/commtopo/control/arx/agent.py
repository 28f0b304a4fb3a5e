"""One agent's arx controller, stepped from the user's own loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress, pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.history import PATIENCE, SAMPLES, History, Sender
from commtopo.control.arx.limited import Bounds, Situation
from commtopo.control.arx.regime import Regime
from commtopo.control.objective import number
from commtopo.core.agents import SHARED
from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.core.types import Floats

IGNORED_MOVES = 3
"""After this many in a row, an input counts as held: in manual, stuck or at a stop. Fewer notice
that sooner, but may take a slow actuator for a held one."""
OBEYED = 0.9
"""A move counts as ignored if the actuator misses it by more than this share. Less notices a
sticking actuator more readily, but may take a slow one for it."""
START_UP = 8
"""In manual, the means remember about 1 / START_UP of the samples so far, or their usual span if
that is less. More sheds a false first load sooner, and averages out less noise."""

Mode = Literal["starting", "normal", "bridging", "fallback", "holding", "manual"]


@dataclass(frozen=True)
class AgentState:
    """What an agent is doing, and why."""

    mode: Mode
    links_down: tuple[str, ...] = ()
    """The senders that it is doing without."""
    failed_outputs: tuple[str, ...] = ()
    held_inputs: tuple[str, ...] = ()


class ArxController:
    """One agent's arx controller, in the user's units. Get one from `Design.controller`.

    At each sample, call `step` and then `observe`. Every move starts from the input last applied,
    so nothing winds up, and a start from manual is bumpless.

    Attributes
    ----------
    name : str
        The agent's.
    senders : tuple of str
        The agents whose messages it reads.
    inputs, outputs, shared : tuple of str
        The signals, in the order that the arrays use. `shared` ends with the agent's disturbances.
    interval : int
        It moves once in this many samples, and averages its readings over them. It is stepped at
        every sample all the same.

    Examples
    --------
    >>> log = commtopo.example("process")[["u_heater", "u_reactor", "y_heater", "y_reactor"]]
    >>> design = commtopo.design(log, mpc=commtopo.Mpc(controller="arx", rate_limits=1))
    >>> heater = design.controller("heater")
    >>> message = heater.observe([120.0], applied=[50.0])
    >>> heater.step({}, set_points={"y_heater": 130})
    array([51.])
    """

    interval = 1

    def __init__(
        self, controllers: Controllers, agent: int, bounds: Bounds, target: Floats
    ) -> None:
        model, senders = controllers.loop.model, controllers.loop.laws[agent].senders
        layout, own = model.layout, model.layout.agents[agent]
        self.name, self.inputs, self.outputs = own.name, own.inputs, own.outputs
        self.shared = tuple(compress(layout.signals, layout.at_hand(agent)))
        self.senders, measured = (
            tuple(layout.names[j] for j in senders),
            layout.disturbances_of(agent),
        )
        # The history has what the agent sends, the shared signals, and what each sender sends.
        external = np.r_[measured, np.flatnonzero(layout.owner == SHARED)]
        groups = [layout.inputs_of(agent), layout.outputs_of(agent), external]
        groups += [
            np.r_[layout.inputs_of(j), layout.outputs_of(j), layout.disturbances_of(j)]
            for j in senders
        ]
        signals, edges = np.concatenate(groups), np.cumsum([0, *map(len, groups)]).tolist()
        self._inputs, self._outputs, self._shared, *theirs = (slice(*e) for e in pairwise(edges))
        self._own, self._output_signals = slice(0, edges[2] + len(measured)), groups[1].tolist()
        self._given_order = np.searchsorted(np.sort(external), external)
        self._senders = {
            layout.names[j]: Sender(j, columns, len(layout.agents[j].inputs))
            for j, columns in zip(senders, theirs, strict=True)
        }
        self._low, self._high, self._rate = (
            v[groups[0]] for v in (bounds.low, bounds.high, bounds.rate)
        )
        rest = np.where(model.is_input, np.clip(model.centre, bounds.low, bounds.high), target)
        self._history = History(rest[signals], model.past, model.forgetting)
        self._message_rows = SAMPLES + model.past + 1
        self._applied = rest[groups[0]]
        self._ignored = np.zeros(len(own.inputs), dtype=int)
        self._present = np.zeros(len(signals))
        self._regimes = cache(partial(Regime, controllers, agent, bounds, signals))
        self._regime, self._failed = self._regimes(senders, ()), tuple[int, ...]()
        self._asked: Floats | None = None
        self._situation: Situation | None = None
        self._count, self._run = 0, 0.0

    def step(
        self,
        messages: Mapping[str, ArrayLike] | None = None,
        shared: ArrayLike | None = None,
        *,
        set_points: Mapping[str, float] | None = None,
    ) -> Floats:
        """Return the inputs to apply now.

        Parameters
        ----------
        messages : dict, optional
            By agent, what each sender's `observe` returned a sample ago. A sender that is absent is
            a lost message. Other agents' messages go unread.
        shared : array, optional
            The present value of each signal in `shared`, or a forecast (sample, signal) from now.
        set_points : dict, optional
            By the agent's own outputs. Each holds until it is changed.

        Returns
        -------
        ndarray
            Within the limits. Before the first `observe`, the log's mean inputs.

        Raises
        ------
        InputError
            If it is called twice without `observe`, or an array has the wrong shape.
        """
        self._require_observed(self._asked)
        history, wanted = self._history, self._given_set_points(set_points or {})
        inbox, forecast = self._given_messages(messages or {}), self._given_forecast(shared)
        for column, value in wanted.items():
            history.set_points[column] = value
        self._receive(inbox)
        if self.shared:
            self._present[self._shared] = history.changes(
                forecast[0, self._given_order], self._shared
            )
        self._situation = now = self._regime.situation(history, self._present, forecast)
        applied = self._applied
        free = applied + self._regime.move(now) if self._count and not self._is_blind else applied
        # The solver meets a limit to its tolerance; an actuator needs it met exactly.
        within = np.minimum(np.maximum(free, self._low), self._high)
        self._asked = np.minimum(np.maximum(within, applied - self._rate), applied + self._rate)
        return self._asked.copy()

    def observe(self, outputs: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        """Take this sample's measurement. In manual, call it with or without `step`.

        Parameters
        ----------
        outputs : array
            A NaN is a failed reading.
        applied : array, optional
            What the actuators did. Give it unless they surely did as `step` asked.

        Returns
        -------
        ndarray
            The message to send.

        Raises
        ------
        InputError
            If an array has the wrong shape.
        """
        history, own = self._history, self._outputs
        measured = self._array(outputs, len(self.outputs), "its outputs")
        self._track(applied)
        changes = self._regime.filled_in(history, self._present, age=0)
        changes[own] = history.changes(measured, own, changes[own])
        # A plant that was not at rest at first leaves a false load. In manual it is safe to shed.
        is_manual = bool(self.inputs) and history.faults[self._inputs].all()
        history.append(changes, START_UP / (START_UP + self._count) if is_manual else 0.0)
        history.faults[own] = is_failed = history.unread(own) > PATIENCE
        self._failed = tuple(compress(self._output_signals, is_failed))
        for sender in self._senders.values():
            sender.age += 1
        if not self._count:
            self._run = float(history.levels[-1].sum())
        self._count, self._asked, self._present[:] = self._count + 1, None, 0
        return history.message(self._own, self._count, self._run)

    @property
    def state(self) -> AgentState:
        """The agent's `mode`, with any `links_down`, `failed_outputs` and `held_inputs`."""
        if not self._count:
            return AgentState("starting")
        history, senders = self._history, self._senders
        # Between `observe` and `step`, the newest messages have yet to be read.
        due = self._asked is None
        down = tuple(name for name, sender in senders.items() if not sender.is_heard)
        failed = tuple(compress(self.outputs, history.faults[self._outputs]))
        held = tuple(compress(self.inputs, history.faults[self._inputs]))
        unread = history.unread(slice(self._outputs.start, self._shared.stop))
        modes: dict[Mode, bool] = {
            "manual": bool(held) and held == self.inputs,
            "holding": self._is_blind,
            "fallback": bool(down or failed),
            "bridging": bool(unread.any()) or any(sender.age > due for sender in senders.values()),
            "normal": True,
        }
        return AgentState(next(mode for mode in modes if modes[mode]), down, failed, held)

    @property
    def plan(self) -> Floats:
        """The agent's inputs and then its outputs, (sample, signal), as of its last step."""
        if self._situation is None:
            raise InputError(f"Agent {self.name!r} has no plan before its first step.")
        return self._regime.plan(self._situation).repeat(self.interval, axis=0)

    @property
    def _is_blind(self) -> bool:
        return 0 < len(self._failed) == len(self.outputs)

    def _receive(self, inbox: Mapping[str, Floats]) -> None:
        """Take in the messages, and carry the late ones forward with the model."""
        history, late = self._history, list[Sender]()
        for name, message in inbox.items():
            sender = self._senders[name]
            if sender.accepts(message, self._count):
                history.read(message, sender.signals, sender.age)
                late += [sender] * bool(sender.age)
        heard = tuple(sender.agent for sender in self._senders.values() if sender.is_heard)
        self._regime = self._regimes(heard, self._failed)
        for age in reversed(range(max((sender.age for sender in late), default=0))):
            unknown = [sender.signals for sender in late if sender.age > age]
            changes = history.levels[-1 - age] - history.levels[-2 - age]
            changes[np.r_[*unknown]] = 0
            changes = self._regime.filled_in(history, changes, age + 1)
            for signals in unknown:
                history.write(changes, signals, age)

    def _track(self, applied: ArrayLike | None) -> None:
        """Note what the actuators did, and which of them keep ignoring their moves."""
        before, inputs = self._applied, self._inputs
        asked = before if self._asked is None else self._asked
        actual = self._actual(applied, asked)
        wanted = asked - before
        is_ignored = (np.abs(actual - asked) > OBEYED * np.abs(wanted)) | (self._asked is None)
        self._ignored, self._applied = (self._ignored + 1) * is_ignored, actual
        self._history.faults[inputs] = self._ignored >= IGNORED_MOVES
        self._present[inputs] = self._history.changes(actual, inputs)

    def _actual(self, applied: ArrayLike | None, asked: Floats) -> Floats:
        if applied is None:
            return asked
        given = self._array(applied, len(self.inputs), "the applied inputs")
        return np.where(np.isfinite(given), given, asked)

    def _require_observed(self, asked: Floats | None) -> None:
        if asked is not None:
            raise InputError(
                f"Agent {self.name!r} must observe a measurement before its next step."
            )

    def _given_set_points(self, given: Mapping[str, float]) -> dict[int, float]:
        if unknown := [name for name in given if name not in self.outputs]:
            raise InputError(
                f"Agent {self.name!r} takes set points for its own outputs "
                f"({', '.join(self.outputs) or 'none'}), and not for {unknown[0]!r}."
            )
        return {
            self._outputs.start + self.outputs.index(name): number(
                value, f"The set point of {name!r}"
            )
            for name, value in given.items()
        }

    def _given_messages(self, given: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """Return the senders' messages, without any that is garbled."""
        inbox = {}
        for name, sender in self._senders.items():
            if given.get(name) is None:
                continue
            message = np.asarray(given[name], dtype=float)
            shape = self._message_rows, sender.signals.stop - sender.signals.start
            if message.shape != shape:
                raise InputError(
                    f"Agent {self.name!r} needs {name}'s message in shape {shape}, "
                    f"not {message.shape}."
                )
            if np.isfinite(message).all():
                inbox[name] = message
        return inbox

    def _given_forecast(self, shared: ArrayLike | None) -> Floats:
        if not self.shared:
            return np.zeros((1, 0))
        if shared is None:
            raise InputError(
                f"Agent {self.name!r} needs the shared signals: {some_of(self.shared)}. NaN is a "
                "failed reading."
            )
        given = np.asarray(shared, dtype=float)
        if given.ndim == 2 and len(given) and given.shape[1] == len(self.shared):
            return given
        return self._array(given, len(self.shared), "the shared signals")[None]

    def _array(self, values: ArrayLike, size: int, what: str) -> Floats:
        array = np.array(values, dtype=float, ndmin=1)
        if array.shape != (size,):
            raise InputError(
                f"Agent {self.name!r} needs {what} in shape {(size,)}, not {array.shape}."
            )
        return array
