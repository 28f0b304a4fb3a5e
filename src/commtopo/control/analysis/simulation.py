"""Running a plant under any controllers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from commtopo.control.objective import StageCost
from commtopo.core.agents import SHARED
from commtopo.core.system import System
from commtopo.core.types import Floats, Mask
from commtopo.identification.state_space import StateSpaceModel

DIVERGENCE = 1e3
"""A run has diverged once an output is this many times further off than anything that upset it."""


class Stepped(Protocol):
    """An agent's controller, of any kind."""

    name: str

    def step(self, messages: Mapping[str, Floats], shared: Floats, /) -> Floats: ...
    def observe(self, outputs: Floats, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Scenario:
    """The random part of a run: the initial state and the output noise (sample, output).

    The plant runs free for the first `past` samples, while the agents fill their windows.
    """

    initial_state: Floats
    noise: Floats

    @classmethod
    def draw(
        cls,
        plant: System,
        samples: int,
        state_variance: float,
        noise_variance: float,
        rng: np.random.Generator,
    ) -> Scenario:
        return cls.of(StateSpaceModel.exact(plant, state_variance, noise_variance), samples, rng)

    @classmethod
    def of(cls, model: StateSpaceModel, samples: int, rng: np.random.Generator) -> Scenario:
        state = model.start @ rng.standard_normal(model.start.shape[1])
        return cls(state, rng.standard_normal((samples, len(model.noise))) @ model.noise.T)


def divergence_test(
    model: StateSpaceModel, cost: StageCost, scenario: Scenario
) -> Callable[[Floats], Mask]:
    """Return a function that says, of signals (..., signal), whether some output has run away."""
    is_output = model.system.layout.is_output
    scale = cost.scale[is_output]
    upset = max(
        np.abs(scenario.initial_state).max(initial=0)
        * np.linalg.norm(model.system.c / scale[:, None], np.inf),
        np.abs(scenario.noise / scale).max(),
        np.abs(model.bias / scale).max(),
        np.abs((cost.target - model.origin) / cost.scale).max(),
    )
    ceiling = np.where(is_output, DIVERGENCE * upset * cost.scale, np.inf)
    return lambda signals: ~np.all(np.abs(signals - cost.target) <= ceiling, axis=-1)


def run_agents(
    model: StateSpaceModel, agents: Sequence[Stepped], cost: StageCost, scenario: Scenario
) -> Floats:
    """Return the true signals (sample, signal) of a whole run; NaN once it has diverged."""
    layout, state = model.system.layout, scenario.initial_state
    split, shared = len(layout.inputs), cost.target[layout.owner == SHARED]
    outputs_of = [layout.outputs_of(agent) - split for agent in range(len(agents))]
    signals = np.full((len(scenario.noise), len(layout.signals)), np.nan)
    has_diverged = divergence_test(model, cost, scenario)
    messages: dict[str, Floats] = {}
    for sample, noise in zip(signals, scenario.noise, strict=True):
        sample[:split] = np.concatenate([*(a.step(messages, shared) for a in agents), shared])
        sample[split:], state = model.step(state, sample[:split], noise)
        if has_diverged(sample):
            sample[:] = np.nan
            break
        measured = sample[split:] + noise
        messages = {
            agent.name: agent.observe(measured[own])
            for agent, own in zip(agents, outputs_of, strict=True)
        }
    return signals
