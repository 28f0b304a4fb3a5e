"""How long a plant's loops take to settle, from a record that may not identify the plant.

Two things show even when set points never move. One is each PI law's integral time, which tuning
rules set near the plant's time constant. With A = (1 - q) A1 and B as in `input_laws`, it is

    T = A1'(1) / A1(1) - B'(1) / B(1) + d,

where d is 1 for a law that acts a sample late. A factor common to A and B cancels, and so does a
derivative term. The other is how long the outputs stay correlated, which also shows loops that
slow each other down. The inputs' correlation is not used: it lasts as long as the loads' does.
"""

from dataclasses import dataclass

import numpy as np

from commtopo.core.types import Floats, Indices
from commtopo.records.feedback import feedback_laws
from commtopo.records.input_laws import InputLaw
from commtopo.records.record import Record
from commtopo.records.windows import Windows

TIME_CONSTANTS = 5
"""A first-order response is then within 1% of its end."""
FADED = np.exp(-1)
"""A correlation falls to this in one time constant. Much below it, chance sets the time."""
SPAN, MOST_SPANS = 200, 12
"""Where set points do move, a law is looked for between the moves, in spans of this many."""


@dataclass(frozen=True)
class Settling:
    samples: int
    evidence: str
    """A clause that says what in the record shows it."""


def settling_in(record: Record, windows: Windows, laws: list[InputLaw]) -> Settling | None:
    """Return the slowest that the record shows, given its `feedback_laws`, or None for nothing."""
    names = record.layout.signals
    found = [
        Settling(
            round(TIME_CONSTANTS * time),
            f"{TIME_CONSTANTS} times the integral time of {names[law.trace.signal]!r}, "
            f"which is {time:.3g} samples",
        )
        for law in laws + _laws_between_moves(windows, laws)
        if 1 <= (time := integral_time(law)) <= len(windows)
    ]
    # An output whose set point moves stays correlated for as long as that is held.
    outputs = np.unique([output for law in laws for output in law.outputs]).astype(np.intp)
    if not found and not laws:
        outputs = np.flatnonzero(record.layout.is_output)
    # Past a tenth of a run, a correlation is mostly chance and the run's own mean.
    runs = [experiment[:, outputs] for experiment in record.experiments]
    times = autocorrelation_times(runs, max(map(len, runs)) // 10, since=1)
    found += [
        Settling(
            TIME_CONSTANTS * lags,
            f"{TIME_CONSTANTS} times the {lags} samples that {names[output]!r} stays correlated",
        )
        for output, lags in zip(outputs, times.tolist(), strict=True)
        if lags
    ]
    return max(found, key=lambda one: one.samples, default=None)


def integral_time(law: InputLaw) -> float:
    """Return it in samples, for the output that the law integrates most, or 0 if there is none."""
    if not law.integrates:
        return 0.0
    gains = law.gains[law.on_outputs]
    b, a1 = gains[np.abs(gains.sum(axis=1)).argmax()], np.cumsum(law.own)[:-1]
    if not a1.sum():
        return 0.0
    return float(np.arange(len(a1)) @ a1 / a1.sum() - np.arange(len(b)) @ b / b.sum() + (b[0] == 0))


def _laws_between_moves(windows: Windows, known: list[InputLaw]) -> list[InputLaw]:
    layout, laws = windows.frame.layout, {law.trace.signal: law for law in known}
    for first in np.linspace(0, len(windows) - SPAN, min(len(windows) // SPAN, MOST_SPANS)):
        if len(laws) == layout.is_input.sum():
            break
        for law in feedback_laws(windows[int(first) : int(first) + SPAN]):
            laws.setdefault(law.trace.signal, law)
    return list(laws.values())[len(known) :]


def autocorrelation_times(runs: list[Floats], most: int, since: int) -> Indices:
    """Return the lag at which each signal's correlation has faded, or 0 if none to `most` shows it.

    It fades from its value at the lag `since`. Lag 1 leaves out the sensor's noise, all in lag 0.
    """
    if most <= since:
        return np.zeros(runs[0].shape[1], dtype=np.intp)
    covariance, count = np.zeros((most + 1, runs[0].shape[1])), np.zeros(runs[0].shape[1])
    for values in runs:
        known, size = np.isfinite(values), 2 ** (len(values) + most).bit_length()
        mean = np.sum(values, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        spectrum = np.fft.rfft(np.where(known, values - mean, 0), size, axis=0)
        covariance += np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: most + 1]
        count += known.sum(axis=0)
    faded = covariance[since:] < FADED * covariance[since]
    is_correlated = covariance[since] * np.sqrt(count) > 4 * covariance[0]
    return np.where(is_correlated & faded.any(axis=0), since + faded.argmax(axis=0), 0)
