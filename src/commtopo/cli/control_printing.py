"""Printing what links buy in control."""

import math

from commtopo.api.result import Design
from commtopo.cli.printing import MOST_OTHERS_SHOWN, print_paragraph, print_table
from commtopo.control.selection.account import ArxSelection
from commtopo.core.notices import some_of
from commtopo.evaluation.explanation import Explanation

MOST_ADDED_SHOWN = 3


def print_arx_design(design: Design, selection: ArxSelection, verdict: str) -> None:
    """The verdict comes first, since nothing after it matters if the loop is in doubt."""
    if verdict:
        print_paragraph(verdict, apart=False)
        print()
    rows = (
        (name, ", ".join(sender for sender, receiver in design.links if receiver == name) or "-")
        for name in design.agents
    )
    print_table(("Agent", "Listens to"), "ll", rows)
    least = min(point.expected_cost or math.inf for point in selection.curve)
    points, before = [], list[tuple[str, str]]()
    for place, point in enumerate(selection.curve):
        added = [f"{link[0]}>{link[1]}" for link in point.links if link not in before]
        cost, before = point.expected_cost, point.links
        figures = ("not sound", "") if cost is None else (f"{cost:.4g}", f"{cost / least - 1:.1%}")
        mark = "chosen" * (place == selection.chosen)
        points.append((str(point.link_count), *figures, some_of(added, MOST_ADDED_SHOWN), mark))
    print_table(("Links", "Expected cost", "Above the least", "Adds", ""), "rrrll", points)
    print_paragraph(f"{selection.reason} {selection.scenario} {selection.outage}", apart=False)


def print_control_values(explanation: Explanation) -> None:
    """Every chosen link is shown, since the loss of any may matter."""
    chosen = [link for link in explanation.links if link.chosen]
    shown = explanation.links[: len(chosen) + MOST_OTHERS_SHOWN]
    if not shown:
        return
    columns = 5 + any(link.if_lost for link in chosen)
    rows = (
        (
            link.sender,
            link.receiver,
            "yes" if link.chosen else "no",
            link.control_value_text,
            f"{link.frequency:.0%}",
            link.if_lost or "",
        )[:columns]
        for link in shown
    )
    print()
    headings = "From", "To", "Chosen", "Control value", "Frequency", "If lost"
    print_table(headings[:columns], "lllrrl"[:columns], rows)
    notes = [
        "Control value is what losing a chosen link would add to the expected control cost, or "
        "adding another would save.",
        explanation.resampling_sentence,
        "The last column is the verdict on the loop if that link fails for good." * (columns > 5),
        f"--json and --report have all {len(explanation.links):,} links."
        * (len(shown) < len(explanation.links)),
    ]
    print_paragraph(" ".join(filter(None, notes)), apart=False)
