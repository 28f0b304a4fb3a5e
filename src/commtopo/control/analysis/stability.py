"""Whether a design's loop will be stable, as far as a model fitted to the record can tell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from commtopo.control.analysis.fixed_modes import FixedMode
from commtopo.control.analysis.unit_circle import STABLE_BELOW, modulus_text

Verdict = Literal["stable", "unstable", "unclear"]
SPREAD = (0.05, 0.95)


def best_guess(radius: float, has_fixed_mode: Callable[[], bool]) -> bool:
    """The best guess. The search for fixed modes is made only if the radius leaves it open."""
    return bool(radius < STABLE_BELOW) and not has_fixed_mode()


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
        Why the figures cannot settle the verdict, however narrow their spread.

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
        if self.clear:
            sentences = [f"The loop is estimated to be {self.verdict}: {figures}.", caveat, *modes]
        else:
            reasons = ["Those figures lie on both sides of 1."] if self._straddles_one else []
            reasons += [_sentence(self.doubt)] if self.doubt else []
            sentences = [f"The loop's stability is unclear: {figures}.", *reasons, *modes, caveat]
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """Return the `stability` of the command's JSON."""
        return {
            "verdict": self.verdict,
            "stable": self.stable if self.withheld is None else None,
            "clear": self.clear,
            **vars(self),
            "fixed_modes": [mode.to_dict() for mode in self.fixed_modes],
        }


def _sentence(text: str) -> str:
    """Return the text with a full stop. Its first word may be a name, so its case is kept."""
    return text.strip().removesuffix(".") + "."
