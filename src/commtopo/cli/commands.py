"""The commands that work on a user's measurements. Each is a thin call of the Python API."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from commtopo.api import design as solving
from commtopo.api import frontier as frontiers
from commtopo.api import inspection
from commtopo.api import result as designs
from commtopo.api.closed_loop import is_quick_to_assess
from commtopo.api.saving import destination
from commtopo.cli import printing
from commtopo.cli.control_options import Control, LoopAim
from commtopo.cli.options import Json, Output, Requirements, Search, Source, with_groups
from commtopo.control.settings import Mpc
from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.plants import building as examples


@with_groups
def inspect(source: Source, as_json: Json = False) -> None:
    """Show how the files were read, and whether they can support a design."""
    result = inspection.inspect(source.files, **source.keywords())
    if as_json:
        printing.print_json(result.to_dict())
    else:
        printing.print_inspection(result)
    for notice in result.warnings:
        if notice.code == "refused":
            raise InputError(notice.message)
        printing.print_message("Warning", notice.message)


@with_groups
def design(
    source: Source,
    search: Search,
    requirements: Requirements,
    output: Output,
    control: Control,
    aim: LoopAim,
    cost: Annotated[
        str | None,
        Option(
            metavar="C",
            help="The cost of a link, or a table of costs with a row for each receiver.",
        ),
    ] = None,
    links: Annotated[int | None, Option(metavar="K", help="At most K links.")] = None,
    explain: Annotated[
        bool | None,
        Option(
            help="Show each link's value and how often resamples choose it. Default: only with "
            "--report, or when the cost is chosen.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find the optimal links and their predictor. By default, held-out data choose the cost."""
    price = None if cost is None else _number_or_path(cost)
    output.check(source, *([price] if isinstance(price, Path) else []))
    keywords = source.keywords() | vars(search)
    keywords |= {
        "select": aim.select,
        "stable": aim.stable,
        "steps": aim.steps,
        "mpc": control.over(Mpc()),
    }
    result = solving.design(
        source.files, cost=price, links=links, rules=requirements.rules(), **keywords
    )
    _save(result, output)
    if explain is None:
        explain = bool(result.choice or output.report)
    assessed = is_quick_to_assess(result._case) if aim.stability is None else aim.stability
    if output.as_json:
        content = result.to_dict() | (result.explain().to_dict() if explain else {})
        printing.print_json(
            content | ({"stability": result.stability().to_dict()} if assessed else {})
        )
    else:
        printing.print_design(result)
        if assessed:
            printing.print_paragraph(f"Controller {result.mpc.controller}. {result.stability()}")
        if explain:
            printing.print_explanation(result.explain())
    _report(result, output)


@with_groups
def frontier(
    source: Source,
    search: Search,
    requirements: Requirements,
    output: Output,
    max_links: Annotated[int | None, Option(metavar="K", help="Stop at K links.")] = None,
) -> None:
    """Find the least prediction cost at each number of links."""
    output.check(source)
    keywords = source.keywords() | vars(search)
    result = frontiers.frontier(
        source.files, max_links=max_links, rules=requirements.rules(), **keywords
    )
    _save(result, output)
    if output.as_json:
        printing.print_json(result.to_dict())
    else:
        printing.print_frontier(result)
    _report(result, output)


def example(file: Annotated[Path, Argument(metavar="FILE.csv", help="A new file.")]) -> None:
    """Write a simulated building's log to try the other commands on."""
    if file.exists():
        raise InputError(f"{file} exists already. Name a new file.")
    write_text(examples.example().to_csv(index=False, lineterminator="\n"), destination(file, ()))
    print(f"Try: commtopo design {file} --shared outdoor --report report.html", file=sys.stderr)


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


def _save(result: designs.Design | frontiers.Frontier, output: Output) -> None:
    if output.save_to:
        result.save(output.save_to)


def _report(result: designs.Design | frontiers.Frontier, output: Output) -> None:
    if output.report:
        result.report(output.report)
        printing.print_message("Report", str(output.report))
