"""The rules that the config's kind of study has, and the files that it asks of them."""


include: "common.smk"
include: "results.smk"
include: "guards.smk"
include: "design.smk"


if SIMULATED:

    include: "data.smk"
    include: "checks.smk"
    include: "control.smk"
    include: "comparison.smk"

else:

    include: "measured.smk"


include: "sweep.smk"
include: "figures.smk"


# The input of `rule all`, which Snakemake takes as the default only from the Snakefile itself.
whole_study = audited(
    rules.summarise.output,
    expand(rules.draw_figure.output, figure=FIGURES),
    [] if SIMULATED else [*results("frontier", "model", "check").values(), *rules.write_report.output],
)
