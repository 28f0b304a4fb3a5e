"""The `commtopo init` command."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument

from commtopo.cli import options
from commtopo.core.errors import InputError
from commtopo.readers.agent_columns import parse_agent, parse_columns
from commtopo.readers.load import load_record


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...",
            help="Measurements to copy in and study. Default: a small simulated plant.",
        ),
    ] = None,
    agent: options.Agents = None,
    shared: options.Shared = None,
    average: options.Average = False,
    raw: options.Raw = False,
) -> None:
    """Write a study folder with its own pipeline. No existing file is replaced."""
    from commtopo.study.runner.scaffold import create_study

    if files:
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file is named twice. Name each experiment once.")
        columns = parse_columns(",".join(shared or ()))
        agents = [parse_agent(text) for text in agent or ()]
        # Unreadable files are refused before anything is written. The run shows any warning.
        with warnings.catch_warnings(action="ignore"):
            load_record(files, agents=agents, shared=columns, average=average)
        roles = {one.name: {"inputs": one.inputs, "outputs": one.outputs} for one in agents}
        create_study(folder, files, agents=roles, shared=columns, average=average, raw=raw)
    elif agent or shared or average or raw:
        raise InputError("These options describe measurements: name the files after DIR.")
    else:
        create_study(folder)
    print(
        f"Wrote a study in {folder}. Edit its config.yaml, then, with this environment active:\n"
        f"  cd {shlex.quote(str(folder))} && dvc repro",
        file=sys.stderr,
    )
