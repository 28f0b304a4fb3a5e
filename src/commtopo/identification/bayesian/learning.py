"""Learning the plant's model, with its past and its horizon, from an ordinary log.

This is direct closed-loop identification: each output is predicted one sample ahead, which feedback
does not bias, from the signals that the evidence asks for.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from commtopo.core.agents import Layout
from commtopo.core.progress import SILENT, Progress
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.bayesian.equation import Equation, fit_alone, fit_equation
from commtopo.identification.bayesian.lag_products import LagProducts
from commtopo.identification.bayesian.prior import Prior
from commtopo.identification.ensemble import ArxEnsemble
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
FEEDTHROUGH = 0.9
"""A term for the present input must cut the residual's variance to this share. Nearer 1 finds
weaker feedthrough, but may fit a controller instead."""
RESAMPLES = 20
"""Draws from the posterior. More test the loop on more of the plausible plants, and take longer."""
DOUBTED_DECAY, DOUBTED_SIZE = 0.8, 0.01
"""The decay and the least size of the prior on an input that the fit left out. Larger values spread
the resamples further, which makes the verdict on stability more cautious."""
NOTABLE = 0.2
"""An effect is worth doubting from this share of the strongest input's. Less doubts more."""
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
    record: Record, past: int | None = None, progress: Progress = SILENT, stored_every: int = 1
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
        is_free[:] &= _free_of_feedback(lags, record.layout)
        return _learnt(windows, lags, is_free, interval, progress, shorten=not past), lags.past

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


def refits(model: ArxEnsemble, windows: Windows, progress: Progress = SILENT) -> list[ArxEnsemble]:
    """Return models learned from scratch, each without another of the log's PARTS.

    Unlike the resamples, each chooses its own signals and priors.
    """
    layout, models = model.layout, []
    at_once = np.isin(np.arange(len(model.scale)), model.paths[model.terms[0, 0] != 0, 1])
    immediate = at_once | layout.is_external
    for part in progress.track(np.array_split(np.arange(len(windows)), PARTS)):
        with one_blas_thread():
            lags = LagProducts.of(windows[np.delete(np.arange(len(windows)), part)])
            equations = [fit_equation(lags, y, immediate, layout) for y in model.outputs.tolist()]
        paths = np.array([(one.target, s) for one in equations for s in sorted(one.signals)])
        terms = np.hstack([one.terms[:, sorted(one.signals)] for one in equations])
        models.append(replace(model, paths=paths, terms=terms[None]))
    return models


def _learnt(
    windows: Windows,
    lags: LagProducts,
    immediate: Mask,
    interval: int,
    progress: Progress,
    *,
    shorten: bool,
) -> ArxEnsemble:
    layout = windows.frame.layout
    modelled = ~layout.is_input
    with one_blas_thread():
        targets = np.flatnonzero(modelled).tolist()
        equations = [_fitted(lags, target, immediate, layout) for target in progress.track(targets)]
        late = [one.latest_priors(_main_inputs(one, layout)) for one in equations]
        latest = max((prior.dead_time for own in late for prior in own.values()), default=0)
        equations = _shortened(equations, BEYOND_DEAD_TIME * latest) if shorten else equations
        paths, terms = _with_resamples(equations, late, layout)
    settling = _settling(_as_matrix(paths, terms[0], len(modelled)), layout.is_output)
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
        hold=float(max(settling, SHORTEST_HORIZON, memory)),
        interval=interval,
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


def _fitted(lags: LagProducts, target: int, immediate: Mask, layout: Layout) -> Equation:
    """Under feedback within the sample, a term for the present input would fit the controller.

    Feedback that is too faint to be found explains little, so such a term must explain much.
    """
    if not layout.is_output[target]:
        return fit_alone(lags, target)
    equation, is_external = fit_equation(lags, target, immediate, layout), layout.is_external
    if not equation.terms[0, ~is_external].any():
        return equation
    delayed = fit_equation(lags, target, is_external, layout)
    return equation if equation.variance < FEEDTHROUGH * delayed.variance else delayed


