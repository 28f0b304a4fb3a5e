"""The commands that work on a user's measurements. Each is a thin call of the Python API."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import commtopo
from commtopo.api.findings import write_report
from commtopo.api.options import DESIGN, FRONTIER, INSPECT, SummaryOptions
from commtopo.api.saving import NETCDF, REPORT, file_in_a_folder
from commtopo.cli import printing
from commtopo.cli.arguments import Files, Json, Report, SaveTo, check_destinations
from commtopo.cli.control_printing import print_arx_design, print_control_values
from commtopo.cli.flags import in_flags, with_flags
from commtopo.cli.inspection_printing import print_inspection
from commtopo.control.overrides import overridden
from commtopo.control.selection.account import ArxSelection
from commtopo.control.settings import Mpc
from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.core.options import among, keywords_of
from commtopo.topology.rules import Rules


@with_flags(*INSPECT)
def inspect(files: Files, given: dict[str, Any], as_json: Json = False) -> None:
    """Show how the files were read, and whether they can support a design."""
    result = commtopo.inspect(files, **given)
    if as_json:
        printing.print_json(result.to_dict())
    else:
        print_inspection(result)
    for notice in result.warnings:
        if notice.code == "refused":
            raise InputError(notice.message)
        printing.print_message("Warning", notice.message)


@with_flags(*DESIGN, Rules, SummaryOptions, Mpc)
def design(
    files: Files,
    given: dict[str, Any],
    as_json: Json = False,
    save_to: SaveTo = None,
    report: Report = None,
    explain: Annotated[
        bool | None,
        Option(
            help="Show each link's value and how often resamples choose it. Default: only with "
            "--report, under arx, or when the cost is chosen.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find the best links: for prediction or, with --controller arx, for control."""
    check_destinations(files, given, {NETCDF: save_to, REPORT: report})
    rules, mpc = among(Rules, given), overridden(Mpc(), given)
    result = commtopo.design(files, rules=rules, mpc=mpc, **keywords_of(DESIGN, given))
    if save_to:
        result.save(save_to)
    if explain is None:
        explain = bool(result.choice or report) or not mpc.kind.uses_predictor
    summary = among(SummaryOptions, given)
    if as_json:
        printing.print_json(result._summary(result.explain() if explain else None, summary))
    else:
        is_assessed = result._is_assessed(summary)
        verdict = is_assessed and in_flags(f"Controller {mpc.controller}. {result.stability()}")
        if isinstance(result.selection, ArxSelection):
            print_arx_design(result, result.selection, verdict or "")
        else:
            printing.print_design(result)
            if verdict:
                printing.print_paragraph(verdict)
        if explain and result.explain().is_for_control:
            print_control_values(result.explain())
        elif explain:
            printing.print_explanation(result.explain())
    if report:
        write_report(result, report, summary)
        printing.print_message("Report", str(report))


@with_flags(*FRONTIER, Rules)
def frontier(
    files: Files,
    given: dict[str, Any],
    as_json: Json = False,
    save_to: SaveTo = None,
    report: Report = None,
) -> None:
    """Find the least prediction cost at each number of links."""
    check_destinations(files, given, {NETCDF: save_to, REPORT: report})
    result = commtopo.frontier(files, rules=among(Rules, given), **keywords_of(FRONTIER, given))
    if save_to:
        result.save(save_to)
    if as_json:
        printing.print_json(result.to_dict())
    else:
        printing.print_frontier(result)
    if report:
        result.report(report)
        printing.print_message("Report", str(report))


def example(
    file: Annotated[Path, Argument(metavar="FILE.csv", help="A new file.")],
    kind: Annotated[
        str,
        Option(
            metavar="NAME",
            help="building, an experiment in open loop; process, ordinary operation under PI; "
            "loops, the same with its set points; or steady, with set points that never move.",
        ),
    ] = "building",
) -> None:
    """Write a simulated log to try the other commands on."""
    if file.exists():
        raise InputError(f"{file} exists already. Name a new file.")
    text = commtopo.example(kind).to_csv(index=False, lineterminator="\n")
    write_text(text, file_in_a_folder(file))
    flags = "--shared outdoor" if kind == "building" else "--controller arx"
    use = f"excite {file}" if kind == "steady" else f"design {file} {flags} --report report.html"
    print(f"Try: commtopo {use}", file=sys.stderr)
