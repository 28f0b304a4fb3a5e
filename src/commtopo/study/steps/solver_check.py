"""The step that has all three solvers solve one reduced case."""

import math

import numpy as np
import xarray as xr

from commtopo.core.errors import LicenceError, SolverError
from commtopo.core.links import link_coordinates, spell_links
from commtopo.core.netcdf import variable
from commtopo.study.config.sections import PredictorSettings, SolverCheck
from commtopo.study.steps.problems import trial_problem
from commtopo.topology.solution import Solution
from commtopo.topology.solve import design_at_cost
from commtopo.topology.solvers.interface import SOLVERS


def compare(records: xr.Dataset, solver_check: SolverCheck) -> xr.Dataset:
    """Fail unless every licensed solver finds the search's optimum on the first trial."""
    problem = trial_problem(records, 0, PredictorSettings(**solver_check.part(PredictorSettings)))
    names = problem.frame.layout.names
    links = np.zeros((len(SOLVERS), len(names), len(names)), dtype=bool)
    objective, outcome = np.full(len(SOLVERS), np.nan), []
    designs: dict[str, Solution] = {}
    for row, solver in enumerate(SOLVERS):
        try:
            design = designs[solver] = design_at_cost(problem, solver_check.cost, solver)
        except LicenceError as error:
            outcome.append(f"not run: {error}")
        else:
            links[row], objective[row] = design.adjacency, design.objective
            outcome.append(design.status)
    reference = designs["search"].objective
    if not all(math.isclose(d.objective, reference, rel_tol=1e-5) for d in designs.values()):
        answers = (
            f"{solver} gives {design.objective:.9g} with [{spell_links(design.adjacency, names)}]"
            for solver, design in designs.items()
        )
        raise SolverError(f"The solvers disagree: {'; '.join(answers)}.")
    return xr.Dataset(
        {
            "link": variable("solver receiver sender", links, "whether the link is chosen"),
            "objective": variable("solver", objective, "prediction cost plus communication cost"),
            "status": variable("solver", outcome, "optimal, or why the solver was not run"),
        },
        coords={"solver": variable("solver", list(SOLVERS), "solver"), **link_coordinates(names)},
        attrs={"title": "One reduced case, solved by each solver"},
    )
