"""The frontier: the least prediction cost at each number of links."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.links import adjacency, link_coordinates, senders_of
from commtopo.core.types import Mask
from commtopo.topology.solution import Status

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class SolvedPoint:
    """The best topology found with one number of links, as each receiver's senders."""

    link_count: int
    senders: tuple[tuple[int, ...], ...]
    prediction_cost: float
    lower_bound: float
    status: Status

    @property
    def adjacency(self) -> Mask:
        return adjacency(self.senders)


@dataclass(frozen=True, eq=False)
class SolvedFrontier:
    agents: tuple[str, ...]
    points: tuple[SolvedPoint, ...]

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        def gather(field: str, long_name: str, dims: str = "") -> xr.Variable:
            values = np.array([getattr(point, field) for point in self.points])
            return variable(f"link_count {dims}", values, long_name)

        return xr.Dataset(
            {
                "link": gather("adjacency", "whether the link is chosen", "receiver sender"),
                "prediction_cost": gather("prediction_cost", "squared error over all windows"),
                "lower_bound": gather("lower_bound", "proven bound on the least prediction cost"),
                "status": gather("status", "whether the point is proven optimal"),
            },
            coords={
                "link_count": gather("link_count", "number of links"),
                **link_coordinates(self.agents),
            },
            attrs={"title": "Least prediction cost at each number of links"},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> SolvedFrontier:
        names = ("link_count", "prediction_cost", "lower_bound", "status")
        columns = (dataset[name].values.tolist() for name in names)
        points = [
            SolvedPoint(count, tuple(senders_of(links, i) for i in range(len(links))), *figures)
            for links, count, *figures in zip(dataset["link"].values, *columns, strict=True)
        ]
        return cls(tuple(dataset["receiver"].values.tolist()), tuple(points))
