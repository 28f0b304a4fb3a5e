"""Whether a design's loop will be stable, as far as a model fitted to the record can tell."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from commtopo.control.analysis.fixed_modes import FixedMode
from commtopo.control.analysis.unit_circle import STABLE_BELOW, modulus_text

Verdict = Literal["stable", "unstable", "unclear"]
SPREAD = (0.05, 0.95)


def best_guess(radius: float, has_fixed_mode: Callable[[], bool]) -> bool:
    """The best guess. The search for fixed modes is made only if the radius leaves it open."""
    return bool(radius < STABLE_BELOW) and not has_fixed_mode()


@dataclass(frozen=True)
class LoopMargins:
    """One input's margins, while the others act as they did in the log."""

    input: str
    gain_margin: float
    delay_margin: float


@dataclass(frozen=True)
class DoubtedGain:
    """How far a unit step moves an output, in a fading mean over `samples`, on the log's models."""

    output: str
    input: str
    low: float
    high: float
    samples: int

    def __str__(self) -> str:
        return (
            f"{self.input!r} on {self.output!r}, from {self.low:.2g} to {self.high:.2g} over some "
            f"{self.samples:,} samples"
        )


@dataclass(frozen=True)
class Stability:
    r"""An estimate of whether the loop without limits is stable. See `Design.stability`.

    The closed loop :math:`x_{k+1} = A x_k` is stable if its spectral radius is below 1:

    .. math:: \rho = \max_i | \lambda_i (A) | < 1

    A comes from a model fitted to the record, so this is no guarantee. ``str()`` puts it in words.

    Attributes
    ----------
    spectral_radius : float
        On the fitted model.
    low, high : float
        Its 5% and 95% quantiles on resampled models, with the controllers unchanged.
    share_stable : float
        The share of those models whose loop is stable.
    fixed_modes : tuple
        Unstable modes that no controller on these links can move, each with what it is `freed_by`.
    withheld : str or None
        Why the figures say nothing about the plant, so that there is no verdict.
    doubt : str or None
        Why the figures cannot settle the verdict, however narrow their spread, and what would.
    gain_margin, delay_margin : float or None
        Under arx, the fitted loop stays stable while its inputs act up to this many times more or
        less strongly, or up to this many samples later: all together, or any one alone.
    margins_met : bool or None
        Whether those are as wide as the `Mpc` asked.
    loop_margins : tuple
        The `gain_margin` and the `delay_margin` of each `input` alone.
    gains_in_doubt : tuple
        Where models of the log disagree on the verdict, the gains on which they differ most. Each
        has an `output` and an `input`, and is from `low` to `high` over so many `samples`.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=6)
    >>> design.stability().verdict, round(design.stability().spectral_radius, 2)
    ('stable', 0.93)
    """

    spectral_radius: float
    low: float
    high: float
    share_stable: float
    fixed_modes: tuple[FixedMode, ...]
    withheld: str | None = None
    doubt: str | None = None
    gain_margin: float | None = None
    delay_margin: float | None = None
    margins_met: bool | None = None
    loop_margins: tuple[LoopMargins, ...] = field(default=(), repr=False)
    gains_in_doubt: tuple[DoubtedGain, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        """It is "stable" or "unstable" if all figures agree, else "unclear"; None if withheld."""
        if self.withheld is not None:
            return None
        if self.doubt is not None or self._straddles_one:
            return "unclear"
        if self.spectral_radius >= STABLE_BELOW:
            return "unstable"
        return "stable" if self.stable else "unclear"

    @property
    def stable(self) -> bool:
        """The best guess, from the fitted model alone. It is the verdict only if `clear`."""
        return self.withheld is None and best_guess(
            self.spectral_radius, lambda: bool(self.fixed_modes)
        )

    @property
    def clear(self) -> bool:
        """Whether the record settles the verdict."""
        return self.verdict in ("stable", "unstable")

    @property
    def _straddles_one(self) -> bool:
        return len({r < STABLE_BELOW for r in (self.spectral_radius, self.low, self.high)}) > 1

    def __str__(self) -> str:
        if self.withheld is not None:
            return f"There is no verdict on the loop's stability. {_sentence(self.withheld)}"
        radius, low, high = map(modulus_text, (self.spectral_radius, self.low, self.high))
        figures = (
            f"its spectral radius on a model fitted to the record is {radius} "
            f"({low} to {high} over resamples)"
        )
        caveat = "That is an estimate, not a guarantee, and it ignores limits."
        modes = [str(mode) for mode in self.fixed_modes]
        margins = [self.margins_in_words] * (self.gain_margin is not None)
        margins += ["That is less than `gain_margin` and `delay_margin` ask."] * (
            self.margins_met is False
        )
        if self.clear:
            opening = [f"The loop is estimated to be {self.verdict}: {figures}."]
            return " ".join([*opening, *margins, caveat, *modes])
        reasons = ["Those figures lie on both sides of 1."] if self._straddles_one else []
        reasons += [_sentence(self.doubt)] if self.doubt else []
        opening = [f"The loop's stability is unclear: {figures}.", *reasons]
        return " ".join([*opening, *margins, *modes, caveat])

    @property
    def margins_in_words(self) -> str:
        """Each is rounded down, so that the words never promise more than there is."""
        gain, delay = (
            math.floor(10 * (m or 0)) / 10 for m in (self.gain_margin, self.delay_margin)
        )
        return f"Its gain margin is {gain:g}, and its delay margin {delay:g} samples."

    def to_dict(self) -> dict[str, Any]:
        """Return the `stability` of the command's JSON."""
        return {
            "verdict": self.verdict,
            "stable": self.stable if self.withheld is None else None,
            "clear": self.clear,
            **vars(self),
            "fixed_modes": [mode.to_dict() for mode in self.fixed_modes],
            "loop_margins": [asdict(one) for one in self.loop_margins],
            "gains_in_doubt": [asdict(one) for one in self.gains_in_doubt],
        }


def stability_from(stored: Mapping[str, Any]) -> Stability:
    """Undo `dataclasses.asdict`, for a loop without fixed modes."""
    parts = {
        "fixed_modes": (),
        "loop_margins": tuple(LoopMargins(**one) for one in stored["loop_margins"]),
        "gains_in_doubt": tuple(DoubtedGain(**one) for one in stored["gains_in_doubt"]),
    }
    return Stability(**{**stored, **parts})


def _sentence(text: str) -> str:
    """Return the text with a full stop. Its first word may be a name, so its case is kept."""
    return text.strip().removesuffix(".") + "."
