"""The command that writes a test to run on the plant."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import commtopo
from commtopo.api.excite import ExciteOptions
from commtopo.api.saving import TEST
from commtopo.cli import printing
from commtopo.cli.arguments import Files, Json, check_destinations
from commtopo.cli.flags import in_flags, with_flags
from commtopo.readers.options import ReadOptions

HOW_TO_APPLY = (
    "The file holds offsets, not set points. Leave the loops in automatic, and at each sample add "
    "that row's offset to each output's usual set point. Log the inputs and outputs as before, "
    "put the set points back at the end, and design from the new log."
)


@with_flags(ReadOptions, ExciteOptions)
def excite(
    files: Files,
    given: dict[str, Any],
    as_json: Json = False,
    save_to: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE.csv",
            help="Where to write the offsets. Default: FILE.excite.csv.",
        ),
    ] = None,
) -> None:
    """Write set-point moves to run on the plant, so that its log shows what each input does."""
    target = save_to or files[0].parent / f"{files[0].stem}.excite.csv"
    check_destinations(files, given, {TEST: target})
    test = commtopo.excite(files, **given)
    test.save(target)
    if as_json:
        printing.print_json({**test.to_dict(), "reason": in_flags(test.reason)})
    else:
        rows = (
            (name, f"±{test.sizes[name]:g}" if moves else "0", f"{moves:,}")
            for name, moves in test.moves.items()
        )
        printing.print_table(("Set point of", "Offset", "Moves"), "lrr", rows)
        print(f"Samples: {test.samples:,}")
        printing.print_paragraph(in_flags(test.reason))
        printing.print_paragraph(HOW_TO_APPLY)
    printing.print_message("Saved", str(target))
