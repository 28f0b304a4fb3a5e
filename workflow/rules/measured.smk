"""The user's own measurements: `commtopo design`, a step to a rule."""

from commtopo.api.knowledge import ModelOptions
from commtopo.api.options import PriceOptions, SearchOptions, SelectionOptions, SummaryOptions
from commtopo.control.settings import Mpc
from commtopo.readers.options import ReadOptions
from commtopo.topology.rules import Rules

for key, names in (item for s in STUDIES.values() for item in s.user_files.items()):
    for name in names:
        if not Path(name).is_file():
            sys.exit(f"{key}: {name} is not a file. `dvc pull` fetches archived files.")

UNSAFE = re.compile(r"[^\w.-]")
# DVC archives measured/ itself. A file from anywhere else is archived as a copy.
COPIES = {
    f"data/measured/{number}_{UNSAFE.sub('_', Path(name).name)}": name
    for number, name in enumerate({name: 0 for s in STUDIES.values() for name in s.files}, start=1)
    if not Path(name).resolve().is_relative_to(Path("measured").absolute())
}


rule read_measurements:
    """Read the measured files into one record, check it, and show any warning."""
    input:
        files=given(lambda s, w: s.files),
        watched=given(
            lambda s, w: [*s.named_file("agents"), *(c for c in COPIES if COPIES[c] in s.files)]
        ),
    output:
        records="{at}data/records.nc",
    params:
        step=step(
            "study.steps.measured.read",
            lambda s, w: dict(
                measured={"files": s.files, **s.section("measured")},
                predictor=s.section("predictor"),
                **({} if s.uses_predictor else {"controller": s.options["controller"]}),
            ),
        ),
        command=command,
    log:
        "logs/{at}read_measurements.log",
    shell:
        RUN_AND_SHOW


rule copy_measurements:
    """Keep a copy of a file that DVC would not archive."""
    input:
        file=lambda w: COPIES[f"data/measured/{w.number}_{w.name}"],
    output:
        kept="data/measured/{number}_{name}",
    wildcard_constraints:
        number=r"\d+",
        name=one_of(Path(copy).name.partition("_")[2] for copy in COPIES),
    params:
        step=step("study.steps.measured.copy"),
        command=command,
    log:
        "logs/copy_measurements_{number}_{name}.log",
    shell:
        RUN_STEP


rule design_under_arx:
    """Learn the plant, find what each link buys in control, and tune the controllers."""
    input:
        records="{at}data/records.nc",
        watched=given(lambda s, w: s.named_file("cost")),
    output:
        design="{at}results/design.nc",
    wildcard_constraints:
        at=where(lambda s: not s.uses_predictor),
    params:
        step=step(
            "study.steps.measured.whole",
            lambda s, w: dict(
                past=s.options["past"],
                **s.part(ModelOptions, PriceOptions, SearchOptions, SelectionOptions, Rules, Mpc),
                **(s.part(ReadOptions) if s.named_file("cost") else {}),
            ),
        ),
        command=command,
    log:
        "logs/{at}design_under_arx.log",
    shell:
        RUN_AND_SHOW


rule design_for_prediction:
    """Choose the cost unless it is given, and find the links with the least objective."""
    input:
        records="{at}data/records.nc",
        watched=given(lambda s, w: s.named_file("cost")),
    output:
        design="{at}results/parts/for_prediction.nc",
    wildcard_constraints:
        at=where(lambda s: s.uses_predictor),
    params:
        step=step(
            "study.steps.measured.predict",
            lambda s, w: dict(
                spare_cost=next(iter(s.design.costs), None),
                **s.part(PriceOptions, SearchOptions, Rules),
                **(s.part(ReadOptions) if s.named_file("cost") else {}),
            ),
        ),
        command=command,
    log:
        "logs/{at}design_for_prediction.log",
    shell:
        RUN_STEP


rule finish_design:
    """Add the controllers, let the loop choose the links if asked, and test them."""
    input:
        design="{at}results/parts/for_prediction.nc",
    output:
        design="{at}results/design.nc",
    wildcard_constraints:
        at=where(lambda s: s.uses_predictor),
    params:
        step=step(
            "study.steps.measured.finish",
            lambda s, w: s.part(SelectionOptions, SearchOptions, Mpc),
        ),
        command=command,
    log:
        "logs/{at}finish_design.log",
    shell:
        RUN_STEP


rule value_links:
    """Find each link's value, and how often resamples choose it."""
    input:
        design=RESULTS["links"],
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


rule describe_model:
    """Store what arx learned: gains, step responses and held-out predictions."""
    input:
        design="results/design.nc",
    output:
        model="results/model.nc",
    params:
        step=step("study.steps.measured.describe"),
        command=command,
    log:
        "logs/describe_model.log",
    shell:
        RUN_STEP


rule check_model:
    """Find whether the model still fits the later logs, and which paths have drifted."""
    input:
        design="results/design.nc",
        files=study.later_files,
    output:
        check="results/check.json",
    params:
        step=step("study.steps.measured.check"),
        command=command,
    log:
        "logs/check_model.log",
    shell:
        RUN_AND_SHOW


rule validate_frontier:
    """Trace the frontier through the design, and test it on held-out data."""
    input:
        design=given(lambda s, w: results_of(s, w.at)["links"]),
    output:
        held_out="{at}results/held_out.nc",
    params:
        step=step("study.steps.measured.validate"),
        command=command,
    log:
        "logs/{at}validate_frontier.log",
    shell:
        RUN_STEP


rule write_report:
    """Judge the loop's stability, and write the page and the command's JSON."""
    input:
        design="results/design.nc",
        link_values="results/link_values.nc",
        held_out="results/held_out.nc",
    output:
        page="results/report.html",
        summary="results/design.json",
    params:
        step=step("study.steps.measured.report", lambda s, w: s.part(SummaryOptions)),
        command=command,
    log:
        "logs/write_report.log",
    shell:
        RUN_STEP
