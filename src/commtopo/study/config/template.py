"""The config that `commtopo init` writes for measured files: every key, with what it means."""

from collections.abc import Mapping
from typing import Any

from commtopo.control.settings import Mpc
from commtopo.core.options import Kind, among, as_yaml
from commtopo.study.config.measured import MODEL_DECIDES, PLACES, SPELT

HEADING = """\
# A study of measured files. Run it with `dvc repro`, then open results/report.html.
# The keys are the options of `commtopo design`. Paths start from this folder.
"""
FORMS: dict[Kind | tuple[str, ...], str] = {
    Kind.AGENTS: "{NAME: {inputs: [...], outputs: [...]}}",
    Kind.CELLS: "[VALUE, ...]",
    Kind.LINKS: "[[SENDER, RECEIVER], ...]",
    Kind.CAP: "N or {AGENT: N}",
    Kind.WEIGHTS: "a number or {NAME: number}",
    Kind.VALUES: "{NAME: value}",
    Kind.RANGES: "[LOW, HIGH] or {NAME: [LOW, HIGH]}",
    **SPELT,
}
COMPARED_COSTS = [0.1, 1, 10, 100]
MOST_AGENTS_COMPARED = 20
"""The comparison proves the whole frontier, whose work grows exponentially with the agents."""


def measured_config(files: list[str], agent_count: int, given: Mapping[str, Any]) -> str:
    """Return the config's text, with the options that were given in place of the defaults."""
    sections = {"measured": [_entry("files", files, "One experiment in each.")]}
    for section, one in PLACES:
        if one.name == "max_links":
            costs = COMPARED_COSTS if agent_count <= MOST_AGENTS_COMPARED else []
            text = "Further costs to compare, in results/table1.csv. [] leaves them out."
            sections[section].append(_entry("costs", costs, text))
        text = one.help + (f" As {FORMS[one.kind]}." if one.kind in FORMS else "")
        is_left_open = one.name in MODEL_DECIDES and not among(Mpc, given).kind.uses_predictor
        value = given.get(one.name, None if is_left_open else one.default)
        text += " Write null to leave it to arx." * (one.name in MODEL_DECIDES)
        sections.setdefault(section, []).append(_entry(one.name, value, text))
    text = "Later logs, to test the model of an arx design on, in results/check.json."
    sections["check"] = [_entry("files", [], text)]
    return HEADING + "".join(f"\n{name}:\n{''.join(own)}" for name, own in sections.items())


def _entry(key: str, value: Any, comment: str) -> str:
    if key == "agents" and value:
        lines = "".join(f"    {as_yaml({name: own})[1:-1]}\n" for name, own in value.items())
        return f"  # {comment}\n  {key}:\n{lines}"
    return f"  # {comment}\n  {key}: {as_yaml(value)}\n"
