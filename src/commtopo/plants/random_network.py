"""Random swing networks of any size."""

import numpy as np

from commtopo.core.system import System
from commtopo.core.types import Floats
from commtopo.plants.swing import swing

SAMPLE_TIME = 0.2


def random_network(agents: int, rng: np.random.Generator) -> System:
    """Return a tree with a quarter of its lines weak, plus one chord for every four agents."""
    return swing(*draw_network(agents, rng), SAMPLE_TIME)


def draw_network(agents: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return the inertia, damping and coupling of a random network."""
    coupling = np.zeros((agents, agents))
    for agent in range(1, agents):
        low, high = (0.05, 0.2) if rng.random() < 0.25 else (0.5, 1.0)
        stiffness = rng.uniform(low, high)
        coupling[agent, rng.integers(max(0, agent - 4), agent)] = stiffness
    for _ in range(agents // 4):
        first, second = sorted(rng.choice(agents, 2, replace=False))
        coupling[second, first] = rng.uniform(0.05, 0.6)
    coupling += coupling.T
    # Damping grows with the coupling so that no oscillation grows under the Euler step.
    damping = 0.48 * coupling.sum(axis=1) + rng.uniform(0.3, 0.6, agents)
    return rng.uniform(0.8, 1.5, agents), damping, coupling
