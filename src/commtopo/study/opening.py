"""Opening what a study has stored, from Python."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from commtopo.api.reopening import open_design
from commtopo.api.result import Design
from commtopo.control.scheme import Scheme
from commtopo.control.settings import Mpc
from commtopo.core.agents import KNOWN_AGENTS, Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.links import checked_links
from commtopo.core.netcdf import parameters_of, read_dataset
from commtopo.core.notices import some_of
from commtopo.core.options import Kind, among, checked
from commtopo.study.config.control import TrueLoop
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.config.sweep import POINTS_FOLDER
from commtopo.study.steps.checks import trial_case
from commtopo.study.steps.schemes import fit_scheme, mpc_for, true_costs
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules
from commtopo.topology.solution import Solution


class StudyResults:
    """A study's records and designs, by trial. Get one from `open_study`.

    It goes by the settings that each file was made with, whatever the config says now.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._schemes = folder, dict[tuple[str, int], Scheme]()
        if not (folder / "data/records.nc").is_file():
            raise InputError(
                f"{folder} has no data/records.nc. Run the study there, or `dvc pull`."
            )
        self._records = read_dataset(folder / "data/records.nc")

    def __repr__(self) -> str:
        return f"<StudyResults: {len(self.trials)} trials of {len(self.agents)} agents>"

    @property
    def trials(self) -> range:
        """The trials' numbers."""
        return range(self._records.sizes["trial"])

    @cached_property
    def agents(self) -> tuple[Agent, ...]:
        """The agents, each with its inputs and outputs."""
        return Layout.from_dataset(self._records).agents

    def record(self, trial: int = 0) -> pd.DataFrame:
        """Return what the trial's designs saw, with a column for each signal."""
        records = self._records.isel(trial=self._trial(trial))
        log = pd.DataFrame(records["measured"].values, columns=records["signal"].values.tolist())
        log.attrs[KNOWN_AGENTS] = [agent.name for agent in self.agents]
        return log

    def design(
        self, trial: int = 0, *, cost: float | None = None, controller: str | None = None
    ) -> Design:
        """Open a trial's design. For measured files, the default is the chosen one.

        Parameters
        ----------
        trial : int, default 0
            One of `trials`.
        cost : float, optional
            One of the config's `design.costs`, for the best predictor at that cost of a link.
        controller : str, optional
            One of `control.controllers`. Without a `cost`, for the design that the comparison
            made under it. With one, it gives the design that controller's settings.

        Returns
        -------
        Design

        Raises
        ------
        InputError
            If the study has no such design.
        """
        trial = self._trial(trial)
        if cost is None:
            name = "design.nc" if controller is None else f"chosen/{controller}/{trial}.nc"
            return open_design(self._design_file(name))
        name = f"designs/cost_{checked('cost', Kind.NON_NEGATIVE, cost):.15g}.nc"
        designs = read_dataset(self._design_file(name))
        given, loop = parameters_of(designs), self._loop(controller) if controller else None
        case = trial_case(self._records, trial, PredictorSettings(**given["predictor"]))
        if loop and loop.own:
            raise InputError(f"A design holds only commtopo's controllers, and not {controller}.")
        mpc = mpc_for(self._records, case, loop, loop.conditions) if loop else Mpc()
        policy = LinkPolicy(float(cost), rules=among(Rules, given.get("rules", {})))
        return Design(case, policy, Solution.from_dataset(designs.sel(trial=trial)), mpc=mpc)

    def control_cost(
        self, links: Iterable[tuple[str, str]], controller: str, trial: int = 0
    ) -> float:
        """Find what any links cost on the true plant, as results/control.csv counts it.

        That is the exact mean, unless `control.scenarios` asks for runs. A controller of your own
        runs from its file as that is now.

        Parameters
        ----------
        links : list of (sender, receiver)
            By the agents' names.
        controller : str
            One of the config's `control.controllers`.
        trial : int, default 0
            Whose record it is fitted to.

        Returns
        -------
        float
            Infinite if the loop diverges.

        Raises
        ------
        InputError
            If the study has no such controller or agent.
        """
        trial, loop, records = self._trial(trial), self._loop(controller), self._records
        topology = checked_links(links, [agent.name for agent in self.agents], "`links`")
        if (controller, trial) not in self._schemes:
            self._schemes[controller, trial] = fit_scheme(records, trial, loop, loop.conditions)
        scheme = self._schemes[controller, trial]
        return float(true_costs(self._plant, records, loop, trial, np.array([topology]), scheme)[0])

    @cached_property
    def _plant(self) -> xr.Dataset:
        return read_dataset(self._folder / "data/plant.nc")

    def _trial(self, trial: int) -> int:
        if (number := checked("trial", Kind.WHOLE, trial)) not in self.trials:
            raise InputError(f"There is no trial {trial}. The last is {self.trials[-1]}.")
        return number

    def _loop(self, controller: str) -> TrueLoop:
        results = self._folder / "results"
        scored = (
            path for top in ("comparison", "baselines") for path in results.glob(f"{top}/*.nc")
        )
        files = {path.stem: path for path in scored if path.stem != "baselines"}
        if not (path := files.get(controller)):
            raise InputError(
                f"{controller!r} is not among the study's `control.controllers`: "
                f"{some_of(sorted(files), 8) or 'it has none'}."
            )
        given: dict[str, Any] = parameters_of(read_dataset(path)).get("loop", {})
        if "options" not in given:
            raise InputError(f"{path} does not hold a controller's settings. Run the study again.")
        if own := given["own"]:
            # A point of a sweep shares the files of its study's folder.
            folder = self._folder.resolve()
            root = folder.parents[2] if folder.parent.match(POINTS_FOLDER) else folder
            own["function"] = str(root / own["function"])
        return TrueLoop(**given)

    def _design_file(self, name: str) -> Path:
        results = self._folder / "results"
        if (results / name).is_file():
            return results / name
        costs = (path.stem.removeprefix("cost_") for path in results.glob("designs/cost_*.nc"))
        calls = [f"design(cost={cost})" for cost in sorted(costs, key=float)]
        calls += sorted(
            f"design(controller={p.parent.name!r})" for p in results.glob("chosen/*/0.nc")
        )
        calls += ["design()"] * (results / "design.nc").is_file()
        raise InputError(
            f"The study has no such design, since {results} lacks {name}. "
            f"It has: {some_of(calls, 8) or 'none'}."
        )


def open_study(folder: str | PathLike[str] = ".") -> StudyResults:
    """Open the results of a study that has been run.

    Parameters
    ----------
    folder : path, default "."
        The one that holds its data/ and results/. For a point of a sweep, that is the `folder` in
        results/sweep.csv.

    Returns
    -------
    StudyResults

    Raises
    ------
    InputError
        If it has no records, or they are damaged.

    Examples
    --------
    >>> commtopo.open_study("elsewhere")
    Traceback (most recent call last):
    commtopo.core.errors.InputError: elsewhere has no data/records.nc. Run the study there, ...
    """
    return StudyResults(Path(folder))
