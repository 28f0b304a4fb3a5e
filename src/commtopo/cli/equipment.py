"""The commands that take a design to a plant."""

import asyncio
import logging
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import commtopo
from commtopo.cli.arguments import SavedDesign
from commtopo.cli.flags import with_flags
from commtopo.cli.printing import print_message
from commtopo.control.overrides import overridden
from commtopo.control.settings import Mpc
from commtopo.core.errors import CommtopoError, InputError
from commtopo.runtime.agent_file import read_kit


@with_flags(Mpc)
def export(
    file: SavedDesign,
    folder: Annotated[Path, Argument(metavar="DIR", help="Gets AGENT.npz and AGENT.yaml.")],
    given: dict[str, Any],
    force: Annotated[bool, Option("--force", help="Export one that is not called stable.")] = False,
) -> None:
    """Write each agent of an arx design as a small file, with a template of its site file."""
    design = commtopo.open_design(file)
    mpc = overridden(design.mpc, given, design.record.layout) if given else None
    try:
        paths = design.export(folder, mpc, force=force)
    except InputError as error:
        raise InputError(str(error).replace("`force`", "--force")) from None
    for path in paths:
        print_message("Saved", str(path))


def run(
    agent: Annotated[Path, Argument(metavar="AGENT.npz", help="From `commtopo export`.")],
    site: Annotated[Path, Argument(metavar="SITE.yaml", help="Its server, tags and broker.")],
    write: Annotated[
        bool, Option("--write", help="Take over when the plant's switch allows it.")
    ] = False,
    samples: Annotated[int | None, Option(metavar="N", min=1, help="Stop after so many.")] = None,
) -> None:
    """Run one agent on a plant's OPC UA server, with messages over MQTT. It starts by watching."""
    from commtopo.equipment.site import read_site

    try:
        from commtopo.equipment.shell import Shell
    except ModuleNotFoundError as error:
        raise CommtopoError(f"{error}. Install commtopo with its extra, commtopo[run].") from None

    def report(subject: str, news: str) -> None:
        print_message(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {subject}", news)

    # The shell reports each failure once, where the library would give a traceback at every try.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    kit = read_kit(agent)
    asyncio.run(Shell(kit, read_site(site, kit), report, write=write).run(samples))
