"""A record: the measured signals of one or more experiments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.types import Floats

if TYPE_CHECKING:
    import xarray as xr

REPEAT_TOLERANCE = 0.05
"""How far a repeat's input may stray from the first's, as a share of its standard deviation."""


@dataclass(frozen=True, eq=False)
class Record:
    """Experiments on one plant, each (sample, signal), with NaN where a value is missing."""

    layout: Layout
    experiments: tuple[Floats, ...]
    lost: tuple[int, ...] = ()
    """If gaps split a run: the samples lost before each experiment, and 0 where it starts anew."""
    set_points: tuple[Floats, ...] = ()
    """If any were logged: (sample, output) for each experiment, with NaN where there is none."""

    def __post_init__(self) -> None:
        for experiment in self.experiments:
            if experiment.ndim != 2 or experiment.shape[1] != len(self.layout.signals):
                raise InputError(
                    f"An experiment has shape {experiment.shape}, but the agents need "
                    f"(samples, {len(self.layout.signals)})."
                )

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        samples, lengths = np.concatenate(self.experiments), list(map(len, self.experiments))
        gaps = {}
        if self.lost:
            meaning = "samples lost before it; 0 if it starts anew"
            gaps["samples_lost"] = variable("experiment", list(self.lost), meaning)
        return xr.Dataset(
            {
                "record": variable("sample signal", samples, "experiments, end to end"),
                "experiment_length": variable("experiment", lengths, "samples in the experiment"),
                **gaps,
            },
            coords=self.layout.coordinates(),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Record:
        ends = np.cumsum(dataset["experiment_length"].values)[:-1]
        lost = dataset["samples_lost"].values.tolist() if "samples_lost" in dataset else ()
        experiments = tuple(np.split(dataset["record"].values, ends))
        return cls(Layout.from_dataset(dataset), experiments, tuple(lost))

    def averaged(self) -> Record:
        """Return the mean of experiments that repeat one input sequence.

        A value that any repeat lacks is missing from the mean.
        """
        first = self.experiments[0]
        for number, repeat in enumerate(self.experiments[1:], start=2):
            if len(repeat) != len(first):
                raise InputError(
                    f"Repeats must be equally long to be averaged, but repeat 1 has {len(first)} "
                    f"samples and repeat {number} has {len(repeat)}."
                )
            for signal, name in enumerate(self.layout.inputs):
                if not _repeats(first[:, signal], repeat[:, signal]):
                    raise InputError(
                        f"Input {name!r} differs between repeats 1 and {number}, so they cannot "
                        "be averaged. Without averaging, each is used as its own experiment."
                    )
        return Record(self.layout, (np.mean(self.experiments, axis=0),))


def _repeats(first: Floats, second: Floats) -> bool:
    known = np.isfinite(first + second)
    if not known.any() or np.array_equal(first[known], second[known]):
        return True
    mismatch = np.sqrt(np.mean((first - second)[known] ** 2))
    return bool(mismatch <= REPEAT_TOLERANCE * first[known].std())
