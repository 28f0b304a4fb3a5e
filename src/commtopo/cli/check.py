"""The command that tests a saved design's model on a new log."""

from typing import Any

from commtopo.api.reopening import open_design
from commtopo.cli.arguments import Files, Json, SavedDesign
from commtopo.cli.flags import in_flags, with_flags
from commtopo.cli.printing import print_json, print_paragraph, print_table
from commtopo.readers.options import ReadOptions


@with_flags(ReadOptions)
def check(design: SavedDesign, files: Files, given: dict[str, Any], as_json: Json = False) -> None:
    """Find whether a saved arx design's model still fits a new log, and which paths drifted."""
    found = open_design(design).check(files, **given)
    if as_json:
        print_json(found.to_dict())
        return
    print_paragraph(in_flags(found.reason), apart=False)
    groups = {"drifted": found.drifted, "cannot tell": found.unchecked, "same": found.unchanged}
    rows = [
        (
            path.output,
            path.input,
            f"{path.was:.3g}",
            "-" if paths is found.unchecked else f"{path.now:.3g}",
            f"{path.samples:,}",
            finding,
        )
        for finding, paths in groups.items()
        for path in paths
    ]
    print()
    print_table(("Output", "Input", "Was", "Now", "Samples", "Finding"), "llrrrl", rows)
    print_paragraph(
        "Each figure is the mean response to a unit step, over about so many samples. The model's "
        f"errors are up to {max(found.errors.values()):.2f} times those on its own log.",
        apart=False,
    )
