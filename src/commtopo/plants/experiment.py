"""Exciting a simulated plant and measuring its response."""

import numpy as np

from commtopo.core.system import System
from commtopo.core.types import Floats


def excite(plant: System, samples: int, variance: float, rng: np.random.Generator) -> Floats:
    """Return the noise-free signals (sample, signal) of a run from rest under white noise."""
    inputs = np.sqrt(variance) * rng.standard_normal((samples, len(plant.layout.inputs)))
    return np.hstack([inputs, plant.respond(inputs)])


def measure(
    plant: System, signals: Floats, repeats: int, noise_variance: float, rng: np.random.Generator
) -> Floats:
    """Return (repeat, sample, signal): the same run, with fresh output noise in each repeat."""
    measured = np.tile(signals, (repeats, 1, 1))
    outputs = measured[:, :, len(plant.layout.inputs) :]
    outputs += np.sqrt(noise_variance) * rng.standard_normal(outputs.shape)
    return measured
