"""The linear predictor K that goes with a topology, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Mask
from commtopo.records.windows import Frame, Windows
from commtopo.regression.problem import Fit, Problem, compress

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Predictor:
    """A window's targets are its regressors times `gain` (regressor, target), plus `intercept`."""

    frame: Frame
    gain: Floats
    intercept: Floats

    def predict(self, windows: Floats) -> Floats:
        """Map (..., past + horizon, signal) to (..., horizon, output); future outputs go unread."""
        known = self.frame.regressors
        flat = windows[..., known.offset, known.signal] @ self.gain + self.intercept
        return flat.reshape(*flat.shape[:-1], -1, self.frame.horizon).swapaxes(-1, -2)

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        frame, known = self.frame, self.frame.regressors
        by_target = len(frame.layout.outputs), frame.horizon
        coefficient = np.zeros((len(frame.targets), len(frame.layout.signals), frame.depth))
        coefficient[:, known.signal, known.offset] = self.gain.T
        return xr.Dataset(
            {
                "coefficient": variable(
                    "output step signal lag",
                    coefficient.reshape(by_target + coefficient.shape[1:]),
                    "weight of signal(k + lag) in the prediction of output(k + step)",
                ),
                "intercept": variable(
                    "output step", self.intercept.reshape(by_target), "constant in the prediction"
                ),
            },
            coords={
                **frame.layout.coordinates(),
                "output": variable("output", list(frame.layout.outputs), "predicted output"),
                "step": variable("step", np.arange(frame.horizon), "samples after now"),
                "lag": variable("lag", np.arange(-frame.past, frame.horizon), "samples after now"),
            },
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Predictor:
        horizon = dataset.sizes["step"]
        frame = Frame(Layout.from_dataset(dataset), dataset.sizes["lag"] - horizon, horizon)
        known = frame.regressors
        gain = dataset["coefficient"].values[:, :, known.signal, known.offset]
        intercept = dataset["intercept"].values.ravel()
        return cls(frame, gain.reshape(len(frame.targets), len(known)).T, intercept)


def fit_predictor(problem: Problem, links: Mask) -> tuple[Predictor, Floats]:
    """Return the best predictor on these links, and each agent's share of the prediction cost."""
    frame = problem.frame
    gain = np.zeros((len(frame.regressors), len(frame.targets)))
    intercept, errors = np.zeros(len(frame.targets)), np.zeros(problem.agent_count)
    for receiver in range(problem.agent_count):
        fit = problem.fit(receiver, senders_of(links, receiver))
        targets = frame.targets_of(receiver)
        gain[np.ix_(fit.regressors, targets)], intercept[targets] = unscaled(problem, receiver, fit)
        errors[receiver] = fit.error
    return Predictor(frame, gain, intercept), errors


def fit_on_links(
    windows: Windows, links: Mask, bound: float | None = None, *, causal: bool = False
) -> tuple[Predictor, Floats]:
    """Return the same from each receiver's own neighbourhood, with no work on any other link."""
    frame = windows.frame
    gain = np.zeros((len(frame.regressors), len(frame.targets)))
    intercept, errors = np.zeros(len(frame.targets)), np.zeros(len(links))
    among = lru_cache(1)(lambda agents: compress(windows.among(agents), bound, causal=causal))
    for receiver in np.unique(frame.target_owner).tolist():
        senders, targets = senders_of(links, receiver), frame.targets_of(receiver)
        problem = among(heard := tuple(sorted((receiver, *senders))))
        fit = problem.fit(own := heard.index(receiver), problem.others(own))
        place = np.ix_(frame.regressors_of(receiver, senders), targets)
        (gain[place], intercept[targets]), errors[receiver] = unscaled(problem, own, fit), fit.error
    return Predictor(frame, gain, intercept), errors


def unscaled(problem: Problem, receiver: int, fit: Fit) -> tuple[Floats, Floats]:
    """Return a receiver's gain (regressor, target) and intercept in the user's units."""
    frame, windows = problem.frame, problem.windows
    targets = frame.targets_of(receiver)
    read, predicted = frame.regressors.signal[fit.regressors], frame.targets.signal[targets]
    gain = fit.coefficients * windows.scale[predicted] / windows.scale[read, None]
    read_mean = windows.in_user_units(problem.regressor_mean[fit.regressors], read)
    predicted_mean = windows.in_user_units(problem.target_mean[targets], predicted)
    return gain, predicted_mean - read_mean @ gain
