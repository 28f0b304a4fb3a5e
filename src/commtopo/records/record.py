"""A record: the measured signals of one or more experiments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Mask

if TYPE_CHECKING:
    import xarray as xr

REPEAT_TOLERANCE = 0.05
"""How far a repeat's input may stray from the first's, as a share of its standard deviation."""
BESIDE = {
    "set_points": ("logged_set_point", "sample logged_output", "set point of each output"),
    "left_out": ("left_out", "sample signal", "numbers in the rows that the user left out"),
    "is_left_out": ("is_left_out", "sample", "whether the user left the row out"),
}
"""The optional fields that have a row for each sample: their variable, dimensions and meaning."""


@dataclass(frozen=True, eq=False)
class Record:
    """Experiments on one plant, each (sample, signal), with NaN where a value is missing."""

    layout: Layout
    experiments: tuple[Floats, ...]
    lost: tuple[int, ...] = ()
    """If gaps split a run: the samples lost before each experiment, and 0 where it starts anew."""
    set_points: tuple[Floats, ...] = ()
    """If any were logged: (sample, output) for each experiment, with NaN where there is none."""
    left_out: tuple[Floats, ...] = ()
    """If the user left rows out: (sample, signal) with the numbers in them, and NaN elsewhere."""
    is_left_out: tuple[Mask, ...] = ()
    """Which rows those are. They are NaN in `experiments`, and may have held no number."""

    def __post_init__(self) -> None:
        for experiment in self.experiments:
            if experiment.ndim != 2 or experiment.shape[1] != len(self.layout.signals):
                raise InputError(
                    f"An experiment has shape {experiment.shape}, but the agents need "
                    f"(samples, {len(self.layout.signals)})."
                )

    @property
    def rows_left_out(self) -> Mask:
        """Over the experiments end to end."""
        none = (np.zeros(len(experiment), dtype=bool) for experiment in self.experiments)
        return np.concatenate(self.is_left_out or tuple(none))

    def rearranged(self, change: Callable[[tuple[Any, ...]], tuple[Any, ...]]) -> Record:
        """Apply one change to the experiments, and to all that has a row for each of theirs."""
        fields = (name for name in ("experiments", *BESIDE) if getattr(self, name))
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in fields}
        return replace(self, lost=(), **changed)

    def thinned(self, every: int) -> Record:
        """Keep one row in so many. It is left out if any since the last one is."""
        if every == 1:
            return self
        kept = self.rearranged(lambda parts: tuple(part[::every] for part in parts))
        counts = (np.cumsum(rows)[::every] for rows in self.is_left_out)
        return kept._leaving_out(tuple(np.diff(count, prepend=0) > 0 for count in counts))

    def _leaving_out(self, rows: tuple[Mask, ...]) -> Record:
        """Widen what is left out to these rows of each experiment."""
        if not rows:
            return self

        def outside(parts: tuple[Floats, ...]) -> tuple[Floats, ...]:
            return tuple(np.where(rows[at][:, None], np.nan, part) for at, part in enumerate(parts))

        each = zip(rows, self.left_out, self.experiments, strict=True)
        numbers = tuple(np.where(r[:, None], np.fmin(old, new), np.nan) for r, old, new in each)
        kept, aims = outside(self.experiments), outside(self.set_points)
        return replace(self, experiments=kept, set_points=aims, left_out=numbers, is_left_out=rows)

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        samples, lengths = np.concatenate(self.experiments), list(map(len, self.experiments))
        optional = {}
        if self.lost:
            meaning = "samples lost before it; 0 if it starts anew"
            optional["samples_lost"] = variable("experiment", list(self.lost), meaning)
        for field, (name, dimensions, meaning) in BESIDE.items():
            if parts := getattr(self, field):
                optional[name] = variable(dimensions, np.concatenate(parts), meaning)
        return xr.Dataset(
            {
                "record": variable("sample signal", samples, "experiments, end to end"),
                "experiment_length": variable("experiment", lengths, "samples in the experiment"),
                **optional,
            },
            coords=self.layout.coordinates(),
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Record:
        ends = np.cumsum(dataset["experiment_length"].values)[:-1]
        lost = dataset["samples_lost"].values.tolist() if "samples_lost" in dataset else ()
        experiments = tuple(np.split(dataset["record"].values, ends))
        beside: dict[str, Any] = {
            field: tuple(np.split(dataset[name].values, ends))
            for field, (name, *_) in BESIDE.items()
            if name in dataset
        }
        return cls(Layout.from_dataset(dataset), experiments, tuple(lost), **beside)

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
        mean = self.rearranged(lambda parts: (_mean_of_known(np.array(parts, dtype=float)),))
        mean = replace(mean, experiments=(np.mean(self.experiments, axis=0),))
        return mean._leaving_out(tuple(share > 0 for share in mean.is_left_out))


def _mean_of_known(repeats: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nansum(repeats, axis=0) / np.isfinite(repeats).sum(axis=0)


def _repeats(first: Floats, second: Floats) -> bool:
    known = np.isfinite(first + second)
    if not known.any() or np.array_equal(first[known], second[known]):
        return True
    mismatch = np.sqrt(np.mean((first - second)[known] ** 2))
    return bool(mismatch <= REPEAT_TOLERANCE * first[known].std())
