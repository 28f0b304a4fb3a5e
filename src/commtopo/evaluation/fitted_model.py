"""The model behind an arx design, for people to read and for other tools to check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from commtopo.control.analysis.stability import SPREAD
from commtopo.control.arx.loop_modes import moved_modes
from commtopo.control.arx.scheme import ArxScheme, require_few_states
from commtopo.core.notices import counted
from commtopo.core.ties import Followers
from commtopo.core.types import Floats, Mask
from commtopo.identification.bayesian.learning import parts_of
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.knowledge import Knowledge
from commtopo.identification.modes import damping_ratios
from commtopo.identification.responses import SETTLED, dead_times, settling_times, step_responses
from commtopo.identification.validation import errors_ahead

if TYPE_CHECKING:
    import control
    import pandas as pd
    import xarray as xr

HORIZONS_FOLLOWED = 4
"""A response that has not settled after so many of the model's horizons has no settling time."""
SHOWN, FEWEST_SHOWN = 1.5, 20
"""Responses run for this many times the settling time that most paths are within."""
HORIZONS_SHOWN = 2
"""They run for at most this many horizons, and the band of a gain is read there."""
FEWEST_AHEAD, MOST_AHEAD = 5, 100
"""Limits on the model's samples in a prediction, which is otherwise a quarter of its horizon."""
ROUNDING = 1e-12


