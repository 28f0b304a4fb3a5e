"""The commands that write a study folder, bring one up to date, and pack one for a paper."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from commtopo.api.options import DESIGN, SummaryOptions
from commtopo.cli.flags import with_flags
from commtopo.cli.printing import print_message
from commtopo.control.overrides import overridden
from commtopo.control.settings import Mpc
from commtopo.core.errors import InputError
from commtopo.core.options import shell_word
from commtopo.topology.rules import Rules


@with_flags(*DESIGN, Rules, SummaryOptions, Mpc)
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    given: dict[str, Any],
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...",
            help="Measurements to copy in and study. Default: a small simulated plant.",
        ),
    ] = None,
) -> None:
    """Write a study folder with its own pipeline. No existing file is replaced."""
    from commtopo.study.runner.scaffold import create_study

    files = files or []
    if given and not files:
        raise InputError("These options describe measurements: name the files after DIR.")
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is named twice. Name each experiment once.")
    merged = vars(overridden(Mpc(), given))
    create_study(folder, files, {name: merged.get(name, value) for name, value in given.items()})
    print(
        f"Wrote a study in {folder}. Edit its config.yaml, then, with this environment active:\n"
        f"  cd {shell_word(str(folder))}\n  dvc repro",
        file=sys.stderr,
    )
    if not find_spec("snakemake"):
        print_message(
            "Warning",
            "Snakemake is not installed, so the study cannot run here. On Windows it comes with "
            "commtopo up to Python 3.13.",
        )


def upgrade(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="A folder from `init`.")] = Path(),
) -> None:
    """Make an earlier study folder safe for `dvc exp run`. Its history stays as it is."""
    from commtopo.study.runner.upgrade import upgrade_study

    if not upgrade_study(folder):
        print(f"The study in {folder.resolve()} is up to date.", file=sys.stderr)
        return
    print(
        f"Upgraded the study in {folder.resolve()}. DVC now keeps every change to measured/. It "
        "neither touches nor archives files that you add to data/ or results/. Next, there:\n"
        '  dvc repro\n  git add --all\n  git commit -m "Upgrade the study"',
        file=sys.stderr,
    )


def deposit(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="A study that has run.")] = Path(),
    save_to: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE.zip",
            help="Where to write it. Default: DIR-deposit.zip, beside the folder.",
        ),
    ] = None,
) -> None:
    """Pack a study for a paper: results, config, inputs, pinned versions and checksums."""
    from commtopo.study.runner.deposit import write_deposit

    path = save_to or Path(f"{folder.resolve()}-deposit.zip")
    for message in write_deposit(folder, path):
        print_message("Warning", message)
    print(f"Wrote {path}. Its README.md says how to verify it and run it again.", file=sys.stderr)
