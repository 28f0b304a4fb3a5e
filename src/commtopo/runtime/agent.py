"""One agent's arx controller, stepped from the user's own loop."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.runtime import snapshots
from commtopo.runtime.actuators import Actuator
from commtopo.runtime.arguments import forecast_of, later_sample, numbers, set_points_of
from commtopo.runtime.history import PATIENCE
from commtopo.runtime.kit import Kit
from commtopo.runtime.loop import AgentLoop
from commtopo.runtime.watch import ALARM, HAND_BACK

Mode = Literal["starting", "normal", "bridging", "fallback", "holding", "manual"]
MEANS_TO_IGNORE = 1e300
"""A reading beyond this would overflow a mean."""


@dataclass(frozen=True)
class AgentState:
    """What an agent is doing, and why."""

    mode: Mode
    links_down: tuple[str, ...] = ()
    """The senders that it is doing without."""
    failed_outputs: tuple[str, ...] = ()
    held_inputs: tuple[str, ...] = ()
    alarms: tuple[str, ...] = ()
    hand_back: bool = False
    """Whether the plant's own loops should take over."""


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

    KEPT = (
        *("_position", "_asked", "_sample", "_is_clocked", "_pending"),
        *("_is_due", "_causes", "_wanted", "_since_manual"),
    )

    def __init__(self, kit: Kit) -> None:
        self.name, self.inputs, self.outputs = kit.name, kit.inputs, kit.outputs
        self.shared, self.interval = kit.shared, kit.interval
        self.senders = tuple(link.name for link in kit.links)
        self._kit, self._loop = kit, AgentLoop(kit)
        self._followers = kit.followers
        self._limits = list(
            zip(kit.low.tolist(), kit.high.tolist(), kit.rate.tolist(), strict=True)
        )
        self._actuators = list(map(Actuator, kit.usual, kit.rate.tolist()))
        self._position: list[float] = kit.rest[: len(kit.free_inputs)].tolist()
        self._asked: list[float] | None = None
        self._sample: int | None = None
        self._is_clocked, self._is_due = False, True
        self._pending = list[list[float]]()
        """The inputs and outputs of each sample so far in the interval."""
        self._causes = list[str]()
        """Of handing back. They stay until the plant's own loops have taken over."""
        self._inbox: dict[str, Floats] = {}
        self._wanted: dict[str, float] = {}
        self._since_manual = math.inf
        """The samples since it was last told that it is not in control."""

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
            By agent, what each sender's `observe` returned a sample ago. One that is absent,
            garbled or foreign is a lost message. Other agents' messages go unread.
        shared : array, optional
            The present value of each signal in `shared`, or a forecast (sample, signal) from now.
        set_points : dict, optional
            By the agent's own outputs, and its inputs that have a preferred value. Each holds until
            it is changed.

        Returns
        -------
        ndarray
            Finite and within the limits, whatever has arrived. Before the first `observe`, the
            log's mean inputs.

        Raises
        ------
        InputError
            If it is called twice without `observe`, or `shared` or a set point is faulty.
        """
        if self._asked is not None:
            raise InputError(
                f"Agent {self.name!r} must observe a measurement before its next step."
            )
        if messages is not None and not hasattr(messages, "get"):
            raise InputError(f"Agent {self.name!r} needs its messages in a dict, by sender.")
        kit, loop = self._kit, self._loop
        wanted, forecast = set_points_of(kit, set_points or {}), forecast_of(kit, shared)
        self._wanted.update(wanted)
        for sender in loop.senders:
            given = None if messages is None else messages.get(sender.name)
            if given is not None and (message := sender.checked(given)) is not None:
                self._inbox[sender.name] = message
        if self._is_due:
            loop.step(self._inbox, self._interval_means(forecast), self._wanted)
            self._inbox = {}
        if self._since_manual < (self.interval if self._is_due else 1):
            loop.rebase(self._position)
        self._is_due = False
        aims = self._position if loop.aim is None else loop.aim
        # An input's range comes before its rate, which counts from a read-back that may be wrong.
        self._asked = [
            min(max(min(max(aim, now - rate), now + rate), low), high)
            for aim, now, (low, high, rate) in zip(aims, self._position, self._limits, strict=True)
        ]
        return self._followers.of(np.array(self._asked)) if kit.ties else np.array(self._asked)

    def observe(
        self,
        outputs: ArrayLike,
        applied: ArrayLike | None = None,
        *,
        sample: int | None = None,
        in_control: bool | None = None,
    ) -> Floats:
        """Take this sample's measurement. In manual, call it with or without `step`.

        Parameters
        ----------
        outputs : array
            A NaN is a failed reading.
        applied : array, optional
            What the actuators did. Give it unless they surely did as `step` asked.
        sample : int, optional
            This sample's number, on a clock that all agents share. Every delay, pause and restart
            is then known exactly.
        in_control : bool, optional
            Whether the last move was sent to the actuators. By default that is inferred from
            `applied`, which a valve that sticks can mislead.

        Returns
        -------
        ndarray
            The message to send.

        Raises
        ------
        InputError
            If an array has the wrong shape, or the `sample` is not later than the last.
        """
        kit, loop, last = self._kit, self._loop, self._sample
        measured = numbers(kit, outputs, len(self.outputs), "its outputs")
        if applied is not None:
            applied = numbers(kit, applied, len(self.inputs), "the applied inputs")
            applied = [applied[at] for at in self._followers.free] if kit.ties else applied
        if sample is not None:
            number = later_sample(kit, sample, last if self._is_clocked else None)
        else:  # The first sample ends an interval, so that the agent takes over at once.
            number = -1 if last is None else last + 1
        is_first = last is None or (sample is not None and not self._is_clocked)
        self._sample, self._is_clocked = number, self._is_clocked or sample is not None
        in_control = None if in_control is None else bool(in_control)
        self._track(applied, in_control=in_control)
        self._since_manual = 0 if in_control is False else self._since_manual + 1
        if number - 1 != last:
            self._pending = []
        self._pending.append(self._position + measured)
        count = (number + 1) // self.interval
        if is_first or count > loop.count:
            means = self._pending[0] if len(self._pending) == 1 else _means(self._pending)
            obeyed: list[bool | None] = [in_control is not False] * len(self._position)
            for at, one in enumerate(self._actuators):
                obeyed[at] = None if one.is_unproven and obeyed[at] else obeyed[at]
            missed = 0 if is_first else count - loop.count - 1
            loop.observe(means, obeyed, count, missed, clocked=self._is_clocked)
            self._pending, self._is_due = [], True
            if self._causes or not loop.is_quiet:
                self._judge()
        return loop.message(hands_back=bool(self._causes))

    @property
    def state(self) -> AgentState:
        """`mode`, `alarms`, `hand_back`, `links_down`, `failed_outputs` and `held_inputs`."""
        loop = self._loop
        if self._sample is None:
            return AgentState("starting")
        down = tuple(sender.name for sender in loop.senders if not sender.is_heard)
        failed = tuple(self.outputs[at] for at in loop.failed)
        held = tuple(compress(self.inputs, (loop.held[at] for at in self._followers.leaders)))
        modes: dict[Mode, bool] = {
            "manual": loop.is_manual,
            "holding": loop.is_blind,
            "fallback": bool(down or failed),
            "bridging": loop.is_bridging,
            "normal": True,
        }
        findings = self._findings()
        alarms = tuple(code for code in findings if findings[code] or code in self._causes)
        mode = next(mode for mode in modes if modes[mode])
        return AgentState(mode, down, failed, held, alarms, bool(self._causes))

    @property
    def plan(self) -> Floats:
        """The agent's inputs and then its outputs, (sample, signal), as of its last step."""
        if (plan := self._loop.plan()) is None:
            raise InputError(f"Agent {self.name!r} has no plan before its first step.")
        inputs, outputs = np.hsplit(plan.repeat(self.interval, axis=0), [len(self._position)])
        return np.hstack([self._followers.of(inputs), outputs])

    def snapshot(self) -> dict[str, Any]:
        """Return all that the agent remembers, in a form that JSON can hold."""
        return snapshots.taken(self._kit, self._parts)

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go on from a snapshot of this agent, so that a restart is no bump.

        Parameters
        ----------
        snapshot : dict
            With `sample` in use, it may be of any age. Without, it must be of the last sample.

        Raises
        ------
        InputError
            If it is damaged, or of another agent or design. The agent then stays as it was.
        """
        other = ArxController(self._kit)
        snapshots.restore(self._kit, other._parts, snapshot)
        vars(self).update(vars(other))

    @property
    def _parts(self) -> list[Any]:
        return [self, *self._actuators, *self._loop.parts]

    def _track(self, applied: list[float] | None, *, in_control: bool | None) -> None:
        before, asked, self._asked = self._position, self._asked, None
        is_by_hand = in_control is False or not self._loop.has_started or asked is None
        asked = before if asked is None or in_control is False else asked
        if applied is None or not self._actuators:
            each = zip(applied or asked, asked, strict=True)
            self._position = [now if math.isfinite(now) else usual for now, usual in each]
            return
        self._position = [
            one.under_command(*values)
            if in_control and self._loop.has_started
            else one.position(*values, by_hand=is_by_hand or is_held)
            for one, is_held, *values in zip(
                self._actuators, self._loop.held, applied, asked, before, strict=True
            )
        ]

    def _interval_means(self, forecast: Floats) -> Floats:
        whole = len(forecast) // self.interval
        if self.interval == 1 or not whole:
            return forecast if self.interval == 1 else forecast[:1]
        return forecast[: whole * self.interval].reshape(whole, self.interval, -1).mean(axis=1)

    def _findings(self) -> dict[str, int]:
        # An agent in manual must know where its actuators are before it takes over.
        patience = PATIENCE * (self._since_manual > 0)
        return self._loop.findings() | {
            "failed_read_back": ALARM * any(one.unread > patience for one in self._actuators),
            "stuck_input": ALARM * any(one.lags_for > PATIENCE for one in self._actuators),
        }

    def _judge(self) -> None:
        found = [code for code, level in self._findings().items() if level == HAND_BACK]
        # An input that rests on a limit has no move to ignore.
        each = zip(self._loop.held, self._position, self._limits, strict=True)
        is_idle = all(is_held or now in limits[:2] for is_held, now, limits in each)
        is_handed_back = not self.inputs or (is_idle and any(self._loop.held))
        self._causes = found if is_handed_back else list(dict.fromkeys([*self._causes, *found]))


def _means(rows: list[list[float]]) -> list[float]:
    columns = ([v for v in own if abs(v) < MEANS_TO_IGNORE] for own in zip(*rows, strict=True))
    return [sum(column) / len(column) if column else math.nan for column in columns]
