"""One agent's controller, stepped from the user's own loop."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from commtopo.control.objective import NO_LIMITS, Limits, StageCost
from commtopo.control.predictive.law import Law
from commtopo.control.predictive.qp import QpPlanner
from commtopo.core.agents import SHARED
from commtopo.core.errors import InputError
from commtopo.core.types import Floats


class AgentController:
    """One agent's spc or deepc controller, in the user's units. See `Design.controller`.

    At each sample, call `step` and then `observe`. For the first `past` samples, `step` needs no
    messages and holds the inputs at their mean.

    Attributes
    ----------
    name : str
        The agent's.
    senders : tuple of str
        The agents whose messages it reads.
    inputs, outputs, shared : tuple of str
        The signals, in the order that the arrays use.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=6)
    >>> lab = design.controller("lab")
    >>> lab.senders
    ('office',)
    >>> inputs = lab.step({}, shared=[5.0])
    >>> message = lab.observe([20.0])
    """

    def __init__(self, law: Law, cost: StageCost, limits: Limits = NO_LIMITS) -> None:
        layout = law.frame.layout
        own = layout.agents[law.agent]
        self.name, self.inputs, self.outputs = own.name, own.inputs, own.outputs
        self.shared = layout.shared
        heard = set(layout.owner[law.reads.signal].tolist()) - {law.agent, SHARED}
        self._heard = {layout.names[j]: np.flatnonzero(layout.owner == j) for j in sorted(heard)}
        self.senders = tuple(self._heard)
        self._law, self._past = law, law.frame.past
        self._planner = QpPlanner(law, limits, cost.scale) if limits else None
        self._own = np.flatnonzero(layout.owner == law.agent)
        self._shared = np.flatnonzero(layout.owner == SHARED)
        self._window = np.tile(cost.rest, (law.frame.depth, 1))
        resting = np.clip(cost.rest, *limits.per_signal(layout))[self._own]
        self._message = np.tile(resting, (law.frame.depth, 1))
        self._samples, self._stepped = 0, False

    @property
    def plan(self) -> Floats:
        """The agent's inputs and then its outputs, (horizon, signal), as it now expects them."""
        return self._message[self._past :].copy()

    def step(
        self, messages: Mapping[str, ArrayLike] | None = None, shared: ArrayLike | None = None
    ) -> Floats:
        """Return the inputs to apply now.

        Parameters
        ----------
        messages : dict, optional
            By agent, what each sender's `observe` returned a sample ago. Others' go unread.
        shared : array, optional
            The shared signals' present value, or their forecast (horizon, signal) from now on.

        Returns
        -------
        ndarray

        Raises
        ------
        InputError
            If a message is missing or a value is not finite. The call can then be made again.
        """
        if self._stepped:
            raise InputError(
                f"Agent {self.name!r} must observe a measurement before its next step."
            )
        window, past = self._window, self._past
        if self.shared:
            given = np.asarray(np.nan if shared is None else shared, dtype=float)
            shape = (len(window) - past,) * (given.ndim == 2) + (len(self.shared),)
            window[past:, self._shared] = self._checked(given, shape, "the shared signals")
        if self._samples >= past:
            window[:, self._own] = self._message
            for sender, signals in self._heard.items():
                if messages is None or sender not in messages:
                    raise InputError(f"Agent {self.name!r} needs a message from {sender!r}.")
                shape = len(window), len(signals)
                window[:, signals] = self._checked(messages[sender], shape, f"{sender}'s message")
            plan = self._law.plan(window)
            if self._planner is not None:
                sent = self._message[past:].T.ravel() if self._samples > past else None
                plan = self._planner.solve(plan, sent)
            self._message[past:] = plan.reshape(-1, len(window) - past).T
        self._stepped = True
        return self._message[past, : len(self.inputs)].copy()

    def observe(self, outputs: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        """Take this sample's measurement.

        Parameters
        ----------
        outputs : array
            As measured.
        applied : array, optional
            What the actuators did, if that is not what `step` returned.

        Returns
        -------
        ndarray
            The message to send, as (past + horizon, signal).

        Raises
        ------
        InputError
            If `step` has not been called in this sample, or a value is not finite.
        """
        if not self._stepped:
            raise InputError(f"Agent {self.name!r} must step before it observes a measurement.")
        message, past, split = self._message, self._past, len(self.inputs)
        measured = self._checked(outputs, (len(self.outputs),), "its outputs")
        if applied is not None:
            applied = self._checked(applied, (split,), "the applied inputs")
        # Until its first plan, an agent expects its outputs to stay where they are.
        message[past : past + 1 if self._samples >= past else None, split:] = measured
        message[:-1] = message[1:]
        if applied is not None:
            message[past - 1, :split] = applied
        if self.shared:
            self._window[:-1] = self._window[1:]
        self._samples, self._stepped = self._samples + 1, False
        return message.copy()

    def _checked(self, values: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
        array = np.asarray(values, dtype=float)
        if not np.isfinite(array).all():
            raise InputError(f"Agent {self.name!r} needs a finite value for all of {what}.")
        if array.shape != shape and (array.ndim, shape) != (0, (1,)):
            raise InputError(
                f"Agent {self.name!r} needs {what} in shape {shape}, not {array.shape}."
            )
        return array
