"""Learning the plant's model, with its past and its horizon, from an ordinary log.

This is direct closed-loop identification: each output is predicted one sample ahead, which feedback
does not bias, from the signals that the evidence asks for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.progress import SILENT, Progress
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.bayesian.equation import Equation, fit_equation
from commtopo.identification.bayesian.feedthrough import fit_with_feedthrough, free_of_feedback
from commtopo.identification.bayesian.lag_products import LagProducts
from commtopo.identification.bayesian.resampling import (
    NOTABLE,
    best_guess,
    on_paths,
    with_resamples,
)
from commtopo.identification.bayesian.stated import Stated
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.knowledge import NO_KNOWLEDGE, Knowledge
from commtopo.identification.responses import driven
from commtopo.identification.validation import ResidualTests
from commtopo.records.intervals import interval_windows, quiet_interval
from commtopo.records.record import Record
from commtopo.records.settling import autocorrelation_times
from commtopo.records.windows import Frame, Windows, cut_windows

PASTS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 25, 32, 40, 50, 64)
"""The pasts that are tried, in samples. A finer list could find a shorter one, and takes longer."""
WINDOWS_PER_LAG = 12
"""A past needs this many windows for each lag. Fewer would reach longer dead times, on less
data."""
LONG_PAST, MOST_LAGGED_SIGNALS = 32, 6500
"""A past longer than LONG_PAST is tried only if past * signals is at most MOST_LAGGED_SIGNALS, so a
large plant gives up long dead times for speed."""
MOST_PRODUCTS = 1.4e8
"""No past is tried for which past * signals^2 is more: those cross-products take a gigabyte."""
EVIDENCE_FORGONE = 3.0
"""What each equation may lose in log likelihood, on average, for the sake of a shorter past."""
WORTH_REGAINING = 1.03
"""The model is learned again if its own past gives this many times the windows that the longest
did. In a short test, those hold the plant's rest and its first step."""
PARTS = 3
"""Each refit is without one of this many parts of the log. With more, the refits differ less."""
FEWEST_WINDOWS = 150
"""No interval is so long that it leaves fewer, or only a few in a typical unbroken run."""
BEYOND_DEAD_TIME = 1.4
"""The past reaches this many times a long dead time, to hold the response that follows it."""
SHORTEST_HORIZON, LONGEST_HORIZON = 20, 600
"""In samples. A longer horizon sees more of a slow response, and takes longer to plan over."""
MOST_GROWTH = 100.0
"""An impulse response that grows this many times has run away. Less could take a slow rise for
instability, and more gives an unstable plant a longer horizon."""
MOST_IMPULSES = 32
"""The most responses that are simulated for the settling time. More leave less to chance in a large
plant, and take longer."""
SLOWEST_FORGETTING, FASTEST_FORGETTING = 0.0125, 0.05
"""Limits on the share of the load's estimate that each sample renews. Faster forgetting follows a
new load sooner, and lets in more noise."""


