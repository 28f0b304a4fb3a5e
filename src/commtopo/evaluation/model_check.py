"""Whether a design's model still fits a new log, and which of its paths have drifted.

The plant is learned anew from that log, and the two models' step responses are compared early, half
way and late. So a longer dead time or lag shows as well as another gain does. Each model has its
own doubt, and only a difference that is well beyond both counts.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from commtopo.control.training import TrainingData
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Mask
from commtopo.identification.bayesian.learning import learn, validation_of
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.records.feedback import following_inputs
from commtopo.records.quality import require_enough_windows
from commtopo.records.record import Record

TIMES = np.array([1 / 20, 1 / 6, 1 / 2])
"""As shares of the saved model's horizon, which is twice its time to settle."""
SPANS = 10
"""The later times count only if the log holds so many of them. Its model is too sure otherwise."""
CLEARLY = 4.0
"""In standard deviations of the two models' doubt. Less finds more drifts, and false ones."""
LEAST_DRIFT, SOUGHT_DRIFT = 0.2, 0.5
"""Shares of a response. A smaller change is well within the margins. A path is checked if the log
would have shown the larger one."""
NOTABLE = 0.1
"""A response or a change of one matters from this share of its output's strongest."""
EVIDENCE = 25.0
"""The log likelihood by which the new model must beat the saved one. Chance gives about 10."""
WORSE = 2.0
"""Errors that have grown this many times rule out a fit, whatever their cause."""


@dataclass(frozen=True)
class PathCheck:
    """The step response as it `was` and `now` is, each as a fading mean over `samples`."""

    output: str
    input: str
    was: float
    now: float
    samples: int

    def __str__(self) -> str:
        if not (self.was and self.now):
            return f"{self.name} has {'gone' if self.was else 'appeared'}"
        if (ratio := self.now / self.was) < 0:
            return f"{self.name} has changed its sign"
        return f"{self.name} is {ratio:.2g} times as strong over {self.samples:,} samples"

    @property
    def name(self) -> str:
        return f"{self.input!r} on {self.output!r}"


