"""A model of the whole plant as a difference equation, and what follows from one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.linalg import ArpackError

from commtopo.core.agents import Layout
from commtopo.core.system import System
from commtopo.core.types import Complexes, Floats, Mask
from commtopo.identification.arnoldi import largest_eigenvalue, random_start
from commtopo.identification.state_space import StateSpaceModel

SET_POINT_EFFORT, UPSET_EFFORT = 1e-4, 3e-2
"""How much an input's move counts against an output's miss, when a steady state is sought."""

MOST_DENSE_MODES = 200
"""Up to this order, all of a model's modes are found sooner than a few."""

NEAREST_MODE_EFFORT: dict[str, float] = {"k": 1, "ncv": 8, "maxiter": 50}


@dataclass(frozen=True, eq=False)
class ArxModel:
    """y(k) = sum over j of terms[j] z(k - j) + intercept + noise w(k), with w white.

    z is every signal as (value - origin) / spread, and `terms` is (lag, output, signal), with
    no output in lag 0. `movement` is how far each output typically moves in one sample.
    """

    layout: Layout
    origin: Floats
    spread: Floats
    terms: Floats
    intercept: Floats
    noise: Floats
    movement: Floats

    @property
    def lag(self) -> int:
        return len(self.terms) - 1

    @cached_property
    def model(self) -> StateSpaceModel:
        """The same equation in observer form and the user's units.

        It starts from independent upsets, each as large as one sample of the record: every output
        is released from a displacement of its `movement`, and every input kicks by its `spread`.
        """
        split, outputs = len(self.layout.inputs), len(self.intercept)
        into, out = self.spread[:split], self.spread[split:, None]
        direct = self.terms[0, :, :split]
        from_inputs, from_outputs = np.split(np.vstack([*self.terms[1:]]), [split], axis=1)
        a, b = self._transition(), from_inputs + from_outputs @ direct
        system = System(
            a, b / into, out * np.eye(outputs, len(a)), out * direct / into, self.layout
        )
        start = np.hstack([self._displaced(), b[:, self.layout.is_input[:split]]])
        bias = out[:, 0] * self.intercept
        return StateSpaceModel(
            system, self.origin, bias, from_outputs / out.T, start, out * self.noise
        )

    @property
    def sensor_variance(self) -> float:
        """The noise that explains the errors, if alike on every output in the user's units.

        The equation reads noisy outputs, so its error is A(q) times the noise, and larger than it.
        """
        is_output = self.layout.is_output
        spread = self.spread[is_output]
        carried = spread[:, None] * self.terms[:, :, is_output] / spread
        return float(np.sum(self.model.noise**2) / (len(spread) + np.sum(carried**2)))

    @cached_property
    def order(self) -> int:
        return self.lag * len(self.intercept)

    def deviate(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Step a deviation as `StateSpaceModel.deviate` does, in work linear in the lag."""
        split, count = len(inputs), len(self.intercept)
        inputs = inputs / self.spread[:split]
        outputs = state[:count] + self.terms[0, :, :split] @ inputs
        following = self.terms[1:].reshape(len(state), -1) @ np.concatenate([inputs, outputs])
        following[:-count] += state[count:]
        return self.spread[split:] * outputs, following

    def _transition(self) -> Floats:
        count = len(self.intercept)
        transition = np.eye(self.order, k=count)
        transition[:, :count] += self.terms[1:, :, -count:].reshape(-1, count)
        return transition

    @cached_property
    def modes(self) -> Complexes:
        return np.linalg.eigvals(self._transition()).astype(complex)

    def mode_nearest(self, point: complex) -> complex:
        """Return one mode. It gives the largest eigenvalue of (point I - transition)^-1."""
        if self.order > MOST_DENSE_MODES:
            with suppress(ArpackError, np.linalg.LinAlgError):
                shift = point if point.imag else point.real
                start = random_start(self.order).astype(np.result_type(shift))
                value = largest_eigenvalue(self._resolvent(shift), start, NEAREST_MODE_EFFORT)
                return complex(point - 1 / value)
        return complex(self.modes[np.argmin(np.abs(self.modes - point))])

    def _resolvent(self, point: complex) -> Callable[[Complexes], Complexes]:
        """Return the product with (point I - transition)^-1, by inverting one block of outputs."""
        feedback, ages = self.terms[1:, :, self.layout.is_output], np.arange(self.lag)
        # This inverts point I less the shift from each block of the state to the one before.
        unshift = np.triu(point ** (ages[:, None] - ages - 1.0))
        first = np.linalg.inv(np.eye(feedback.shape[1]) - np.tensordot(unshift[0], feedback, 1))

        def solve(vector: Complexes) -> Complexes:
            blocks = vector.reshape(self.lag, -1)
            return np.ravel(unshift @ (blocks + feedback @ (first @ (unshift[0] @ blocks))))

        return solve

    def pencil(self, mode: complex | Complexes) -> Complexes:
        """Return P (..., output, signal): signals z mode^k solve the equation when P z = 0."""
        powers = np.asarray(mode, complex)[..., None] ** -np.arange(self.lag + 1)
        equation = -self.terms
        equation[0] += np.eye(len(self.layout.signals))[self.layout.is_output]
        return np.asarray(np.tensordot(powers, equation, axes=1), complex)

    def holding_inputs(self, target: Floats, given: list[int], weight: Floats) -> Floats:
        """Return `target` with the agents' other inputs set to hold the outputs nearest to it."""
        is_output = self.layout.is_output
        held = np.isin(np.arange(len(target)), given) | self.layout.is_external
        free = is_output | ~held
        pull = np.sqrt(weight) * self.spread
        pull = np.where(is_output, pull / (pull[is_output].max() or 1), SET_POINT_EFFORT)
        aim = (target - self.origin) / self.spread
        steady = self._steady(aim[:, None], self.intercept[:, None], free, pull)[:, 0]
        return np.where(is_output | ~free, target, self.origin + self.spread * steady)

    def _displaced(self) -> Floats:
        """Return (state, output): the steady state in which that one output is off its origin."""
        is_output = self.layout.is_output
        pull = np.full(len(is_output), UPSET_EFFORT)
        pull[is_output] = 1 / np.where(self.movement > 0, self.movement, 1)
        aim = np.eye(len(is_output))[:, is_output] * self.movement
        steady = self._steady(aim, np.zeros((1, 1)), ~self.layout.is_external, pull)
        return np.vstack([*np.cumsum(self.terms[:0:-1], axis=0)[::-1]]) @ steady

    def _steady(self, aim: Floats, intercept: Floats, free: Mask, pull: Floats) -> Floats:
        """Return the steady signals nearest to each column of `aim`, moving only the free ones."""
        equation = self.pencil(1).real
        shift = np.linalg.lstsq(equation[:, free], intercept - equation @ aim)[0]
        moves, pull = null_space(equation[:, free]), pull[free, None]
        steady = aim.copy()
        steady[free] += shift - moves @ np.linalg.lstsq(pull * moves, pull * shift)[0]
        return steady
