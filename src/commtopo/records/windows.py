"""Windows of a record: the columns of the paper's Hankel matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from commtopo.core.agents import SHARED, Layout
from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Indices
from commtopo.records.record import Record
from commtopo.records.size_limits import require_small_windows


@dataclass(frozen=True, eq=False)
class Entries:
    """Places in a window: entry e is `signal[e]` at sample `offset[e]` from the window's start."""

    signal: Indices
    offset: Indices

    def __len__(self) -> int:
        return len(self.signal)

    def __getitem__(self, chosen: Indices | slice) -> Entries:
        return Entries(self.signal[chosen], self.offset[chosen])

    def __add__(self, other: Entries) -> Entries:
        return Entries(np.r_[self.signal, other.signal], np.r_[self.offset, other.offset])

    @classmethod
    def grid(cls, signals: Indices, offsets: range) -> Entries:
        """Return every offset of the first signal, then every offset of the next, and so on."""
        return cls(np.repeat(signals, len(offsets)), np.tile(np.array(offsets), len(signals)))


@dataclass(frozen=True)
class Frame:
    """The shape of a window: which entries predict, and which are predicted."""

    layout: Layout
    past: int
    horizon: int

    def __post_init__(self) -> None:
        if min(self.past, self.horizon) < 1:
            raise InputError(
                f"The past and the horizon must each be at least 1 sample, not {self.past} and "
                f"{self.horizon}."
            )

    @property
    def depth(self) -> int:
        return self.past + self.horizon

    @cached_property
    def regressors(self) -> Entries:
        """The rows of [U^P; Y^P; U^F], grouped by owner: shared signals, then each agent."""
        by_owner = np.argsort(self.layout.owner, kind="stable")
        entries = Entries.grid(by_owner, range(self.depth))
        known = ~self.layout.is_output[entries.signal] | (entries.offset < self.past)
        return entries[np.flatnonzero(known)]

    @cached_property
    def targets(self) -> Entries:
        """The rows of Y^F, grouped by agent."""
        return Entries.grid(np.flatnonzero(self.layout.is_output), range(self.past, self.depth))

    @cached_property
    def regressor_owner(self) -> Indices:
        return self.layout.owner[self.regressors.signal]

    @cached_property
    def target_owner(self) -> Indices:
        return self.layout.owner[self.targets.signal]

    def regressors_of(self, receiver: int, senders: tuple[int, ...]) -> Indices:
        """Return the regressors that a receiver may use: shared, its own and its senders'."""
        heard = np.zeros(len(self.layout.agents) + 1, dtype=bool)
        heard[[SHARED, receiver, *senders]] = True
        return np.flatnonzero(heard[self.regressor_owner])

    def targets_of(self, receiver: int) -> Indices:
        return np.flatnonzero(self.target_owner == receiver)


@dataclass(frozen=True, eq=False)
class Windows:
    """Complete windows of a record, held as their first samples rather than as a Hankel matrix.

    `samples` is (sample, signal), with experiments end to end, in working units: the user's
    value is `centre + scale * sample`. Raw windows keep the user's numbers and get no intercept.
    """

    frame: Frame
    samples: Floats
    starts: Indices
    centre: Floats
    scale: Floats
    raw: bool
    left_out: int = 0
    """How many of the samples the user left out. They are NaN, and yet not missing."""

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Indices | slice) -> Windows:
        """Return some of the windows, in the same working units. A window may be repeated."""
        return replace(self, starts=self.starts[chosen])

    def among(self, agents: tuple[int, ...]) -> Windows:
        """Return the same windows of these agents' signals, and of the shared ones."""
        layout = self.frame.layout
        kept = np.isin(layout.owner, (SHARED, *agents))
        measured = tuple(one for one in layout.disturbances if layout.names.index(one[0]) in agents)
        fewer = Layout(tuple(layout.agents[agent] for agent in agents), layout.shared, measured)
        samples, frame = (
            np.ascontiguousarray(self.samples[:, kept]),
            replace(self.frame, layout=fewer),
        )
        return Windows(frame, samples, self.starts, self.centre[kept], self.scale[kept], self.raw)

    def matrix(self, entries: Entries) -> Floats:
        """Return (window, entry): the transpose of the paper's Hankel matrices."""
        return self.samples[self.starts[:, None] + entries.offset, entries.signal]

    def missing(self) -> Indices:
        """Count the values that each signal lacks."""
        return np.sum(~np.isfinite(self.samples), axis=0) - self.left_out

    def unbroken_runs(self) -> Indices:
        """Return, for each sample, how many complete samples of its experiment lead up to it."""
        count = len(self.samples)
        opened = np.bincount(self.starts + 1, minlength=count + 1)
        closed = np.bincount(self.starts + self.frame.depth, minlength=count + 1)
        joined = np.cumsum(opened - closed)[:count] > 0
        return np.arange(count) - np.maximum.accumulate(np.where(joined, 0, np.arange(count)))

    def in_user_units(self, values: Floats, signals: Indices) -> Floats:
        return self.centre[signals] + self.scale[signals] * values


def cut_windows(record: Record, past: int, horizon: int, *, raw: bool) -> Windows:
    """Return every window that lies within one experiment and lacks no value."""
    frame = Frame(record.layout, past, horizon)
    require_small_windows(len(record.layout.signals), frame.depth)
    if raw and len(record.experiments) == 1:
        samples = np.ascontiguousarray(record.experiments[0], dtype=np.float64)
    else:
        samples = np.concatenate(record.experiments, dtype=np.float64)
    starts, first = [], 0
    for experiment in record.experiments:
        incomplete = np.r_[0, np.cumsum(~np.isfinite(experiment).all(axis=1))]
        complete = incomplete[frame.depth :] == incomplete[: -frame.depth]
        starts.append(first + np.flatnonzero(complete))
        first += len(experiment)
    # With no samples to go by, the centre is 0 and the scale 1.
    centre, scale = _centre_and_scale(samples[:0] if raw else samples)
    if not raw:
        samples -= centre
        samples /= scale
    left_out = sum(int(rows.sum()) for rows in record.is_left_out)
    return Windows(frame, samples, np.concatenate(starts), centre, scale, raw, left_out)


def spread_over(windows: Windows, most: int) -> Windows:
    """Return at most this many of the windows, from all over the record."""
    if len(windows) <= most:
        return windows
    # An even stride could fall in step with a periodic input.
    return windows[np.sort(np.random.default_rng(0).choice(len(windows), most, replace=False))]


def _centre_and_scale(samples: Floats) -> tuple[Floats, Floats]:
    centre, scale = np.zeros(samples.shape[1]), np.ones(samples.shape[1])
    for signal, strided in enumerate(samples.T):
        column = np.ascontiguousarray(strided)
        known = column[np.isfinite(column)]
        if len(known) and np.ptp(known) > 0:
            centre[signal], scale[signal] = known.mean(), known.std()
        elif len(known):
            # A constant must become exactly zero: scaling would inflate its rounding error.
            centre[signal] = known[0]
    return centre, scale
