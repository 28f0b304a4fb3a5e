"""The step that designs from a trial's record as `commtopo design` would. It is given no plant."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from commtopo.api.designing import design_case
from commtopo.core.deadline import TimeLimit
from commtopo.study.config.control import ControllerSettings, LimitSettings
from commtopo.study.steps.checks import trial_case
from commtopo.study.steps.schemes import mpc_for
from commtopo.topology.rules import Rules


def design_trial(
    records: xr.Dataset, trial: int, scheme: ControllerSettings, limits: LimitSettings
) -> Callable[[Path], None]:
    case = trial_case(records, trial, scheme.predictor)
    notices = tuple(case.check(uses_predictor=scheme.kind.uses_predictor))
    mpc = mpc_for(records, case, scheme, limits)
    return design_case(case, notices, {}, Rules(), mpc, TimeLimit(None)).save
