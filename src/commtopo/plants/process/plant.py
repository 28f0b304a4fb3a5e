"""A plant with the PI loops that it usually runs under, and its log under them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from commtopo.core.errors import InputError
from commtopo.core.operation import DRIFT, Operation
from commtopo.core.types import Floats
from commtopo.plants.process.transfer import held

MANUAL = 60
"""The samples at the start of a log in which the plant rests."""
RUNAWAY = 1000
MOST_DENSE_STATES = 200


class ProcessPlant:
    """x(k+1) = a x + b u and y = c x, about the plant's rest.

    `step` is the largest move of each set point, and `settling` the samples that the PI loops take
    to settle, roughly. `pi_time` is in the unit of `sample_time`.
    """

    def __init__(
        self,
        a: Floats,
        b: Floats,
        c: Floats,
        sample_time: float,
        pi_gain: ArrayLike,
        pi_time: ArrayLike,
        step: ArrayLike,
        settling: int,
    ) -> None:
        self.a, self.b, self.c, self.sample_time, self.settling = a, b, c, sample_time, settling
        self.pi_gain, self.pi_time, self.step = np.array([pi_gain, pi_time, step], dtype=float)
        self.loops, self.rest_state = len(c), np.zeros(len(a))
        self.rest_input, self.rest_output = np.zeros((2, self.loops))
        self.gain = c @ np.linalg.solve(np.eye(len(a)) - a, b)
        self.input_step = self.step / np.abs(self.gain.diagonal())
        kind = sparse.csr_array if len(a) > MOST_DENSE_STATES else np.asarray
        self._a, self._b, self._c = map(kind, (a, b, c))

    def outputs(self, state: Floats) -> Floats:
        return self._c @ state

    def advance(self, state: Floats, inputs: Floats) -> Floats:
        return self._a @ state + self._b @ inputs

    def operation(self, hold: float, drift: float = DRIFT) -> Operation:
        return Operation(self.step, hold, drift * self.input_step, self.settling)

    def ordinary_log(
        self, samples: int, operation: Operation, noise: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the measured and the true signals (sample, signal) under the PI loops.

        Each move acts on the last sample's measurement.
        """
        set_points = operation.set_points(samples, MANUAL, rng)
        loads = operation.loads(samples, MANUAL, rng)
        state: Floats = self.rest_state
        inputs, measured = self.rest_input, self.rest_output
        error, rows = 0 * measured, []
        for k, (wanted, load) in enumerate(zip(self.rest_output + set_points, loads, strict=True)):
            before, error, true = error, wanted - measured, self.outputs(state)
            if not (np.abs(true - self.rest_output) < RUNAWAY * self.step).all():
                raise InputError(
                    f"The plant runs away under its PI loops, after {k} samples. Give milder "
                    "plant.pi_gains, or longer plant.integral_times."
                )
            if k >= MANUAL:
                integral = error * self.sample_time / self.pi_time
                inputs = inputs + self.pi_gain * (error - before + integral)
            measured = true + noise * self.step * rng.standard_normal(self.loops)
            rows.append([np.r_[inputs, measured], np.r_[inputs, true]])
            state = self.advance(state, inputs + load)
        as_measured, as_true = np.swapaxes(rows, 0, 1)
        return as_measured, as_true


class Tanks(ProcessPlant):
    """Johansson's nonlinear quadruple tank, in cm, s and V. (a, b) is its linearisation.

    `feed` is the flow into each tank for a volt on each pump.
    """

    area = np.array([28.0, 32, 28, 32])
    drain = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981)
    piping = np.eye(4, k=2) - np.eye(4)

    def __init__(self, feed: Floats, volts: float, sample_time: float, *loops: Any) -> None:
        flow = -np.linalg.solve(self.piping, feed @ [volts, volts])
        level = (flow / self.drain) ** 2
        slope = self.piping * flow / (2 * level) / self.area[:, None]
        a, b = held(slope, feed / self.area[:, None], sample_time)
        super().__init__(a, b, 0.5 * np.eye(2, 4), sample_time, *loops)
        self.feed, self.rest_state = feed, level
        self.rest_input, self.rest_output = np.full(2, volts), level[:2] / 2

    @classmethod
    def at(cls, pumps: Sequence[float], split: Sequence[float], *rest: Any) -> Tanks:
        """Each pump sends its `split` to its own lower tank, and the rest above the other."""
        low, high = np.multiply(pumps, split), np.multiply(pumps, np.subtract(1, split))
        return cls(np.vstack([np.diag(low), np.diag(high)[::-1]]), *rest)

    def advance(self, state: Floats, inputs: Floats) -> Floats:
        def rise(level: Floats) -> Floats:
            flow = self.drain * np.sqrt(np.maximum(level, 0))
            return (self.piping @ flow + self.feed @ np.clip(inputs, 0, 10)) / self.area

        half = self.sample_time / 2
        for _ in range(2):
            state = np.maximum(state + half * rise(state + half / 2 * rise(state)), 0)
        return state
