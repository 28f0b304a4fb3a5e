"""The kinds of `plant` that run under PI loops."""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from commtopo.core.agents import Agent, Layout
from commtopo.core.system import System
from commtopo.core.types import Floats
from commtopo.plants.process import models
from commtopo.plants.process.plant import ProcessPlant
from commtopo.plants.process.transfer import Lag, realise
from commtopo.study.config.sections import (
    Count,
    Distinct,
    Finite,
    Name,
    NonNegative,
    PlantSection,
    Positive,
    TimeUnit,
    Whole,
    either,
)

MOST_STATES = 5000
"""Each sample of dead time is a state, and the model's matrices are dense."""
SETTLING_LAGS = 4
"""Unless it is given, the loops are taken to settle in this many times the slowest path."""

Lags = either(
    lambda given: isinstance(given, list),
    Annotated[list[Positive], Field(min_length=1)],
    NonNegative,
)


class ProcessSection(PlantSection):
    @abstractmethod
    def process(self) -> ProcessPlant: ...

    def agent_names(self, loops: int) -> list[str]:
        return [str(loop + 1) for loop in range(loops)]

    def build(self) -> tuple[System, Floats | None]:
        """A coupling is how far another loop's input moves an output, in that output's steps."""
        plant = self.process()
        agents = (Agent(n, (f"u_{n}",), (f"y_{n}",)) for n in self.agent_names(plant.loops))
        coupling = np.abs(plant.gain) * plant.input_step / plant.step[:, None]
        coupling[(coupling < 1e-9) | np.eye(plant.loops, dtype=bool)] = 0
        return System(plant.a, plant.b, plant.c, 0 * coupling, Layout(tuple(agents))), coupling


class PublishedPlant(ProcessSection):
    kind: Literal["wood_berry", "ogunnaike_ray", "tanks", "crossed_tanks"]

    def process(self) -> ProcessPlant:
        return models.PUBLISHED[self.kind][0]()

    def units(self) -> tuple[str, str, str]:
        return models.PUBLISHED[self.kind][1:]


class ProcessNetwork(ProcessSection):
    kind: Literal["process_network"]
    agents: Annotated[Count, Field(ge=2)]
    seed: Whole = 0

    def process(self) -> ProcessPlant:
        return models.network(self.agents, self.seed)

    def units(self) -> tuple[str, str, str]:
        return "min", "1", "1"


class TransferMatrix(ProcessSection):
    """Each matrix has a row for each output and a column for each input."""

    kind: Literal["transfer_matrix"]
    sample_time: Positive
    time_unit: TimeUnit = "s"
    gains: Annotated[list[list[Finite]], Field(min_length=2)]
    lags: list[list[Lags]]  # type: ignore[valid-type]
    dead_times: list[list[NonNegative]]
    names: Distinct[Name] | None = None
    steps: list[Positive] | None = None
    pi_gains: list[Finite] | None = None
    integral_times: list[Positive] | None = None
    settling: Annotated[Count, Field(ge=2)] | None = None

    @model_validator(mode="after")
    def _one_plant(self) -> Self:
        loops = len(self.gains)
        for key in ("gains", "lags", "dead_times"):
            if [len(row) for row in getattr(self, key)] != [loops] * loops:
                raise ValueError(f"{key} must have {loops} rows of {loops}: one for each loop")
        for key in ("names", "steps", "pi_gains", "integral_times"):
            if (given := getattr(self, key)) is not None and len(given) != loops:
                raise ValueError(f"{key} must list {loops} loops, and has {len(given)}")
        for i, j in np.ndindex(loops, loops):
            if i == j and not (self.gains[i][i] and (self.pi_gains is None or self.pi_gains[i])):
                raise ValueError(f"loop {i + 1} has a gain of 0, so it cannot hold its output")
            if self.gains[i][j] and not self.lags[i][j]:
                raise ValueError(f"lags: row {i + 1}, column {j + 1} has a gain, so needs a lag")
        late = np.where(self.gains, self.dead_times, 0).max(axis=0).sum() / self.sample_time
        if late > MOST_STATES:
            raise ValueError(
                f"the dead times take {late:,.0f} samples together, and {MOST_STATES:,} is the "
                "most; lengthen sample_time"
            )
        return self

    def process(self) -> ProcessPlant:
        rows = [
            [Lag(*path) if path[0] else None for path in zip(*row, strict=True)]
            for row in zip(self.gains, self.dead_times, self.lags, strict=True)
        ]
        gains, times = models.textbook_pi(rows, self.sample_time)
        slowest = max(path.delay + np.sum(path.lags) for row in rows for path in row if path)
        return ProcessPlant(
            *realise(rows, self.sample_time),
            self.sample_time,
            self.pi_gains or gains,
            self.integral_times or times,
            self.steps or np.ones(len(rows)),
            self.settling or 2 + int(SETTLING_LAGS * slowest / self.sample_time),
        )

    def agent_names(self, loops: int) -> list[str]:
        return self.names or super().agent_names(loops)

    def units(self) -> tuple[str, str, str]:
        return self.time_unit, "", ""
