"""The graphs in docs/architecture.md are Snakemake's."""

import re

from support import ROOT

MEASURED = f"measured: {{files: ['{ROOT}/tests/cases/paper.csv']}}\ndesign: {{costs: [1]}}\n"


def test_the_documented_graphs_are_the_real_ones(study):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    graphs = re.findall(r"```mermaid\n(.*?)```", page, re.S)
    (study / "measured.yaml").write_text(MEASURED)
    for graph, config in zip(graphs, ("measured.yaml", ROOT / "config/paper.yaml"), strict=True):
        printed = study.run("snakemake", "--rulegraph", "mermaid-js", "--configfile", config)
        names = dict(re.findall(r"(id\d+)\[(\w+)\]", printed))
        real = {(names[a], names[b]) for a, b in re.findall(r"(id\d+) --> (id\d+)", printed)}
        lines = re.findall(r" +(.*) --> (\w+)", graph)
        drawn = {(source, rule) for sources, rule in lines for source in sources.split(" & ")}
        assert drawn == {edge for edge in real if edge[1] != "all"}
