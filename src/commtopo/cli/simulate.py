"""The command that runs a saved design."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from commtopo.api.reopening import open_design
from commtopo.api.saving import destination
from commtopo.api.simulation import output_named
from commtopo.cli import printing
from commtopo.cli.arguments import Json, SavedDesign
from commtopo.cli.flags import with_flags
from commtopo.control.overrides import overridden
from commtopo.control.settings import Mpc


@with_flags(Mpc)
def simulate(
    file: SavedDesign,
    given: dict[str, Any],
    steps: Annotated[int, Option(metavar="N", help="The length of the run.")] = 100,
    seed: Annotated[int, Option(metavar="N", help="Draws the upset and the noise.")] = 0,
    noise: Annotated[bool, Option(help="Disturb the run as the record was disturbed.")] = True,
    as_json: Json = False,
    save_to: Annotated[
        list[Path] | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="A .png, .pdf or .svg for the plot, or a .nc for the signals; repeat it. "
            "Default: DESIGN.run.png.",
        ),
    ] = None,
) -> None:
    """Run a saved design on a model fitted to its record, and plot it."""
    design = open_design(file)
    paths = save_to or [file.with_suffix(".run.png")]
    targets = [destination(path, output_named(path), [file]) for path in paths]
    mpc = overridden(design.mpc, given, design.record.layout)
    run = design.simulate(steps, mpc=mpc, seed=seed, noise=noise)
    if as_json:
        printing.print_json(run.to_dict())
    else:
        printing.print_simulation(run)
    for target in targets:
        run.save(target)
        printing.print_message("Saved", str(target))
