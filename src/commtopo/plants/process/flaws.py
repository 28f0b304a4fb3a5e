"""The ordinary ways in which a log differs from what its plant did.

Each takes the signals (sample, signal), inputs first, and returns as many samples.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from commtopo.core.types import Floats, Mask
from commtopo.plants.process.plant import ProcessPlant

STORED_EVERY, CAMPAIGNS, PAUSE = 3, 3, 10
LASTING_LOAD = 4
"""In the inputs that a step of the set point takes."""
SCANS_LOST = 0.02

Flaw = Callable[[Floats, ProcessPlant, np.random.Generator], Floats]


def interpolated(log: Floats, *_: object, every: int = STORED_EVERY) -> Floats:
    """A historian stored one row in `every`, and its export draws straight lines between them."""
    rows = np.arange(len(log))
    return np.column_stack([np.interp(rows, rows[::every], column[::every]) for column in log.T])


def shutdown(log: Floats, _: ProcessPlant, rng: np.random.Generator) -> Floats:
    """Every tag reads zero for a tenth of the log."""
    return np.where(_a_tenth(len(log), rng)[:, None], 0, log)


def frozen(log: Floats, plant: ProcessPlant, rng: np.random.Generator) -> Floats:
    """One output keeps its last value for a tenth of the log, while its loop runs on."""
    rows, output, flawed = (
        _a_tenth(len(log), rng),
        plant.loops + rng.integers(plant.loops),
        log.copy(),
    )
    flawed[rows, output] = log[rows.argmax(), output]
    return flawed


def campaigns(log: Floats, plant: ProcessPlant, rng: np.random.Generator) -> Floats:
    """Runs with pauses between, each under another lasting load that the inputs make up for."""
    runs = np.array_split(log.copy(), CAMPAIGNS)
    for number, run in enumerate(runs):
        run[:, : plant.loops] += LASTING_LOAD * plant.input_step * rng.standard_normal(plant.loops)
        run[: PAUSE * bool(number)] = np.nan
    return np.concatenate(runs)


def lost_scans(log: Floats, _: ProcessPlant, rng: np.random.Generator) -> Floats:
    """Now and then a row is missing."""
    return np.where(rng.random((len(log), 1)) < SCANS_LOST, np.nan, log)


def _a_tenth(samples: int, rng: np.random.Generator) -> Mask:
    start = rng.integers(samples // 10, samples - samples // 5)
    return (np.arange(samples) >= start) & (np.arange(samples) < start + samples // 10)


FLAWS: dict[str, Flaw] = {
    "none": lambda log, *_: log,
    **{flaw.__name__: flaw for flaw in (interpolated, shutdown, frozen, campaigns, lost_scans)},
}
