"""The whole study. A Snakefile loads its config, then includes this file."""


include: "rules/common.smk"
include: "rules/results.smk"
include: "rules/guards.smk"
include: "rules/design.smk"


if SIMULATED:

    include: "rules/data.smk"
    include: "rules/checks.smk"
    include: "rules/control.smk"
    include: "rules/comparison.smk"

else:

    include: "rules/measured.smk"


include: "rules/sweep.smk"
include: "rules/figures.smk"


# The input of `rule all`, which Snakemake takes as the default only from the Snakefile itself.
whole_study = audited(
    rules.summarise.output,
    expand(rules.draw_figure.output, figure=FIGURES),
    [] if SIMULATED else [*results("frontier").values(), *rules.write_report.output, *COPIES],
)