def learn(
    record: Record,
    past: int | None = None,
    progress: Progress = SILENT,
    stored_every: int = 1,
    knowledge: Knowledge = NO_KNOWLEDGE,
) -> ArxEnsemble:
    """Without a `past`, take the shortest interval and past that explain the log."""
    centre, scale = (units := cut_windows(record, 1, 1, raw=False)).centre, units.scale

    is_free = np.ones(len(scale), dtype=bool)

    def at(interval: int) -> tuple[ArxEnsemble, int]:
        """Return the model, and how far back it was free to look."""
        windows = interval_windows(record, interval, -(-(past or 1) // interval), centre, scale)
        windows = windows if past else longest_windows(windows)
        lags = LagProducts.of(windows, progress)
        # Feedback that shows from sample to sample can hide within a longer interval.
        is_free[:] &= free_of_feedback(windows, lags)
        learnt = partial(_learnt, immediate=is_free, interval=interval, knowledge=knowledge)
        model = learnt(windows, lags, progress, shorten=not past)
        if not past:
            shorter = interval_windows(record, interval, model.past, centre, scale)
            if len(shorter) > WORTH_REGAINING * len(windows):
                model = learnt(shorter, LagProducts.of(shorter), progress, shorten=False)
        return model, lags.past

    coarsest = min(len(units) // FEWEST_WINDOWS, int(np.median(units.unbroken_runs())) // 4)
    most = min(len(units) // (WINDOWS_PER_LAG * PASTS[-1]), coarsest)
    del units
    model, reach = at(max(min(stored_every, coarsest), 1))
    if past:
        return model
    quiet = quiet_interval(record, most) if model.horizon == LONGEST_HORIZON else 1
    if quiet > model.interval:
        model, reach = at(quiet)
    while True:
        late = validation_of(model, record).late_effect(reach)
        edge = reach * model.interval / BEYOND_DEAD_TIME
        # The model may have bent to a dead time just beyond its reach, and left no echo of it.
        lag = max(late.lag if late else 0, model.latest_allowed().lag)
        interval = max(int(np.ceil(BEYOND_DEAD_TIME * lag / reach)), model.interval + 1)
        if lag <= edge or interval > coarsest:
            return model
        longer, further = at(interval)
        # A slow recycle echoes too. Only a path that begins late is worth a slower controller.
        if longer.latest_path().lag <= edge:
            return model
        model, reach = longer, further


def validation_of(model: ArxEnsemble, record: Record) -> ResidualTests:
    windows = interval_windows(record, model.interval, model.past, model.centre, model.scale)
    return ResidualTests(model, windows)


def parts_of(windows: Windows) -> list[Indices]:
    return np.array_split(np.arange(len(windows)), PARTS)


def refits(model: ArxEnsemble, windows: Windows, progress: Progress = SILENT) -> list[ArxEnsemble]:
    """Return models learned from scratch, each without another of the log's PARTS.

    Unlike the resamples, each chooses its own signals and priors.
    """
    layout, models = model.layout, []
    stated = Stated.of(model.knowledge, layout, model.scale, model.interval)
    at_once = np.isin(np.arange(len(model.scale)), model.paths[model.terms[0, 0] != 0, 1])
    immediate = at_once | layout.is_external
    for part in progress.track(parts_of(windows)):
        with one_blas_thread():
            lags = LagProducts.of(windows[np.delete(np.arange(len(windows)), part)])
            lags = lags.resting_anywhere(stated.integrating)
            equations = [fit_equation(lags, y, immediate, stated) for y in model.outputs.tolist()]
            paths, terms = on_paths(equations, [best_guess(equations, stated)])
        models.append(replace(model, paths=paths, terms=terms))
    return models


def _learnt(
    windows: Windows,
    lags: LagProducts,
    progress: Progress,
    *,
    immediate: Mask,
    interval: int,
    knowledge: Knowledge,
    shorten: bool,
) -> ArxEnsemble:
    layout = windows.frame.layout
    modelled, stated = ~layout.is_input, Stated.of(knowledge, layout, windows.scale, interval)
    lags = lags.resting_anywhere(stated.integrating)
    with one_blas_thread():
        targets = np.flatnonzero(modelled).tolist()
        equations = [
            fit_with_feedthrough(windows, lags, target, immediate, stated)
            for target in progress.track(targets)
        ]
        late = [one.latest_priors(_main_inputs(one, layout)) for one in equations]
        latest = max((prior.dead_time for own in late for prior in own.values()), default=0)
        equations = _shortened(equations, BEYOND_DEAD_TIME * latest) if shorten else equations
        paths, terms = with_resamples(equations, late, stated)
    settling = _settling(paths, terms[0], stated)
    # Quick loops would outweigh a late one, whose plan would then end before its input acts.
    settling = max(settling, 2 * latest)
    outputs = windows.samples[:, layout.is_output]
    memory = np.median(autocorrelation_times([outputs], len(outputs) - 1, since=0))
    model = ArxEnsemble(
        layout,
        windows.centre,
        windows.scale,
        paths,
        terms,
        np.zeros((len(modelled),) * 2),
        horizon=int(np.clip(2 * settling, SHORTEST_HORIZON, LONGEST_HORIZON)),
        forgetting=float(np.clip(0.5 / settling, SLOWEST_FORGETTING, FASTEST_FORGETTING)),
        hold=float(max(SHORTEST_HORIZON / interval, memory, 2)),
        interval=interval,
        knowledge=knowledge,
    )
    errors, _ = model.residuals(replace(windows, starts=windows.starts + lags.past - model.past))
    return replace(model, noise=errors.T @ errors / max(len(errors) - lags.loads, 1))


def longest_windows(windows: Windows) -> Windows:
    """Return the longest windows that the log has enough of, and that gaps do not spoil."""
    layout, most, runs = windows.frame.layout, len(windows), windows.unbroken_runs()
    for past in PASTS[1:]:
        starts, signals = np.flatnonzero(runs >= past) - past, len(layout.signals)
        if (
            past > max(LONG_PAST, MOST_LAGGED_SIGNALS / signals)
            or past * signals**2 > MOST_PRODUCTS
            or len(starts) < max(WINDOWS_PER_LAG * past, most / 2)
        ):
            break
        windows = replace(windows, frame=Frame(layout, past, 1), starts=starts)
    return windows


def _main_inputs(equation: Equation, layout: Layout) -> list[int]:
    """Return the agent's own inputs, but for any that hardly acts beside another."""
    is_own = layout.is_input & (layout.owner == layout.owner[equation.target])
    sizes = np.abs(equation.terms).sum(axis=0) * is_own
    return np.flatnonzero(sizes > NOTABLE * sizes.max()).tolist()


def _shortened(equations: list[Equation], shortest: float) -> list[Equation]:
    """Return the equations on the shortest past that explains the log about as well."""
    least = sum(equation.log_evidence - EVIDENCE_FORGONE for equation in equations)
    for past in reversed([past for past in PASTS if shortest <= past < equations[0].lags.past]):
        lags = equations[0].lags.up_to(past)
        shorter = [equation.with_priors(equation.priors, lags) for equation in equations]
        if sum(equation.log_evidence for equation in shorter) < least:
            break
        equations = shorter
    return equations


def _settling(paths: Indices, terms: Floats, stated: Stated) -> int:
    """Return the samples that a step takes to settle or, in an unstable plant, to run away.

    Many inputs step together, with random signs. Of an integrating output, the slope settles.
    """
    is_output, inputs = stated.layout.is_output, len(stated.layout.inputs)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (inputs, MOST_IMPULSES))
    steps = np.eye(inputs) if inputs <= MOST_IMPULSES else signs
    none = np.zeros((LONGEST_HORIZON, is_output.sum(), steps.shape[1]))
    response = np.diff(driven(paths, terms, is_output, none, steps), axis=0, prepend=0)
    ramps = stated.integrating[is_output]
    response[:, ramps] = np.diff(response[:, ramps], axis=0, prepend=0)
    size = np.linalg.norm(response, axis=(1, 2))
    if (runaway := size > MOST_GROWTH * size[: len(terms)].max()).any():
        return int(runaway.argmax()) // 2 + 1
    return 1 + int(5 * np.arange(len(size)) @ size**2 / max(size @ size, 1e-300))