def _free_of_feedback(lags: LagProducts, layout: Layout) -> Mask:
    """Mark the external signals, and the inputs that the outputs' past does not foretell."""
    is_free, outputs = layout.is_external.copy(), np.flatnonzero(layout.is_output)
    none = np.zeros_like(is_free)
    with one_blas_thread():
        for input in np.flatnonzero(~is_free & ~layout.is_output).tolist():
            is_free[input] = fit_alone(lags, input).best_addition(outputs, none) is None
    return is_free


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


def _with_resamples(
    equations: list[Equation], late: list[dict[int, Prior]], layout: Layout
) -> tuple[Indices, Floats]:
    """Return the paths and their terms.

    The resamples come in opposite pairs, from equations that doubt what the fit left out. In every
    second pair, the agent's own inputs have their `late` priors.
    """
    rng, paths, terms = np.random.default_rng(0), [], []
    for equation, priors in zip(equations, late, strict=True):
        wider = _widened(equation, layout) if layout.is_output[equation.target] else equation
        later = Equation(wider.lags, wider.target, wider.priors | priors, wider.variance)
        pairs = [(one.terms, one.error_drawn(rng)) for one in [wider, later] * (RESAMPLES // 4)]
        drawn = [mean + sign * error for mean, error in pairs for sign in (1, -1)]
        sources = sorted(wider.signals)
        paths += [(equation.target, source) for source in sources]
        terms.append(np.array([model[:, sources] for model in (equation.terms, *drawn)]))
    return np.array(paths), np.concatenate(terms, axis=2)


def _widened(equation: Equation, layout: Layout) -> Equation:
    """Let in the inputs that the log cannot exclude, and the others of the agents that it reads.

    Under weak excitation an output's past can stand in for an input that really acts. A log that
    cannot tell the two apart then gives resamples that differ.
    """
    acting = [prior for signal, prior in equation.priors.items() if not layout.is_output[signal]]
    broad = Prior(1, DOUBTED_DECAY, size=max([DOUBTED_SIZE, *(prior.size for prior in acting)]))
    is_read = np.isin(layout.owner, layout.owner[equation.signals])
    added = dict.fromkeys(np.flatnonzero(is_read & ~layout.is_output).tolist(), broad)
    priors = dict(equation.priors)
    if layout.is_output[equation.signals].sum() > 1:
        # Another output brings its own responses along, which the inputs' terms must undo.
        priors |= {s: replace(prior, plus=broad) for s, prior in priors.items() if s in added}
    if len(unread := np.flatnonzero(~is_read & layout.is_input)):
        strongest = max(acting, key=lambda prior: prior.size, default=broad)
        least = replace(strongest, dead_time=1, size=NOTABLE**2 * strongest.size)
        added |= equation.not_excluded(unread, least)
    return Equation(equation.lags, equation.target, added | priors, equation.variance)


def _as_matrix(paths: Indices, terms: Floats, signals: int) -> sparse.csr_array:
    """Return the matrix that gives each target from a window of samples, oldest first."""
    columns = np.arange(len(terms))[:, None] * signals + paths[:, 1]
    places = np.broadcast_to(paths[:, 0], terms.shape).ravel(), columns.ravel()
    return sparse.csr_array((terms[::-1].ravel(), places), (signals, len(terms) * signals))


def _settling(fitted: sparse.csr_array, is_output: Mask) -> int:
    """Return the samples that a step takes to settle or, in an unstable plant, to run away.

    Many inputs get their impulses together, with random signs.
    """
    signals, inputs = len(is_output), int(np.sum(~is_output))
    past, rows = fitted.shape[1] // signals - 1, fitted[np.flatnonzero(is_output)]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (inputs, MOST_IMPULSES))
    impulses = np.eye(inputs) if inputs <= MOST_IMPULSES else signs
    response = np.zeros((past + LONGEST_HORIZON, signals, impulses.shape[1]))
    response[past, :inputs] = impulses
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(past, len(response)):
            response[k, inputs:] = rows @ response[k - past : k + 1].reshape(rows.shape[1], -1)
        size = np.linalg.norm(response[past:, inputs:], axis=(1, 2))
    if (runaway := ~(size <= MOST_GROWTH * size[: past + 1].max())).any():
        return int(runaway.argmax()) // 2 + 1
    return 1 + int(5 * np.arange(len(size)) @ size**2 / max(size @ size, 1e-300))
