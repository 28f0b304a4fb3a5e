"""The look that every figure shares, and saving a figure so that its bytes repeat."""

from pathlib import Path
from typing import Any, Self

import matplotlib as mpl
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from commtopo.core.atomic import atomic_path
from commtopo.core.notices import counted

PAGE_WIDTH = 7.0
OWN_SETTINGS = Path("matplotlibrc")
SPREAD: dict[str, Any] = {"estimator": "median", "errorbar": ("pi", 50)}
"""Seaborn's arguments for a median with its quartiles, which involve no random resampling."""

UNDATED: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class PaperFigure(Figure):
    @classmethod
    def sized(cls, width: float, height: float) -> Self:
        return cls(figsize=_stated().get("figure.figsize", (width, height)), layout="constrained")

    def save(self, path: Path, description: str = "") -> None:
        """Save atomically, in the format that the suffix names."""
        suffix = path.suffix.lower()
        field = "Subject" if suffix == ".pdf" else "Description"
        metadata = {field: description, **UNDATED.get(suffix, {})}
        stated = _stated()
        dpi = None if stated.keys() & {"savefig.dpi", "figure.dpi"} else 200
        for ax in self.axes:
            _number_if_short(ax.xaxis)
            _number_if_short(ax.yaxis)
        with atomic_path(path) as scratch:
            self.savefig(scratch, format=suffix[1:], dpi=dpi, metadata=metadata)


def _number_if_short(axis: Any) -> None:
    """Under two decades, a log axis has too few powers of ten, and Matplotlib's others collide."""
    low, high = sorted(axis.get_view_interval())
    if isinstance(axis.get_major_locator(), LogLocator) and high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else MaxNLocator(4))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def spread_note(trials: int) -> str:
    return f"median and quartiles over {counted(trials, 'trial')}"


def set_theme() -> None:
    """Set the look, under any settings in the working folder's matplotlibrc."""
    stated = _stated()
    # The theme fixes the font and each size of text, which would undo these two settings.
    family = "sans-serif" if "font.sans-serif" in stated else "DejaVu Sans"
    size = sns.plotting_context("paper")["font.size"]
    sns.set_theme(
        context="paper",
        style="whitegrid",
        palette="colorblind",
        font_scale=stated.get("font.size", size) / size,
        rc={"pdf.fonttype": 42, "svg.hashsalt": "commtopo", "font.family": family, **stated},
    )


def _stated() -> dict[str, Any]:
    if not OWN_SETTINGS.is_file():
        return {}
    settings = mpl.rc_params_from_file(OWN_SETTINGS, use_default_template=False)
    return {key: settings[key] for key in settings if key != "backend"}


def new_figure(
    columns: int = 1, height: float = 2.9, rows: int = 1, **layout: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure with its axes row by row, as wide as a page."""
    set_theme()
    width = PAGE_WIDTH if columns > 1 else 0.65 * PAGE_WIDTH
    figure = PaperFigure.sized(width, height)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **layout).flat)


def plain_log_ticks(axis: Any, ticks: list[int]) -> None:
    axis.set_ticks(ticks, labels=[str(tick) for tick in ticks])
    axis.set_minor_locator(NullLocator())
