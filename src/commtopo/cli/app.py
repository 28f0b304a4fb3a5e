"""The `commtopo` command."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

import commtopo
from commtopo.cli import check, commands, equipment, excite, simulate, study
from commtopo.cli.printing import print_message
from commtopo.core.errors import CommtopoError, InputError
from commtopo.core.notices import DataWarning

app = typer.Typer(
    help="Find which controllers of a plant need to talk to each other, from measurements alone.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
app.command()(commands.inspect)
app.command()(commands.design)
app.command()(commands.frontier)
app.command()(simulate.simulate)
app.command()(check.check)
app.command()(equipment.export)
app.command()(equipment.run)
app.command()(excite.excite)
app.command()(commands.example)
app.command()(study.init)
app.command()(study.upgrade)
app.command()(study.deposit)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"commtopo {commtopo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_message("Warning", str(message))


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from a user's file may not exist in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _show_warning
            app()
    except (CommtopoError, OSError) as error:
        print_message("Error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print_message(
            "Error", "Out of memory. Use fewer columns, or a shorter --past or --horizon."
        )
        sys.exit(1)
