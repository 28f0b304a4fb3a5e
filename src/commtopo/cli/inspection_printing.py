"""Printing how the files were read."""

from commtopo.api.file_summary import ColumnSummary, FileSummary
from commtopo.api.inspection import Inspection
from commtopo.cli.printing import print_paragraph, print_table
from commtopo.core.notices import counted, some_of


def print_inspection(inspection: Inspection) -> None:
    for file in inspection.files:
        _print_file(file)
    if inspection.agents:
        rows = (
            (agent.name, ", ".join(agent.inputs) or "-", ", ".join(agent.outputs) or "-")
            for agent in inspection.agents
        )
        print_table(("Agent", "Inputs", "Outputs"), "lll", rows)
        stretches = counted(inspection.experiments, "unbroken run")
        print(f"Sample time:    {inspection.sample_time or 'unknown'}")
        print(f"Samples:        {inspection.samples:,} in {stretches}")
        print(f"Usable windows: {inspection.windows:,}")
        print(
            f"Samples needed: {inspection.samples_needed:,} at the least, and "
            f"{inspection.samples_advised:,} for a reliable design"
        )
    if inspection.past_choice:
        print_paragraph(inspection.past_choice.reason, apart=False)
    verdict = "can support a design" if inspection.usable else "cannot support a design yet"
    if inspection.usable and inspection.warnings:
        verdict = f"give a design, with {counted(len(inspection.warnings), 'warning')}"
    print(f"The data {verdict}.")


def _use(column: ColumnSummary) -> str:
    uses = [column.role + (f" of {column.agent}" if column.agent else "")]
    if column.output:
        uses = [*uses * (column.role != "set point"), f"set point of {column.output}"]
    return ", ".join(uses)


def _print_file(file: FileSummary) -> None:
    is_resampled = any(column.resampled for column in file.columns)
    facts = [file.format] + [counted(file.samples, "sample")] * bool(file.samples)
    facts += [] if file.has_header else ["no header"]
    facts += ["newest first"] if file.newest_first else []
    if file.sample_time:
        gaps = f"gaps: {some_of(file.gaps)}" if file.gaps else "no gaps"
        facts += [f"{'resampled to' if is_resampled else 'sample time'} {file.sample_time}", gaps]
    elif not any(column.role == "time" for column in file.columns):
        facts.append("no time column, so rows count as evenly spaced, oldest first")
    if file.suggested_interval:
        facts.append(f"--resample {file.suggested_interval} would put the signals on one clock")
    print(file.source)
    print_paragraph("; ".join(facts) + ".", apart=False)
    print()
    rows = [
        [
            str(column.position),
            column.name + (f" [{column.unit}]" if column.unit not in column.name else ""),
            _use(column),
            column.kind
            if column.lowest is None
            else f"{column.lowest:.4g} to {column.highest:.4g}",
            "" if column.missing is None else f"{column.missing:,}",
            ", ".join(filter(None, (column.logged_every, column.resampled))),
        ]
        for column in file.columns
    ]
    shown = 6 if is_resampled or file.suggested_interval else 5
    headings = "#", "Column", "Used as", "Read as", "Missing", "Logged every"
    print_table(headings[:shown], "rlllrl"[:shown], (row[:shown] for row in rows))
