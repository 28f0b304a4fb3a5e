"""Finding the inputs that only follow the outputs, so that a record cannot show what they do.

With A, B and e as in `input_laws`, an input follows the outputs when all of these hold:

1. The law is close: e is a small share of what is left unexplained without the outputs.
2. The set point that e implies, e / B(q), is small beside the outputs. A smooth set point leaves
   a small e, but a large e / B.
3. No sample stands out from the law, as a step of the set point or a move by hand does.
4. The law is not the plant read backwards. With direct feedthrough and little noise, an input can
   be computed from the outputs of the same sample although nothing fed them back.
"""

from collections.abc import Iterator

import numpy as np

from commtopo.core.agents import SHARED
from commtopo.core.notices import Notice
from commtopo.core.types import Floats, Indices
from commtopo.records.input_laws import (
    LAGS,
    ROWS_PER_COEFFICIENT,
    InputLaw,
    LawFitter,
    Trace,
    fitters,
)
from commtopo.records.windows import Windows

CLOSE = 0.05
"""The share of an input's unforeseen variance that a law may leave, rounding apart."""
LOOSE = 0.8
"""The share that it may leave if it is all rounding."""
STILL = 0.1
"""The share of an output's variance that its set point may have, rounding apart."""
EXACT = 1e-4
"""A share that only arithmetic leaves: no sensor is so quiet."""
STANDS_OUT = 8
"""In standard deviations. Noise does not reach it in any length of record."""
NEGLIGIBLE_TERM = 0.05
"""In an impulse response that starts at 1."""
OWN_PAST = 24
"""Lags with which an input may foresee itself: enough for a dozen sine waves."""
MOST_NAMED = 30


def following_inputs(windows: Windows) -> Indices:
    """Return the positions, among the signals, of the inputs that only follow the outputs."""
    return np.array([law.trace.signal for law in feedback_laws(windows)], dtype=np.intp)


def feedback_laws(windows: Windows) -> list[InputLaw]:
    """Return the law of each input that only follows the outputs."""
    found = [(fitter, law) for fitter in fitters(windows) if (law := _followed_law(fitter))]
    free = ~windows.frame.layout.is_output
    free[[law.trace.signal for _, law in found]] = False
    # An input that copies a free one can also be computed from that one's effect on the outputs.
    return [
        law
        for fitter, law in found
        if _is_close(law, fitter.best(free[fitter.candidates]).unexplained)
    ]


def check_feedback(windows: Windows) -> Iterator[Notice]:
    laws, layout = feedback_laws(windows), windows.frame.layout
    if not laws:
        return
    names = layout.named([law.trace.signal for law in laws], MOST_NAMED)
    subject, it_does = (
        (f"input {names} follows", "it does")
        if len(laws) == 1
        else (f"inputs {names} follow", "they do")
    )
    message = (
        f"Only feedback: {subject} the outputs so closely that the log cannot show what {it_does} "
        "to the plant, as when set points never move. A fit then learns the controller in place "
        "of the plant, however long the log, so links and control from it cannot be trusted. "
        "Record again while the set points move: `commtopo excite` writes such a test."
    )
    read = np.unique(np.concatenate([law.reads for law in laws]))
    if shared := layout.named(read[layout.owner[read] == SHARED]):
        message += f" If {shared} is a set point, leave it out of `shared` instead."
    yield Notice("feedback", message)


def _followed_law(fitter: LawFitter) -> InputLaw | None:
    trace, layout = fitter.trace, fitter.trace.layout
    is_output = layout.is_output[fitter.candidates]
    is_input = layout.is_input[fitter.candidates]
    everything = np.ones_like(is_output)
    alone = fitter.best(~is_output & ~is_input).unexplained
    # Most inputs stop here: where the widest law explains little, so does every plainer one.
    if fitter.best(everything).unexplained > LOOSE * alone:
        return None
    surprises = _surprises(trace)
    unforeseen = float(np.mean(surprises**2))
    # The plainest law first: a sample late, then at once, then with other inputs fed forward.
    for allowed, late in (
        (~is_input, is_output),
        (~is_input, ~everything),
        (everything, is_output | is_input),
        (everything, is_input),
        (everything, is_output),
        (everything, ~everything),
    ):
        law = fitter.best(allowed, late)
        if not _is_close(law, min(unforeseen, alone)):
            continue
        # A law between present inputs fits either. It belongs to the one whose output it reads.
        reads_an_input_now = law.gains[layout.is_input[law.reads], 0]
        if reads_an_input_now.any() and layout.owner[trace.signal] not in layout.owner[law.outputs]:
            continue
        at_once = law.gains[law.on_outputs, 0].any()
        if (
            (not at_once or _is_a_controller(law, surprises, fitter))
            and _set_point_is_still(law)
            and not _has_own_moves(law, unforeseen)
        ):
            return law
    return None


def _is_close(law: InputLaw, without_outputs: float) -> bool:
    if not len(law.outputs):
        return False
    if law.unexplained <= CLOSE * without_outputs:
        return True
    # Where rounding accounts for the rest, the outputs need only matter. A smooth input's rounding
    # is also partly undone by its effect on the outputs, but by no law that integrates.
    if law.unexplained > LOOSE * without_outputs or law.unexplained > 2 * law.rounding:
        return False
    return law.integrates or law.unexplained <= 0.25 * without_outputs


