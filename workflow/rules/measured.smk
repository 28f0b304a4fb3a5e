"""The user's own measurements: `commtopo design`, a step to a rule."""

import re

from commtopo.api.options import PriceOptions, SearchOptions, SelectionOptions, SummaryOptions
from commtopo.control.settings import Mpc
from commtopo.core.options import among
from commtopo.readers.options import ReadOptions
from commtopo.topology.rules import Rules

for key, names in study.user_files.items():
    for name in names:
        if not Path(name).is_file():
            sys.exit(f"{key}: {name} is not a file. `dvc pull` fetches archived files.")

UNSAFE = re.compile(r"[^\w.-]")
# DVC archives measured/ itself. A file from anywhere else is archived as a copy.
COPIES = {
    f"copy_{number}": f"data/measured/{number}_{UNSAFE.sub('_', Path(name).name)}"
    for number, name in enumerate(study.files, start=1)
    if not Path(name).resolve().is_relative_to(Path("measured").absolute())
}
FOR_PREDICTION, DESIGN = "results/parts/for_prediction.nc", "results/design.nc"
UNDER_ARX = study.options["controller"] == "arx"
# Unless the loop chose the links, their values and frontier owe nothing to the controllers.
USES_THE_LOOP = UNDER_ARX or among(SelectionOptions, study.options).uses_the_loop
LINKS = DESIGN if USES_THE_LOOP else FOR_PREDICTION
SHOW = "import sys; sys.stderr.buffer.write(sys.stdin.buffer.read())"
RUN_AND_SHOW = f'{RUN_STEP} && {{params.command[0]:q}} -c "{SHOW}" < {{log:q}}'
COST_TABLE = study.named_file("cost")


rule read_measurements:
    """Read the measured files into one record, check it, and show any warning."""
    input:
        files=study.files,
        watched=study.named_file("agents"),
    output:
        records="data/records.nc",
        **COPIES,
    params:
        step=step(
            "study.steps.measured.read",
            measured={"files": study.files, **study.section("measured")},
            predictor=study.section("predictor"),
            **({"controller": "arx"} if UNDER_ARX else {}),
        ),
        command=command,
    log:
        "logs/read_measurements.log",
    shell:
        RUN_AND_SHOW


if UNDER_ARX:

    rule design_under_arx:
        """Learn the plant, find what each link buys in control, and tune the controllers."""
        input:
            records="data/records.nc",
            watched=COST_TABLE,
        output:
            design=DESIGN,
        params:
            step=step(
                "study.steps.measured.under_arx",
                past=study.options["past"],
                **study.part(PriceOptions, SearchOptions, SelectionOptions, Rules, Mpc),
                **(study.part(ReadOptions) if COST_TABLE else {}),
            ),
            command=command,
        log:
            "logs/design_under_arx.log",
        shell:
            RUN_AND_SHOW

else:

    rule design_for_prediction:
        """Choose the cost unless it is given, and find the links with the least objective."""
        input:
            records="data/records.nc",
            watched=COST_TABLE,
        output:
            design=FOR_PREDICTION,
        params:
            step=step(
                "study.steps.measured.predict",
                spare_cost=next(iter(study.design.costs), None),
                **study.part(PriceOptions, SearchOptions, Rules),
                **(study.part(ReadOptions) if COST_TABLE else {}),
            ),
            command=command,
        log:
            "logs/design_for_prediction.log",
        shell:
            RUN_STEP

    rule finish_design:
        """Add the controllers, let the loop choose the links if asked, and test them."""
        input:
            design=FOR_PREDICTION,
        output:
            design=DESIGN,
        params:
            step=step(
                "study.steps.measured.finish", **study.part(SelectionOptions, SearchOptions, Mpc)
            ),
            command=command,
        log:
            "logs/finish_design.log",
        shell:
            RUN_STEP


rule value_links:
    """Find each link's value, and how often resamples choose it."""
    input:
        design=LINKS,
    output:
        link_values="results/link_values.nc",
        table=report("results/links.csv", "../report/links.rst", category="Tables"),
    params:
        step=step("study.steps.measured.explain"),
        command=command,
    log:
        "logs/value_links.log",
    shell:
        RUN_STEP


rule validate_frontier:
    """Trace the frontier through the design, and test it on held-out data."""
    input:
        design=LINKS,
    output:
        held_out="results/held_out.nc",
    params:
        step=step("study.steps.measured.validate"),
        command=command,
    log:
        "logs/validate_frontier.log",
    shell:
        RUN_STEP


rule write_report:
    """Judge the loop's stability, and write the page and the command's JSON."""
    input:
        design=DESIGN,
        link_values="results/link_values.nc",
        held_out="results/held_out.nc",
    output:
        page="results/report.html",
        summary="results/design.json",
    params:
        step=step("study.steps.measured.report", **study.part(SummaryOptions)),
        command=command,
    log:
        "logs/write_report.log",
    shell:
        RUN_STEP
