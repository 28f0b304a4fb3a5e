"""Inputs that share one signal, as two units do under automatic generation control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commtopo.core.types import Floats


@dataclass(frozen=True)
class Tie:
    """The follower is always `ratio` times the leader, plus `offset`."""

    follower: str
    leader: str
    ratio: float
    offset: float

    def __str__(self) -> str:
        offset = f" {'+-'[self.offset < 0]} {abs(self.offset):.6g}" * bool(self.offset)
        return f"{self.follower!r} = {self.ratio:.6g} * {self.leader!r}{offset}"


class Followers:
    """Between some signals, and those of them that follow no other."""

    def __init__(self, names: Sequence[str], ties: Sequence[Tie]) -> None:
        tied = {tie.follower: tie for tie in ties}
        self.free = np.flatnonzero([name not in tied for name in names])
        places = {names[signal]: place for place, signal in enumerate(self.free.tolist())}
        each = [tied.get(name, Tie(name, name, 1.0, 0.0)) for name in names]
        self.leaders = np.array([places[tie.leader] for tie in each], dtype=np.intp)
        """For each signal, the place among the `free` ones of itself or of its leader."""
        self.ratios = np.array([tie.ratio for tie in each])
        self.offsets = np.array([tie.offset for tie in each])

    def of(self, free: Floats) -> Floats:
        """Return the values of all the signals, along the last axis."""
        return free[..., self.leaders] * self.ratios + self.offsets

    def spreads(self, free: Floats) -> Floats:
        return free[self.leaders] * np.abs(self.ratios)

    def tightest(self, low: Floats, high: Floats, rate: Floats) -> Floats:
        """Return the limits on the free signals that keep these limits on all."""
        ends = np.sort((np.array([low, high]) - self.offsets) / self.ratios, axis=0)
        most = np.array([-ends[0], ends[1], rate / np.abs(self.ratios)])
        # A follower's value is rounded, and must not pass its limit by that.
        rounding = 1e-13 * (
            np.abs(self.offsets / self.ratios) + np.nan_to_num(np.abs(most), posinf=0)
        )
        rounding[:, self.free] = 0
        least = np.full((3, len(self.free)), np.inf)
        np.minimum.at(least.T, self.leaders, (most - rounding).T)
        return least * [[-1], [1], [1]]
