from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from commtopo.core.errors import LicenceError, SolverError
from commtopo.study.config.sections import SolverCheck
from commtopo.study.steps import solver_check
from commtopo.study.summary.control_tables import control_table
from commtopo.topology.solve import design_at_cost

REDUCED = SolverCheck(past=1, horizon=1, bound=5, cost=1)


@pytest.fixture
def records(record):
    measured = ("trial", "sample", "signal"), np.array(record.experiments)
    return xr.Dataset({"measured": measured}, coords=record.layout.coordinates())


def test_solvers_that_disagree_fail_the_check(records, monkeypatch):
    def solve(problem, cost, solver):
        design = design_at_cost(problem, cost)
        return replace(design, agent_errors=design.agent_errors * (1 + 1e-3 * (solver == "scip")))

    monkeypatch.setattr(solver_check, "design_at_cost", solve)
    with pytest.raises(SolverError, match="disagree"):
        solver_check.compare(records, REDUCED)


def test_an_unlicensed_solver_is_recorded_as_not_run(records, monkeypatch):
    def solve(problem, cost, solver):
        if solver == "gurobi":
            raise LicenceError("expired")
        return design_at_cost(problem, cost)

    monkeypatch.setattr(solver_check, "design_at_cost", solve)
    result = solver_check.compare(records, REDUCED)
    assert result["status"].values.tolist() == ["optimal", "optimal", "not run: expired"]
    assert np.isnan(result["objective"].sel(solver="gurobi"))


def test_the_control_table_averages_over_trials_and_keeps_diverged_runs():
    by_count = "trial", "selection", "link_count"
    loop = xr.Dataset(
        {
            "prediction_cost": (by_count, [[[9, 1], [9, 1]], [[7, 3], [8, 3]]]),
            "control_cost": (by_count, [[[4.0, 2.0], [4.0, 2.0]], [[6.0, 4.0], [5.0, 4.0]]]),
            "proven": (by_count, np.ones((2, 2, 2), dtype=bool)),
        },
        coords={
            "trial": [0, 1],
            "selection": ["prediction", "control"],
            "link_count": [1, 2],
            "controller": "spc",
        },
    )
    baseline = xr.Dataset(
        {"control_cost": (("trial", "topology"), [[3, 13, 2, np.inf], [8, 16, 5, 7]])},
        coords={"link_count": ("topology", [1, 1, 2, 2])},
    )
    table = control_table([loop], [baseline.assign_coords(controller=loop["controller"])])
    assert table["prediction_cost"].tolist() == [8, 2, 8.5, 2]
    assert table["random_mean"].tolist() == [10, np.inf] * 2
    assert table["best_cost"].tolist() == [4, 3] * 2
    assert table["ratio"][0] == 0.5
    assert table["random_diverged"].tolist() == [0, 0.25] * 2