class FittedModel:
    """The plant as arx learned it, in the file's units. Get one from `Design.model`.

    Its inputs are the agents' inputs, the shared signals and the disturbances. A band holds 90% of
    the models behind the verdict on stability: the fitted one, 20 that are drawn about it, and 3
    that are learned anew from parts of the log. Of inputs that moved together in the log, each is
    shown with their joint effect: that of moving it, while the others keep their ratio to it.

    Attributes
    ----------
    time_unit : str
        That of the file's clock: "s" for date stamps, and "samples" if it has none.

    Examples
    --------
    >>> log = commtopo.example("process").filter(regex="heater|reactor")
    >>> model = commtopo.design(log, mpc=commtopo.Mpc(controller="arx")).model
    >>> list(model.table.columns)
    ['output', 'input', 'gain', 'low', 'high', 'dead_time', 'settling']
    >>> model.to_control().output_labels
    ['y_heater', 'y_reactor']
    """

    def __init__(self, scheme: ArxScheme, time_step: tuple[float, str], links: Mask) -> None:
        self._scheme, self._model, self._layout = scheme, scheme.model, scheme.model.layout
        self._links, self._inputs = links, scheme.layout.inputs
        self._followers = Followers(self._inputs, scheme.model.ties)
        self._step, self.time_unit = time_step[0] * scheme.model.interval, time_step[1]
        is_output, scale = self._layout.is_output, self._model.scale
        self._units = scale[is_output, None] / scale[~is_output]
        self._integrating = self._model.integrating[is_output, None]

    def __repr__(self) -> str:
        outputs, inputs = len(self._layout.outputs), len(self._inputs)
        return f"<FittedModel: {counted(outputs, 'output')} and {counted(inputs, 'input')}>"

    @property
    def knowledge(self) -> Knowledge:
        """The `gains` and the `integrating` outputs that the user stated."""
        return self._model.knowledge

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `output` and `input`: the `gain`, from `low` to `high`, and its timing.

        An integrating output's gain is its slope. `dead_time` is when a response begins, and
        `settling` is from when it stays within 5% of its end. Both count from the step, and are NaN
        where there is no effect. So is `settling` where the model does not settle.
        """
        import pandas as pd

        times = self._step * np.array(self._timing)[..., self._followers.leaders]
        columns = "gain", "low", "high", "dead_time", "settling"
        figures = dict(zip(columns, [*self._for_each_input(self._gains), *times], strict=True))
        names = pd.MultiIndex.from_product(
            [self._layout.outputs, self._inputs], names=["output", "input"]
        )
        return pd.DataFrame({key: own.ravel() for key, own in figures.items()}, names).reset_index()

    @cached_property
    def modes(self) -> pd.DataFrame:
        """A row for each mode that the plant rings with, and what the design makes of it.

        `frequency` is in cycles for each `time_unit`, and `damping` is the damping ratio.
        `controlled_frequency` and `controlled_damping` are those of the closed loop's most similar
        mode. One of the two dampings is below 0.25, and a mode that only the plant or only the loop
        has is NaN for the other. It swings most in its `output`. A model of over 1,500 states has
        no rows, nor has one of over 400 that is not being damped.
        """
        import pandas as pd

        columns = ["frequency", "damping", "controlled_frequency", "controlled_damping", "output"]
        rows = [
            (*(figure for pole in poles for figure in self._mode(pole)), self._layout.outputs[y])
            for *poles, y in moved_modes(self._scheme.loop(self._links))
        ]
        return pd.DataFrame(rows, columns=columns)

    def _mode(self, pole: complex) -> tuple[float, float]:
        return float(np.angle(pole)) / (2 * np.pi * self._step), float(damping_ratios(pole))

    def step_response(self) -> xr.Dataset:
        """Find how each output answers a unit step of each input, with every loop open.

        Returns
        -------
        xarray.Dataset
            The `response`, and its band from `low` to `high`, by `output`, `input` and `time`.
        """
        import xarray as xr

        from commtopo.core.netcdf import variable

        settling, longest = self._timing[1], self._model.horizon
        usual = float(np.nanquantile(settling, 0.8)) if np.isfinite(settling).any() else longest
        if (slowest := min(self._model.ringing, default=0)) and np.isnan(settling).mean() > 0.5:
            usual = 2 * np.pi / slowest  # Many swings that never settle would only be a blur.
        samples = int(np.clip(SHOWN * usual, FEWEST_SHOWN, HORIZONS_SHOWN * longest))
        is_output = self._layout.is_output
        curves = self._with_band(
            lambda model: [step_responses(model.paths, t, is_output, samples) for t in model.terms]
        )
        curves = self._for_each_input(curves * self._units)
        meanings = {"response": "fitted", "low": "least in the band", "high": "most in the band"}
        return xr.Dataset(
            {
                name: variable("output input time", np.moveaxis(own, 0, 2), meaning)
                for (name, meaning), own in zip(meanings.items(), curves, strict=True)
            },
            coords={
                "output": variable("output", list(self._layout.outputs), "output"),
                "input": variable("input", list(self._inputs), "input that steps by 1"),
                "time": variable(
                    "time", self._step * np.arange(samples), "time since the step", self.time_unit
                ),
            },
            attrs={"title": "Open-loop step responses, with 90% bands"},
        )

    def held_out(self) -> xr.Dataset:
        """Predict each third of the log with a model that was learned without it.

        A prediction starts from the measurements and then has only the inputs, for as many samples
        as the attribute `ahead` says.

        Returns
        -------
        xarray.Dataset
            `measured` and `predicted`, by `sample` and `output`, with NaN where there is none, and
            the share of each output's variance that is `explained`.
        """
        import xarray as xr

        from commtopo.core.netcdf import variable

        model, windows = self._model, self._scheme.review.validation.windows
        ahead = int(np.clip(model.horizon // 4, FEWEST_AHEAD, MOST_AHEAD))
        measured = windows.samples[:, model.outputs]
        errors = np.full_like(measured, np.nan)
        for refit, part in zip(self._scheme.judge.refits, parts_of(windows), strict=False):
            errors[windows.starts[part] + model.past] = errors_ahead(refit, windows, ahead)[part]
        known = np.isfinite(errors).all(axis=1)
        explained = np.full(len(model.outputs), np.nan)
        if known.any():
            explained = 1 - np.mean(errors[known] ** 2, 0) / np.maximum(
                measured[known].var(0), ROUNDING
            )
        both = model.centre[model.outputs] + model.scale[model.outputs] * [
            measured,
            measured - errors,
        ]
        return xr.Dataset(
            {
                "measured": variable("sample output", both[0], "measured"),
                "predicted": variable("sample output", both[1], "predicted from unseen inputs"),
                "explained": variable("output", explained, "share of the variance"),
            },
            coords={
                "sample": variable("sample", model.interval * np.arange(len(measured)), "sample"),
                "output": variable("output", list(self._layout.outputs), "output"),
            },
            attrs={"ahead": ahead * model.interval},
        )

    def to_control(self) -> control.StateSpace:
        """Return the model as a discrete python-control system, in deviations from any rest.

        python-control allows no full stop in a signal's name, so each becomes an underscore. Of
        inputs that moved together it has only the first, or their effect would count twice.
        """
        import control

        model = replace(self._model, interval=1)
        require_few_states(model)
        system = model.equation.model.system
        inputs, outputs = (
            [name.replace(".", "_") for name in names]
            for names in (self._layout.inputs, self._layout.outputs)
        )
        matrices = system.a, system.b, system.c, system.d
        return control.ss(*matrices, self._step, inputs=inputs, outputs=outputs)

    @cached_property
    def _gains(self) -> Floats:
        """(fitted or low or high, output, input)."""
        gains = self._with_band(ArxEnsemble.steady_gains)
        late = self._with_band(self._late_responses)
        # A resample may take a drifting load for a mode that creeps on without bound. So where the
        # fit has long settled, the band is that of the responses by then.
        has_settled = np.abs(late[0] - gains[0]) <= SETTLED * np.abs(late).max(axis=0)
        gains = np.where(has_settled, gains[0] + (late - late[0]), gains)
        gains = np.where(np.abs(gains) > ROUNDING, gains, 0) * self._units
        gains /= self._step**self._integrating
        for known in self.knowledge.gains:
            at = self._layout.outputs.index(known.output), self._layout.inputs.index(known.input)
            gains[:, *at] = np.clip(gains[:, *at], *known.ends)
        return gains

    def _late_responses(self, model: ArxEnsemble) -> list[Floats]:
        """Return where each model's step responses have got to, or the slope of a ramp."""
        samples, is_output = HORIZONS_SHOWN * self._model.horizon, self._layout.is_output
        each = (step_responses(model.paths, terms, is_output, samples) for terms in model.terms)
        return [one[-1] - self._integrating * one[-2] for one in each]

    @cached_property
    def _timing(self) -> tuple[Floats, Floats]:
        """The dead and settling times in the model's samples. A ramp is timed by its slope."""
        model = replace(self._model, terms=self._model.terms[:1])
        samples = HORIZONS_FOLLOWED * model.horizon
        responses = step_responses(model.paths, model.terms[0], self._layout.is_output, samples)
        ramps = self._integrating[:, 0]
        responses[:, ramps] = np.diff(responses[:, ramps], axis=0, prepend=0)
        settling = settling_times(responses, model.steady_gains()[0])
        # What never settles would dwarf its own beginning.
        responses[model.past + 1 :, np.isnan(settling)] = 0
        return dead_times(responses), settling

    def _for_each_input(self, band: Floats) -> Floats:
        """From (fitted or low or high, ..., the model's input) to the same for the log's inputs."""
        band = band[..., self._followers.leaders] / self._followers.ratios
        is_reversed = self._followers.ratios < 0
        band[1:, ..., is_reversed] = band[:0:-1, ..., is_reversed]
        return band

    def _with_band(self, figures: Callable[[ArxEnsemble], ArrayLike]) -> Floats:
        """Return the fitted model's figures, and the ends of a band that holds them too."""
        each = np.concatenate([figures(one) for one in (self._model, *self._scheme.judge.refits)])
        fitted, (low, high) = (
            each[0].copy(),
            np.quantile(each, SPREAD, axis=0, overwrite_input=True),
        )
        return np.array([fitted, np.minimum(low, fitted), np.maximum(high, fitted)])
