"""A plant as the closed loop sees it: dynamics, an operating point, and what disturbs it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from commtopo.core.system import System
from commtopo.core.types import Floats


@dataclass(frozen=True, eq=False)
class StateSpaceModel:
    """With u and y measured from `origin`, and v and w white with unit variance:

        x(0) = start v                      y = C x + D u + bias
        x(k+1) = A x + B u + noise_gain (bias + e)          e = noise w

    The agents measure y + e. Sensor noise has no `noise_gain`; a fitted model's errors do.
    """

    system: System
    origin: Floats
    bias: Floats
    noise_gain: Floats
    start: Floats
    noise: Floats

    @classmethod
    def exact(
        cls, plant: System, state_variance: float = 0, noise_variance: float = 0
    ) -> StateSpaceModel:
        """Return a known plant, with independent initial states and sensor noise."""
        states, outputs = plant.order, len(plant.c)
        return cls(
            plant,
            origin=np.zeros(len(plant.layout.signals)),
            bias=np.zeros(outputs),
            noise_gain=np.zeros((states, outputs)),
            start=np.sqrt(state_variance) * np.eye(states),
            noise=np.sqrt(noise_variance) * np.eye(outputs),
        )

    @property
    def order(self) -> int:
        return self.system.order

    def deviate(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the outputs and the next state, as deviations from any other run."""
        system = self.system
        return system.c @ state + system.d @ inputs, system.a @ state + system.b @ inputs

    def step(
        self, state: Floats, inputs: Floats, noise: Floats, one: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Return the outputs and the next state.

        The constant terms are multiplied by `one`, so that stepping rows of an identity matrix
        gives the step's own matrix.
        """
        system, split = self.system, inputs.shape[-1]
        moved, bias = inputs - one * self.origin[:split], one * self.bias
        outputs = state @ system.c.T + moved @ system.d.T + bias + one * self.origin[split:]
        return outputs, state @ system.a.T + moved @ system.b.T + (bias + noise) @ self.noise_gain.T