@dataclass(frozen=True)
class ModelCheck:
    """How a design's model fits a new log. Get one from `Design.check`.

    Attributes
    ----------
    drifted, unchecked, unchanged : tuple
        The paths that have clearly changed, those of which the log cannot tell, and the others that
        matter. Each has an `output` and an `input`, and the response to a unit step as it `was` and
        `now` is, in a fading mean over so many `samples`.
    errors : dict
        For each output, the model's typical error one step ahead, over that on its own log.
    warnings : tuple
        Each has a `code` and a `message`.

    Examples
    --------
    >>> log = commtopo.example("process").filter(regex="heater|reactor")
    >>> design = commtopo.design(log[:2000], mpc=commtopo.Mpc(controller="arx"))
    >>> design.check(log[2000:]).still_fits
    True
    >>> worn = log[2000:].assign(u_reactor=2 * log["u_reactor"])
    >>> [(path.input, round(path.now / path.was, 1)) for path in design.check(worn).drifted]
    [('u_reactor', 0.5)]
    """

    drifted: tuple[PathCheck, ...]
    unchecked: tuple[PathCheck, ...]
    unchanged: tuple[PathCheck, ...]
    errors: dict[str, float]
    warnings: tuple[Notice, ...] = ()

    def __repr__(self) -> str:
        paths = f"{len(self.drifted)} drifted, {len(self.unchecked)} unchecked"
        return f"<ModelCheck: still_fits={self.still_fits}, {paths}>"

    @property
    def still_fits(self) -> bool:
        """Whether no path has drifted and no error has doubled. See `unchecked` too."""
        return not self.drifted and max(self.errors.values()) < WORSE

    @property
    def reason(self) -> str:
        """The finding in words."""
        if self.drifted:
            return (
                f"The model no longer fits. The effect of {some_of([*map(str, self.drifted)], 5)}. "
                "Look for a worn valve or a changed sensor, and design again from the new log."
            )
        if not self.still_fits:
            output, errors = max(self.errors.items(), key=lambda one: one[1])
            return (
                f"The model no longer fits: its errors on {output!r} are {errors:.2g} times as "
                "large. No path is seen to have drifted, so noise or loads may have grown."
            )
        if not self.unchecked:
            return "The model still fits: no path has drifted."
        found = (
            f"The model still fits on the {counted(len(self.unchanged), 'path')} that this log "
            "tests. It cannot"
            if self.unchanged
            else "This log does not contradict the model, but tests none of its paths. It cannot"
        )
        return (
            f"{found} tell whether the effect of {some_of([p.name for p in self.unchecked], 5)} "
            "has halved. For that, record while the set points move, or for longer."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo check --json` prints."""
        return {"still_fits": self.still_fits, "reason": self.reason, **asdict(self)}


def check_model(saved: ArxEnsemble, own: Record, data: TrainingData) -> ModelCheck:
    """`own` is the record that the `saved` model was learned from."""
    running, layout = data.running, saved.layout
    require_enough_windows(running.windows, heard=1)
    with data.threads(), data.progress.step("Learning the plant from the new log"):
        every = max(saved.interval, data.screening.stored_every)
        # A stated gain may be the very thing that has changed.
        knowledge = replace(saved.knowledge, gains=())
        new = learn(running.record, None, data.progress, every, knowledge)
    times = np.maximum(TIMES * saved.horizon, 1) * saved.interval
    (was, old_doubt), (now, new_doubt) = (_responses(model, times) for model in (saved, new))
    moves = running.windows.scale * np.nan_to_num(running.windows.samples).any(axis=0)
    moves[following_inputs(running.windows)] = 0
    moves, inputs = moves[~layout.is_output], saved.scale[~layout.is_output]
    # A model leaves out, without any doubt, what is faint beside the output's other causes.
    faint = NOTABLE * _strongest(was, moves) / np.maximum(moves, 1e-100)
    seen = np.where(moves, np.maximum(CLEARLY * np.hypot(old_doubt, new_doubt), faint), np.inf)
    seen[1:][SPANS * times[1:] > len(running.windows)] = np.inf
    matters = np.abs(was) * inputs >= NOTABLE * _strongest(was, inputs)
    least = np.maximum(LEAST_DRIFT * np.abs(was), NOTABLE * _strongest(was, inputs) / inputs)
    change, sharpness = np.abs(now - was), np.abs(was) / seen
    clarity = change / np.maximum(seen, least)
    differs, errors = (clarity > 1).any(axis=0), _errors(saved, running.record)
    has_drifted = differs & _is_outdone(errors, new, saved.interval, running.record)[:, None]
    is_checked = (SOUGHT_DRIFT * sharpness > 1).any(axis=0) & ~differs
    at = np.where(has_drifted, clarity.argmax(axis=0), sharpness.argmax(axis=0))

    def listed(paths: Mask) -> tuple[PathCheck, ...]:
        return tuple(
            PathCheck(
                layout.outputs[y],
                layout.inputs[u],
                float(was[at[y, u], y, u]),
                float(now[at[y, u], y, u]),
                round(times[at[y, u]]),
            )
            for y, u in np.argwhere(paths)
        )

    others = matters.any(axis=0) & was.any(axis=0) & ~has_drifted
    return ModelCheck(
        listed(has_drifted),
        listed(others & ~is_checked),
        listed(others & is_checked),
        dict(zip(layout.outputs, (errors / _errors(saved, own)).tolist(), strict=True)),
    )


def _responses(model: ArxEnsemble, times: Floats) -> tuple[Floats, Floats]:
    """Return (time, output, any other signal) in the user's units, and its standard deviation."""
    is_output = model.layout.is_output
    each = np.stack([model.every_gain(time / model.interval) for time in times], axis=1)
    each *= model.scale[is_output, None] / model.scale[~is_output]
    return each[0], np.sqrt(np.mean((each[1:] - each[0]) ** 2, axis=0))


def _strongest(responses: Floats, moves: Floats) -> Floats:
    return np.maximum(np.abs(responses * moves).max(axis=2, keepdims=True), 1e-100)


def _is_outdone(errors: Floats, new: ArxEnsemble, interval: int, record: Record) -> Mask:
    """Mark the outputs that the new model explains far better. A short log's can be wrong."""
    count = len(validation_of(new, record).windows)
    return (count * np.log(errors / _errors(new, record)) > EVIDENCE) | (new.interval != interval)


def _errors(model: ArxEnsemble, record: Record) -> Floats:
    windows = validation_of(model, record).windows
    errors = model.residuals(windows)[0][:, model.outputs]
    return model.scale[model.outputs] * np.sqrt(np.mean(errors**2, axis=0) + 1e-12)
