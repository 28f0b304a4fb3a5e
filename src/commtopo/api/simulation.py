"""A design's closed loop, run on a model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.api.case import Case
from commtopo.api.options import require_steps
from commtopo.api.saving import NETCDF, PLOT, Output, destination
from commtopo.core.errors import InputError
from commtopo.core.options import Kind, checked
from commtopo.core.types import Floats, Mask

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from commtopo.control.scheme import FittedScheme
    from commtopo.identification.state_space import StateSpaceModel

OUTPUTS = {".png": PLOT, ".pdf": PLOT, ".svg": PLOT, ".nc": NETCDF}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One run of the closed loop, from its first controlled sample. See `Design.simulate`.

    Attributes
    ----------
    diverged : bool
        If so, the run ends where it was given up.
    spectral_radius : float
        Of the loop without limits, on the model that was run.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=6)
    >>> run = design.simulate(50)
    >>> run.signals.shape, run.diverged
    ((50, 11), False)
    """

    _case: Case
    _scheme: FittedScheme
    _values: Floats
    _seed: int
    diverged: bool
    spectral_radius: float

    def __repr__(self) -> str:
        return f"<Simulation: {len(self._values)} samples, control cost {self.control_cost:.6g}>"

    @property
    def control_cost(self) -> float:
        """The stage cost summed over the run; infinite if it diverged."""
        return math.inf if self.diverged else self._scheme.run_cost(self._values)

    @property
    def signals(self) -> pd.DataFrame:
        """A row for each sample and a column for each signal, without measurement noise."""
        import pandas as pd

        return pd.DataFrame(self._values, columns=self._case.record.layout.signals)

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo simulate --json` prints."""
        layout = self._case.record.layout
        targets = [
            None if math.isnan(value) else value for value in self._scheme.set_points.tolist()
        ]
        return {
            "controller": self._scheme.mpc.controller,
            "steps": len(self._values),
            "control_cost": None if self.diverged else self.control_cost,
            "diverged": self.diverged,
            "spectral_radius": self.spectral_radius,
            "set_points": dict(zip(layout.signals, targets, strict=True)),
            "signals": dict(zip(layout.signals, self._values.T.tolist(), strict=True)),
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write a plot (.png, .pdf or .svg), or the signals (.nc)."""
        from commtopo.core.netcdf import write_dataset

        scheme, output = self._scheme, output_named(path)
        target = destination(path, output, self._case.sources)
        if output is NETCDF:
            given = {**self._case.parameters(), "mpc": scheme.mpc.to_dict(), "seed": self._seed}
            write_dataset(self._dataset(), target, given)
        else:
            from commtopo.report.run_figure import draw_run

            draw_run(self._dataset(), self._case.sample_time).save(target)

    def _dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        scheme, layout = self._scheme, self._case.record.layout
        low, high = scheme.mpc.limits.per_signal(layout)
        return xr.Dataset(
            {
                "value": variable("sample signal", self._values, "signal without noise"),
                "set_point": variable("signal", scheme.set_points, "set point"),
                "low": variable("signal", low, "lower limit"),
                "high": variable("signal", high, "upper limit"),
                "control_cost": variable("", self.control_cost, "stage cost summed over the run"),
                "controller": variable("", scheme.mpc.controller, "controller"),
            },
            coords=layout.coordinates(),
            attrs={"title": "A closed-loop run"},
        )


def output_named(path: str | PathLike[str]) -> Output:
    if output := OUTPUTS.get(Path(path).suffix.lower()):
        return output
    raise InputError(f"Cannot save a run to {path}: name a .png, .pdf, .svg or .nc file.")


def run(
    case: Case,
    scheme: FittedScheme,
    links: Mask,
    model: StateSpaceModel,
    steps: int,
    seed: int,
    *,
    noise: bool,
) -> Simulation:
    from commtopo.control.analysis.simulation import Scenario, run_loop

    steps, seed = checked("steps", Kind.COUNT, steps), checked("seed", Kind.WHOLE, seed)
    require_steps(steps)
    radius, past = float(scheme.radii_on(model, links[None])[0]), scheme.warm_up
    scenario = Scenario.of(model, past + steps, np.random.default_rng(seed))
    if not checked("noise", Kind.FLAG, noise):
        scenario = replace(scenario, noise=0 * scenario.noise)
    team = scheme.team(links)
    with case.progress.step("Running the loop"):
        values = run_loop(model, team, scheme.cost, scenario)[past:]
    reached = np.isfinite(values).all(axis=1)
    return Simulation(case, scheme, values[reached], seed, not reached.all(), radius)