def _surprises(trace: Trace) -> Floats:
    """Return what an input's own past does not foresee of it."""
    rows = trace.fitted_rows
    lags = min(OWN_PAST, len(rows) // (2 * ROWS_PER_COEFFICIENT))
    while lags > LAGS and np.mean(trace.runs[rows] >= lags) < 0.5:
        lags = max(lags // 2, LAGS)
    rows = rows[trace.runs[rows] >= lags]
    [columns] = trace.lagged(np.array([trace.signal]), rows, lags)
    now, before = columns[0], columns[1:].T
    return (now - before @ np.linalg.lstsq(before, now)[0]) / np.sqrt(1 - lags / len(rows))


def _is_white(trace: Trace) -> bool:
    """Apply Box and Pierce's test. Samples at a limit count: leaving them out hides a drift."""
    rows = np.flatnonzero(trace.runs > 0)
    values = trace.centred(trace.values[rows], rows)
    alike = np.array([values[lag:] @ values[:-lag] for lag in range(1, OWN_PAST + 1)])
    chi_squared = len(values) * np.sum((alike / (values @ values)) ** 2)
    return bool(chi_squared <= OWN_PAST + 5 * np.sqrt(2 * OWN_PAST))


def _is_stepwise(trace: Trace, surprises: Floats) -> bool:
    # Rounding hides only small moves, so an input that rests between large ones is held.
    moves = np.abs(trace.moves[trace.fitted_rows])
    is_held = (np.mean(moves == 0) - 0.1) * moves.mean() > 2 * trace.resolution(trace.signal)
    # For noise the median size is 0.67 standard deviations.
    return bool(is_held or np.median(np.abs(surprises)) < 0.3 * surprises.std())


def _is_a_controller(law: InputLaw, surprises: Floats, fitter: LawFitter) -> bool:
    """Tell a law within the sample from a plant with direct feedthrough, read backwards."""
    everything, unforeseen = np.ones(len(fitter.candidates), dtype=bool), np.mean(surprises**2)
    # In open loop, no other signal's past says more of an input than its own does.
    if fitter.best(everything, late=everything).unexplained < 0.5 * unforeseen:
        return True
    # From here the data fit both readings, and the likelier is taken. Loops make no steps, unless
    # they read a shared signal that does, such as a logged set point.
    if not law.trace.layout.is_external[law.reads].any() and _is_stepwise(law.trace, surprises):
        return False
    if law.integrates:
        return not _is_white(law.trace)
    # A controller computes its input exactly. A plant has noise of its own.
    if len(law.outputs) > 1 or law.unexplained > 2 * law.rounding + EXACT * unforeseen:
        return False
    # A P loop with a filter f, read backwards, is a plant with the response 1, -f, 0, 0, ...
    [gains] = law.gains[law.on_outputs]
    delays = np.subtract.outer(np.arange(LAGS + 1), np.arange(LAGS + 1))
    response = np.linalg.solve(np.tril(gains[delays]) / gains[0], law.own)
    if not -1 < response[1] < NEGLIGIBLE_TERM or np.abs(response[2:]).max() > NEGLIGIBLE_TERM:
        return False
    # A tight P loop is white too, but not behind a filter.
    return bool(response[1] > -NEGLIGIBLE_TERM) or not _is_white(law.trace)


def _set_point_is_still(law: InputLaw) -> bool:
    trace = law.trace
    rows = trace.rows[~trace.limited[trace.rows]]
    residuals = np.zeros(len(trace.values))
    residuals[rows] = trace.centred(law.residuals(rows), rows)
    # The slowest frequency is one cycle in the record, since the constant takes up the mean.
    spectrum = np.abs(np.fft.rfft(residuals)[1:]) ** 2 / len(rows)
    response = np.fft.rfft(law.output_gains, len(residuals))[:, 1:]
    power = np.maximum(np.sum(np.abs(response) ** 2, axis=0), 1e-100)
    # Rounding is allowed for, but it cannot excuse a set point that moves as much as the outputs.
    excused = min(2 * law.rounding * np.mean(1 / power), 3 * STILL)
    return bool(np.mean(spectrum / power) <= STILL + excused)


def _has_own_moves(law: InputLaw, unforeseen: float) -> bool:
    trace = law.trace
    # Less than a tenth of the input's usual jitter is no move, however exact the law.
    least = max(0.1 * np.sqrt(unforeseen), 2 * trace.resolution(trace.signal))
    by_hand = trace.manual[1:] & trace.manual[:-1]
    if (np.abs(trace.moves[1:][by_hand]) > max(least, STANDS_OUT * np.sqrt(unforeseen))).any():
        return True
    rows, residuals = trace.rows, law.residuals(trace.rows)
    free, stretch = ~trace.limited[rows], trace.stretch[rows]
    counts = np.bincount(stretch, free)
    residuals -= (np.bincount(stretch, residuals * free) / np.maximum(counts, 1))[stretch]
    # At a limit the law may ask for more than it gets. If it asked for less, something else moved.
    now, before = trace.values[rows], trace.values[rows - 1]
    asked = np.clip(now - residuals, before - trace.fastest, before + trace.fastest)
    missed = np.abs(now - np.clip(asked, *trace.limits))[counts[stretch] > 0]
    usual = max(1.48 * np.median(np.abs(residuals[free])), np.sqrt(law.rounding))
    return bool(missed.max() > max(STANDS_OUT * usual, least))
