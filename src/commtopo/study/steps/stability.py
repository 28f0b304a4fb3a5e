"""The step that sets the stability verdict, made from the record, beside the true closed loop."""

import numpy as np
import xarray as xr

from commtopo.control.scheme import FittedScheme
from commtopo.core.netcdf import variable
from commtopo.identification.state_space import StateSpaceModel
from commtopo.study.config.control import ControllerSettings, StabilityCheck
from commtopo.study.steps.control import random_links
from commtopo.study.steps.schemes import fit_scheme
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
        fitted = fit_scheme(records, trial, scheme)
        assert isinstance(fitted, FittedScheme)
        chosen = selections["link"].values[trial]
        designs = chosen.reshape(-1, *chosen.shape[2:])
        estimates = fitted.stabilities(designs)
        figures = {
            name: ([getattr(estimate, name) for estimate in estimates], long_name)
            for name, long_name in DESIGN_FIGURES.items()
        }
        figures["fixed_modes"] = [len(e.fixed_modes) for e in estimates], "unstable fixed modes"
        figures["true_radius"] = fitted.radii_on(true, designs).tolist(), "true spectral radius"
        arrays = {
            f"design_{name}": variable(
                "selection link_count", np.reshape(values, chosen.shape[:2]), long_name, "1"
            )
            for name, (values, long_name) in figures.items()
        }
        radii, stable = fitted.best_guesses(others)
        arrays |= {
            "spectral_radius": variable("topology", radii, DESIGN_FIGURES["spectral_radius"], "1"),
            "stable": variable("topology", stable, DESIGN_FIGURES["stable"]),
            "true_radius": variable(
                "topology", fitted.radii_on(true, others), "true spectral radius", "1"
            ),
        }
        trials.append(xr.Dataset(arrays))
    return (
        stack_trials(trials, "Stability, as estimated and as it is")
        .assign(link=variable("topology receiver sender", others, "whether the link is present"))
        .assign_coords(selections.drop_dims("trial").coords)
    )
