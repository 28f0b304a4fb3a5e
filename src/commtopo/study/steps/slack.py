"""deepc's slack weight, estimated from a trial's record."""

from typing import TypeVar

import numpy as np
import xarray as xr

from commtopo.identification.least_squares.fit import identify
from commtopo.study.config.control import ControllerSettings
from commtopo.study.steps.problems import trial_windows

Scheme = TypeVar("Scheme", bound=ControllerSettings)

LEAST_NOISE = 1e-4
"""As a share of an output's move in one sample. With no noise, the weight would be infinite."""


def with_slack_weight(scheme: Scheme, records: xr.Dataset, trial: int) -> Scheme:
    """Replace `auto` by the inverse of the noise variance that the running loop will meet."""
    if scheme.deepc is None or scheme.deepc.slack_weight != "auto":
        return scheme
    windows = trial_windows(records, trial, scheme.predictor.past, scheme.predictor.horizon)
    fitted = identify(windows, int(records["repeats"])).fitted
    moves = fitted.movement * fitted.spread[fitted.layout.is_output]
    variance = max(fitted.sensor_variance, float(np.mean((LEAST_NOISE * moves) ** 2)))
    deepc = scheme.deepc.model_copy(update={"slack_weight": 1 / variance})
    return scheme.model_copy(update={"deepc": deepc})
