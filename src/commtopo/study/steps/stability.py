"""The step that sets the stability verdict, made from the record, beside the true closed loop."""

import numpy as np
import xarray as xr

from commtopo.control.analysis.fixed_modes import UnstableModes
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.verdict import assess, judge
from commtopo.core.netcdf import variable
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.study.config.control import ControllerSettings, StabilityCheck
from commtopo.study.steps.control import random_links
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.slack import with_slack_weight
from commtopo.study.steps.trials import stack_trials, system_of

DESIGN_FIGURES = {
    "spectral_radius": "spectral radius on the fitted model",
    "low": "5% quantile of the radius over resampled models",
    "high": "95% quantile of the radius over resampled models",
    "stable": "whether the loop is stable on the fitted model",
    "clear": "whether the record settles the verdict",
}


def check_stability(
    plant: xr.Dataset,
    records: xr.Dataset,
    selections: xr.Dataset,
    seed: int,
    scheme: ControllerSettings,
    stability: StabilityCheck,
) -> xr.Dataset:
    """Judge the chosen designs, with their spread, and then random topologies."""
    true, counts = StateSpaceModel.exact(system_of(plant)), selections["link_count"].values.tolist()
    others = random_links(selections.sizes["sender"], counts, stability.random_topologies, seed)
    trials = []
    for trial in range(stability.trials):
        problem = trial_problem(records, trial, scheme.predictor)
        controller = with_slack_weight(scheme, records, trial).mpc().fit(problem)
        identified = identify(problem.windows)
        chosen = selections["link"].values[trial]
        designs = chosen.reshape(-1, *chosen.shape[2:])
        estimates, true_loop = assess(identified, controller, designs), LinearLoop(true, controller)
        figures = {
            name: ([getattr(estimate, name) for estimate in estimates], long_name)
            for name, long_name in DESIGN_FIGURES.items()
        }
        figures["fixed_modes"] = [len(e.fixed_modes) for e in estimates], "unstable fixed modes"
        figures["true_radius"] = true_loop.spectral_radii(designs).tolist(), "true spectral radius"
        arrays = {
            f"design_{name}": variable(
                "selection link_count", np.reshape(values, chosen.shape[:2]), long_name
            )
            for name, (values, long_name) in figures.items()
        }
        fitted_loop = LinearLoop(identified.fitted.model, controller)
        radii, stable = judge(fitted_loop, UnstableModes(identified), others)
        arrays |= {
            "spectral_radius": variable("topology", radii, DESIGN_FIGURES["spectral_radius"]),
            "stable": variable("topology", stable, DESIGN_FIGURES["stable"]),
            "true_radius": variable(
                "topology", true_loop.spectral_radii(others), "true spectral radius"
            ),
        }
        trials.append(xr.Dataset(arrays))
    return (
        stack_trials(trials, "Stability, as estimated and as it is")
        .assign(link=variable("topology receiver sender", others, "whether the link is present"))
        .assign_coords(selections.drop_dims("trial").coords)
    )
